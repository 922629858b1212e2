"""Runs many problems into one folder, so that no failure or interruption loses the others."""

import gc
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from lcmpi.driver.resuming import reuse
from lcmpi.driver.reuse import finished_result
from lcmpi.driver.run import run
from lcmpi.driver.table import Point, Table, failure_name, result_name
from lcmpi.errors import InputError, Interrupted, LcmpiError
from lcmpi.loading.problem import model_digest
from lcmpi.names import as_text
from lcmpi.parameters import Parameters
from lcmpi.runtime.collective import on_root
from lcmpi.runtime.failure import Guard, describe
from lcmpi.runtime.monitor import Monitor
from lcmpi.runtime.stack import start_petsc
from lcmpi.storage.atomic import checkpoint_name
from lcmpi.storage.checkpoint import remove_foreign
from lcmpi.storage.result import Result


def run_points(
    points: Sequence[Point],
    chosen: Sequence[int],
    folder: Path,
    monitor: Monitor,
    guard: Guard | None,
    **options: Any,
) -> dict[str, int]:
    """Solve the chosen points, and count how many were done, skipped and failed. Collective.

    With `overwrite`, each new result is marked until the last point is reached, and `resume`
    skips the marked ones. The table follows the work, so that even a killed scan leaves one.
    """
    comm, outcomes = monitor.comm, {"done": 0, "skipped": 0, "failed": 0}
    table = Table(folder, points if comm.rank == 0 else [])

    def unmark() -> None:
        for parameters in filter(None, (points[i].parameters for i in chosen)):
            _mark_name(result_name(folder, parameters)).unlink(missing_ok=True)

    if options["overwrite"] and not options["resume"]:
        on_root(comm, unmark)
    try:
        for i in chosen:
            on_root(comm, table.update)
            status, message = run_point(points[i], folder, monitor, guard, **options)
            outcomes[status] += 1
            if message:
                monitor.warn(f"point {i} failed: {message}")
            monitor.say(f"point {i} of 0 to {len(points) - 1}: {status}")
    except BaseException as error:
        if comm.rank == 0:  # alone, since the other ranks may not have stopped
            with suppress(LcmpiError, OSError):
                table.write()
        if isinstance(error, Interrupted):
            comm.Barrier()  # or the others would end the job while rank 0 writes
        raise
    on_root(comm, table.write)
    if options["overwrite"]:
        on_root(comm, unmark)
    return outcomes


def run_point(
    point: Point, folder: Path, monitor: Monitor, guard: Guard | None, **options: Any
) -> tuple[str, str]:
    """Solve a point unless it is finished. Returns its status and any error. Collective."""
    if point.parameters is None:
        return "failed", point.problem
    comm, path = monitor.comm, result_name(folder, point.parameters)
    status, message = "done", ""
    try:
        earlier = _earlier(path, point.parameters, monitor, options["overwrite"])
        result, settings = reuse(earlier, options, monitor)
        if result is None:
            run(point.parameters, comm, output=path, **settings)
        elif result is earlier:
            on_root(comm, partial(_note, path, "", False))
            return "skipped", ""
    except Interrupted:
        raise
    except Exception as error:
        if _is_interrupt(error):
            raise KeyboardInterrupt from error
        if guard is not None and not guard.all_failed(5.0):
            guard.abort(error)  # the other ranks are inside a collective, and cannot be called back
        status, message = "failed", describe(error)[0].removeprefix("lcmpi: error: ")
    on_root(comm, partial(_note, path, message, options["overwrite"]))
    # PETSc destroys what Python has dropped only when all ranks say so.
    gc.collect()
    start_petsc()[0].garbage_cleanup(comm)
    return status, message


def _earlier(
    path: Path, parameters: Parameters, monitor: Monitor, overwrite: bool
) -> Result | None:
    """The result that a point already has, unless it is yet to be overwritten."""
    comm = monitor.comm
    if not overwrite:
        return finished_result(path, parameters, comm)
    if on_root(comm, _mark_name(path).exists):
        with suppress(InputError):
            if (result := finished_result(path, parameters, comm)) is not None:
                return result
    digest = model_digest(parameters.model)
    on_root(comm, partial(remove_foreign, checkpoint_name(path), parameters, digest))
    return None


def _is_interrupt(error: BaseException | None) -> bool:
    """Whether Ctrl-C is behind an error. PETSc wraps what its callbacks raise."""
    if error is None or isinstance(error, KeyboardInterrupt):
        return error is not None
    return _is_interrupt(error.__cause__ or error.__context__)


def _mark_name(path: Path) -> Path:
    return path.with_name(path.name + ".redone")


def _note(path: Path, failure: str, mark: bool) -> None:
    if failure:
        failure_name(path).write_text(as_text(failure), "utf-8", "backslashreplace")
        return
    failure_name(path).unlink(missing_ok=True)
    if mark:
        _mark_name(path).touch()
