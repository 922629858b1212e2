"""The points of a scan, and what a scan needs to know of the method that solves them."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from lcmpi.driver.run import is_too_rough, run
from lcmpi.errors import InputError
from lcmpi.loading.problem import typed_problem
from lcmpi.parameters import Parameters
from lcmpi.runtime.types import Comm
from lcmpi.storage.result import Result


@dataclass(frozen=True)
class Point:
    """One choice of options: a problem, or the reason why it is none."""

    given: dict[str, Any]
    parameters: Parameters | None = None
    problem: str = ""

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Point":
        try:
            return cls(given, typed_problem(given))
        except InputError as error:
            return cls(given, problem=str(error))


class Method(Protocol):
    """How a scan's points are named and solved."""

    def file_name(self, parameters: Parameters) -> str:
        """A name that differs whenever the problems do, and ends in .h5."""

    def solve(
        self, parameters: Parameters, comm: Comm, output: Path, overwrite: bool, resume: bool
    ) -> None:
        """Act as `lcmpi.run` does: `resume` alone leaves a sufficient file as it is. Collective."""

    def is_too_rough(self, result: Result) -> bool:
        """Whether `solve` would do this finished point again. For one rank only."""


@dataclass(frozen=True)
class OnGrid:
    """The `Method` of DLCQ."""

    options: dict[str, Any]  # further keywords of `lcmpi.run`

    def file_name(self, parameters: Parameters) -> str:
        return parameters.file_name()

    def solve(
        self, parameters: Parameters, comm: Comm, output: Path, overwrite: bool, resume: bool
    ) -> None:
        run(parameters, comm, output=output, overwrite=overwrite, resume=resume, **self.options)

    def is_too_rough(self, result: Result) -> bool:
        return is_too_rough(result)


def failure_name(path: Path) -> Path:
    """The file that holds the error of a failed point."""
    return path.with_name(path.name + ".failed")


def file_state(path: Path) -> tuple[int, int] | None:
    """What changes whenever a file is written or replaced; None if there is no file."""
    with suppress(OSError):
        status = path.stat()
        return status.st_ino, status.st_mtime_ns
    return None
