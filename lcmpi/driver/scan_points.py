"""The points of a scan, and what a scan needs to know of the method that solves them."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from lcmpi.driver.run import is_too_rough, run
from lcmpi.errors import InputError
from lcmpi.loading.problem import model_digest, typed_problem
from lcmpi.parameters import Parameters
from lcmpi.quadrature import run as quadrature
from lcmpi.runtime.collective import on_root
from lcmpi.runtime.types import Comm
from lcmpi.storage.atomic import checkpoint_name
from lcmpi.storage.checkpoint import remove_foreign
from lcmpi.storage.quadrature import QuadratureResult
from lcmpi.storage.result import Result


@dataclass(frozen=True)
class Point:
    """One choice of options: a problem, or the reason why it is none."""

    given: dict[str, Any]
    parameters: Parameters | None = None
    problem: str = ""

    @classmethod
    def of(cls, given: dict[str, Any], method: "Method") -> "Point":
        try:
            return cls(given, method.problem(given))
        except InputError as error:
            return cls(given, problem=str(error))


class Method(Protocol):
    """How a scan's points are named and solved."""

    def problem(self, given: dict[str, Any]) -> Parameters:
        """The problem that typed options name. Raises InputError if there is none."""

    def columns(self, parameters: Parameters) -> dict[str, Any]:
        """The parameters that mean something to this method."""

    def file_name(self, parameters: Parameters) -> str:
        """A name that differs whenever the problems do, and ends in .h5."""

    def solve(
        self, parameters: Parameters, comm: Comm, output: Path, overwrite: bool, resume: bool
    ) -> None:
        """Act as `lcmpi.run` does: `resume` alone leaves a sufficient file as it is. Collective."""

    def is_too_rough(self, result: Result | QuadratureResult) -> bool:
        """Whether `solve` would do this finished point again. For one rank only."""


@dataclass(frozen=True)
class OnGrid:
    """The `Method` of DLCQ."""

    options: dict[str, Any]  # further keywords of `lcmpi.run`

    def problem(self, given: dict[str, Any]) -> Parameters:
        return typed_problem(given)

    def columns(self, parameters: Parameters) -> dict[str, Any]:
        return parameters.resolved()

    def file_name(self, parameters: Parameters) -> str:
        return parameters.file_name()

    def solve(
        self, parameters: Parameters, comm: Comm, output: Path, overwrite: bool, resume: bool
    ) -> None:
        if overwrite:
            ours = checkpoint_name(output), parameters, model_digest(parameters.model)
            on_root(comm, partial(remove_foreign, *ours))
        run(parameters, comm, output=output, overwrite=overwrite, resume=resume, **self.options)

    def is_too_rough(self, result: Result | QuadratureResult) -> bool:
        return not isinstance(result, Result) or is_too_rough(result)


@dataclass(frozen=True)
class ByQuadrature:
    """The `Method` with no grid."""

    options: dict[str, Any]  # further keywords of `lcmpi.run_quadrature`, with tolerance and Q2

    def problem(self, given: dict[str, Any]) -> Parameters:
        return quadrature.problem_of(given)

    def columns(self, parameters: Parameters) -> dict[str, Any]:
        return parameters.physics()

    def file_name(self, parameters: Parameters) -> str:
        return quadrature.file_name(parameters)

    def solve(
        self, parameters: Parameters, comm: Comm, output: Path, overwrite: bool, resume: bool
    ) -> None:
        keywords = self.options | quadrature.as_keywords(parameters)
        quadrature.run_quadrature(
            comm, output=output, overwrite=overwrite, resume=resume, **keywords
        )

    def is_too_rough(self, result: Result | QuadratureResult) -> bool:
        asked = self.options["tolerance"], self.options["Q2"]
        return not (isinstance(result, QuadratureResult) and quadrature.suffices(result, *asked))


def failure_name(path: Path) -> Path:
    """The file that holds the error of a failed point."""
    return path.with_name(path.name + ".failed")


def file_state(path: Path) -> tuple[int, int] | None:
    """What changes whenever a file is written or replaced; None if there is no file."""
    with suppress(OSError):
        status = path.stat()
        return status.st_ino, status.st_mtime_ns
    return None
