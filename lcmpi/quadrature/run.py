"""The whole calculation, from a problem to a result file."""

import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from lcmpi.errors import InputError, SolveError
from lcmpi.loading.modules import one_version
from lcmpi.loading.problem import common_digest, load_model, model_digest, typed_problem
from lcmpi.names import as_path
from lcmpi.observables.transfers import Transfers, checked_transfers
from lcmpi.parameters import COMMON, GRID, Parameters
from lcmpi.quadrature.checks import CheckedModel, examine
from lcmpi.quadrature.mesh import Rule
from lcmpi.quadrature.plan import FEWEST_RULES, RULES, RulePlan
from lcmpi.quadrature.truncations import Truncations
from lcmpi.runtime import memory
from lcmpi.runtime.collective import on_all, on_root
from lcmpi.runtime.monitor import Monitor
from lcmpi.runtime.stack import start_petsc, world
from lcmpi.runtime.types import Comm
from lcmpi.storage import atomic
from lcmpi.storage.quadrature import (
    QuadratureResult,
    read_result,
    write_result,
)
from lcmpi.storage.result import check_same_problem

TOLERANCE, MAX_BOSONS = 1e-3, 2
LEAST_TOLERANCE, MOST_TOLERANCE = 1e-12, 0.1
CHECKPOINT_AFTER = 1.0  # seconds; a checkpoint is small, and only the shortest runs are spared
FILE_BYTES = 2**20


@one_version()
def run_quadrature(
    comm: Comm | None = None,
    *,
    tolerance: float = TOLERANCE,
    Q2: Transfers = None,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    memory_limit: float | None = None,
    checkpoint_after: float = CHECKPOINT_AFTER,
    verbose: bool = False,
    **physics: Any,
) -> QuadratureResult:
    """Solve a theory in the continuum, and store it if `output` is given. Collective.

    The keywords are the options of `lcmpi quadrature`, such as `model`, `g` and `max_bosons`.
    `InputError` and `SolveError` are raised on every rank.
    """
    comm = world() if comm is None else comm
    monitor, path = Monitor(comm, verbose), None if output is None else as_path(output)
    parameters, transfers = problem_of(physics), checked_transfers(Q2)
    tolerance, digest = checked_tolerance(tolerance), common_digest(parameters.model, comm)
    look: Callable[[], object] = object
    if path and resume and not overwrite:
        on_root(comm, partial(atomic.remove_leftovers, path))
        if earlier := on_root(comm, partial(finished_result, path, parameters)):
            if suffices(earlier, tolerance, transfers):
                return _with_warnings(earlier, monitor)
            monitor.warn(f"{path} lacks a Q2 or has a looser tolerance; solving it again")
            transfers = sorted({*transfers, *earlier.form_factors})
            tolerance, overwrite = min(tolerance, earlier.tolerance), True
            look = partial(_refuse_to_lose, path, transfers)

    with monitor.phase("quadrature"):
        checked = checked_model(parameters, comm)
        start_petsc()
        job = Truncations(checked, digest, tolerance, transfers, monitor, path, checkpoint_after)
        rules = {n: _rules_that_fit(checked, n, comm, memory_limit) for n in job.states}
        if path:
            on_root(comm, partial(atomic.check_target, path, overwrite, FILE_BYTES))
            job.take_up_checkpoint(resume, overwrite)
        job.refine(rules)
    result = job.result()
    if path:
        on_root(comm, partial(_store, path, result, overwrite, look))
    return _with_warnings(result, monitor)


def problem_of(physics: Mapping[str, Any]) -> Parameters:
    """The problem that these options name, with all defaults filled in."""
    given = {name: value for name, value in physics.items() if value is not None}
    parameters = typed_problem({"max_bosons": MAX_BOSONS} | given, on_grid=False)
    if parameters.max_bosons not in RULES:
        raise InputError(
            f"--max-bosons must be 1, 2 or 3 for quadrature; got {parameters.max_bosons}. "
            "For more, use the ladder of grids: lcmpi scan --continuum"
        )
    return parameters


def as_keywords(parameters: Parameters) -> dict[str, Any]:
    """The problem for `run_quadrature`. A model's own names are kept from clashing with its own."""
    common = {name: getattr(parameters, name) for name in COMMON if name not in GRID}
    changed = {name: value for name, value in common.items() if value != COMMON[name]}
    return changed | {"model_parameters": parameters.model_parameters}


def checked_tolerance(tolerance: float) -> float:
    if not (isinstance(tolerance, numbers.Real) and LEAST_TOLERANCE <= tolerance <= MOST_TOLERANCE):
        raise InputError(
            f"--tolerance must be from {LEAST_TOLERANCE:g} to {MOST_TOLERANCE:g}; got {tolerance}"
        )
    return float(tolerance)


def checked_model(parameters: Parameters, comm: Comm | None) -> CheckedModel:
    """With rank 0's findings, since nodes may round differently. Collective if `comm` is given."""

    def look() -> CheckedModel:
        return examine(load_model(parameters), parameters.max_bosons or MAX_BOSONS)

    if comm is None:
        return look()
    own = on_all(comm, look)
    return CheckedModel(own.model, *comm.bcast((own.parities, own.shape)))


def file_name(parameters: Parameters) -> str:
    """A result name that differs whenever the problems do."""
    return parameters.file_name(f"quadrature_B{parameters.max_bosons}")


def finished_result(path: Path, parameters: Parameters) -> QuadratureResult | None:
    """The result at `path`, if there is one. Another problem's is refused."""
    if not path.is_file():
        return None
    result = read_result(path)
    stored = result.parameters, result.provenance["model_sha256"]
    check_same_problem(path, *stored, parameters, model_digest(parameters.model))
    return result


def suffices(result: QuadratureResult, tolerance: float, transfers: Sequence[float]) -> bool:
    return result.tolerance <= tolerance and result.form_factors.keys() >= set(transfers)


def _with_warnings(result: QuadratureResult, monitor: Monitor) -> QuadratureResult:
    for text in result.warnings:
        monitor.warn(text)
    return result


def _rules_that_fit(
    checked: CheckedModel, bosons: int, comm: Comm, limit: float | None
) -> list[Rule]:
    """The rules for which every node has the memory. Collective."""
    plan, (share, room, source) = (
        RulePlan(checked, bosons, comm.size),
        memory.node_room(comm, limit),
    )
    fitting = sum(plan.memory_bytes(rule) * share <= room for rule in plan.rules)
    fitting, share, room, source = min(comm.allgather((fitting, share, room, source)))
    if fitting < FEWEST_RULES:
        needed = plan.memory_bytes(plan.rules[FEWEST_RULES - 1]) * share
        raise InputError(
            f"quadrature with {bosons} boson(s) needs at least {memory.readable(needed)} on one "
            f"node, but {source} allows {memory.readable(room)}. Put fewer ranks on a node, or use "
            "more nodes. --memory-limit overrides this check."
        )
    return plan.rules[:fitting]


def _refuse_to_lose(path: Path, transfers: Sequence[float]) -> None:
    with suppress(InputError):
        if read_result(path).form_factors.keys() - set(transfers):
            raise SolveError(f"another run has added form factors to {path}; repeat this command")


def _store(
    path: Path, result: QuadratureResult, overwrite: bool, look: Callable[[], object]
) -> None:
    try:
        write_result(path, result, overwrite, look)
    except OSError as error:
        raise SolveError(f"{path} cannot be written: {error.strerror or error}") from error
    atomic.checkpoint_name(path).unlink(missing_ok=True)
    atomic.remove_leftovers(path)
