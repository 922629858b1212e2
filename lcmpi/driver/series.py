"""Runs many problems into one folder, so that no failure or interruption loses the others."""

import gc
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from lcmpi.driver.job import run
from lcmpi.driver.reuse import finished_result
from lcmpi.errors import InputError, Interrupted
from lcmpi.export.tables import summary_row, write_csv
from lcmpi.parameters import Parameters
from lcmpi.runtime.collective import Comm, on_root
from lcmpi.runtime.failure import Guard, describe
from lcmpi.runtime.monitor import Monitor
from lcmpi.runtime.stack import start_petsc
from lcmpi.storage.result import load

TABLE = "scan.csv"


@dataclass(frozen=True)
class Point:
    """One choice of options: a problem, or the reason why it is none."""

    given: dict[str, Any]
    parameters: Parameters | None = None
    problem: str = ""

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Point":
        try:
            return cls(given, Parameters(**given))
        except InputError as error:
            return cls(given, problem=str(error))


def run_point(
    point: Point, folder: Path, monitor: Monitor, guard: Guard | None, **options: Any
) -> tuple[str, str]:
    """Solve a point unless it is finished. Returns its status and any error. Collective."""
    if point.parameters is None:
        return "failed", point.problem
    comm, path = monitor.comm, folder / point.parameters.file_name()
    status, message = "done", ""
    try:
        if not options["overwrite"] and finished_result(path, point.parameters, comm):
            return "skipped", ""
        run(point.parameters, comm, output=path, **options)
    except Interrupted:
        raise
    except Exception as error:
        if guard is not None and not guard.all_failed(5.0):
            guard.abort(error)  # the other ranks are inside a collective, and cannot be called back
        status, message = "failed", describe(error)[0].removeprefix("lcmpi: error: ")
    # PETSc destroys what Python has dropped only when all ranks say so.
    gc.collect()
    start_petsc()[0].garbage_cleanup(comm)
    on_root(comm, partial(_note_failure, path, message))
    return status, message


def write_table(folder: Path, points: Sequence[Point], comm: Comm) -> None:
    """List these points, and any other result in the folder, in one CSV file. Collective."""

    def listing() -> set[Path]:
        return {*folder.glob("*.h5"), *folder.glob("*.failed")}

    def write() -> None:
        written = None
        while written != (present := listing()):  # another array task may finish meanwhile
            named = {folder / p.parameters.file_name() for p in points if p.parameters}
            others = sorted(path for path in present - named if path.suffix == ".h5")
            rows = [_point_row(point, folder) for point in points] + [*map(_file_row, others)]
            write_csv(folder / TABLE, rows)
            written = present

    on_root(comm, write)


def _point_row(point: Point, folder: Path) -> dict[str, Any]:
    if point.parameters is None:
        return {"file": "", "status": "failed", "error": point.problem} | point.given
    path = folder / point.parameters.file_name()
    if path.exists():
        return _file_row(path)
    failure = _failure_name(path)
    error = failure.read_text(encoding="utf-8") if failure.exists() else ""
    status = {"file": path.name, "status": "failed" if error else "pending", "error": error}
    return status | point.parameters.resolved()


def _file_row(path: Path) -> dict[str, Any]:
    try:
        return {"file": path.name, "status": "done", "error": ""} | summary_row(load(path))
    except InputError as error:
        return {"file": path.name, "status": "failed", "error": str(error)}


def _failure_name(path: Path) -> Path:
    return path.with_name(path.name + ".failed")


def _note_failure(path: Path, message: str) -> None:
    if message:
        _failure_name(path).write_text(message, encoding="utf-8")
    else:
        _failure_name(path).unlink(missing_ok=True)
