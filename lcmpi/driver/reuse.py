"""Decides whether a stored result answers the problem that is asked."""

import re
from pathlib import Path

from lcmpi.eigen.choice import TOLERANCE, chosen_tolerance
from lcmpi.errors import InputError
from lcmpi.loading.problem import completed, model_digest
from lcmpi.parameters import Parameters
from lcmpi.runtime.collective import on_root
from lcmpi.runtime.stack import petsc_options
from lcmpi.runtime.types import Comm
from lcmpi.storage.result import Record, Result, check_same_problem, load


def common_digest(model: str, comm: Comm) -> str:
    """The model's checksum, once all ranks are known to run the same code. Collective."""
    digest = model_digest(model)
    if comm.allreduce(digest != comm.bcast(digest)):
        raise InputError(
            f"the ranks have read different versions of --model {model}. Keep its files in one "
            "folder that all nodes share, and do not edit them while a job starts."
        )
    return digest


def check_answers(result: Result, parameters: Parameters) -> None:
    """Refuse a result of another problem, or of another version of the model."""
    stored = result.parameters, result.provenance["model_sha256"]
    check_same_problem(result.path, *stored, completed(parameters), model_digest(parameters.model))


def is_too_rough(record: Record) -> bool:
    """Whether a result was converged less tightly than PETSc's options now ask."""
    asked = chosen_tolerance(petsc_options())
    if typed := re.search(r"(?:^| )-eps_tol (\S+)", record.provenance["petsc_options"]):
        return float(typed[1]) > (asked or TOLERANCE)
    # The default grows with the masses, and the fit's last solve shows by how much.
    return asked is not None and max(TOLERANCE, record.history["tolerance"][-1]) > asked


def finished_result(path: Path, parameters: Parameters, comm: Comm) -> Result | None:
    """The result at `path`, if there is one. Another problem's is refused. Collective."""

    def read() -> Result | None:
        if not path.is_file():
            return None
        check_answers(result := load(path), parameters)
        return result

    return on_root(comm, read)
