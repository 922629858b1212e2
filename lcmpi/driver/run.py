"""The whole calculation, from parameters to a result file, and the reuse of a finished one."""

import os
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from lcmpi.driver.form_factors import Curve
from lcmpi.driver.output import check_output
from lcmpi.driver.planning import agreed_plan, plan_run
from lcmpi.driver.solution import Solution, observe, solution_of
from lcmpi.eigen.choice import TOLERANCE, chosen_tolerance
from lcmpi.errors import InputError
from lcmpi.loading.modules import one_version
from lcmpi.loading.problem import common_digest, completed, model_digest
from lcmpi.names import as_path
from lcmpi.observables.transfers import Transfers, checked_transfers, doubts
from lcmpi.parameters import Parameters
from lcmpi.runtime.collective import on_all, on_root
from lcmpi.runtime.monitor import Monitor
from lcmpi.runtime.stack import petsc_options, world
from lcmpi.runtime.types import Comm
from lcmpi.storage.amending import check_amendable
from lcmpi.storage.atomic import remove_leftovers
from lcmpi.storage.checkpoint import CHECKPOINT_AFTER, Checkpoints
from lcmpi.storage.hdf5 import STORES
from lcmpi.storage.quadrature import QuadratureResult
from lcmpi.storage.result import Record, Result, check_same_problem, load
from lcmpi.storage.writer import write_result


@one_version()
def run(
    parameters: Parameters,
    comm: Comm | None = None,
    *,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    operator: str | None = None,
    memory_limit: float | None = None,
    checkpoint_after: float = CHECKPOINT_AFTER,
    verbose: bool = False,
    Q2: Transfers = None,
    store: str | None = None,
) -> Solution | Result:
    """Solve a problem, and store it if `output` is given. Collective; `comm` defaults to all ranks.

    The keywords are the options of `lcmpi solve`; `memory_limit` is in bytes for each node.
    If `resume` finds `output` finished, the file gains any form factors that it lacks, and is
    returned as `load` returns it. `InputError` and `SolveError` are raised on every rank.
    """
    comm = world() if comm is None else comm
    monitor = Monitor(comm, verbose)
    path = None if output is None else as_path(output)
    transfers = checked_transfers(Q2)
    if store is not None and store not in STORES:
        raise InputError(f"--store must be {' or '.join(STORES)}; got {store}")
    earlier, held = None, []
    if path and resume and not overwrite and (earlier := finished_result(path, parameters, comm)):
        if _is_reusable(earlier, store, monitor):
            return _with_form_factors(earlier, transfers, monitor, memory_limit, checkpoint_after)
        overwrite, store = True, store or earlier.store
        held = [point.Q2 for point in earlier.form_factors]
        transfers += held
    store = store or "full"

    with monitor.phase("start"):
        plan = agreed_plan(parameters, operator, memory_limit, monitor, store, any(transfers))
        parameters, digest = plan.grid.parameters, common_digest(parameters.model, comm)
        checkpoints = Checkpoints(path, parameters, digest, monitor, checkpoint_after)
        if path is not None:
            # Form factors are added to a copy of the file.
            check_output(path, overwrite, plan.file_bytes * (2 if transfers else 1), monitor)
            checkpoints.check(resume, overwrite)
        # Only now, so that a dry run, and a refusal, need neither the kernels nor PETSc.
        from lcmpi.driver.calculation import calculate

        monitor.say(f"{plan.sizes.states:,} states in {plan.sizes.rows:,} rows; ranks: {comm.size}")

    basis, states, couplings, history, slope = calculate(
        plan, memory_limit, checkpoints, resume, monitor
    )
    with monitor.phase("observables"):
        observed = observe(basis, states, slope, every=path is not None)
    solution = solution_of(
        plan, basis, states, couplings, history, observed[0], digest, store, monitor
    )
    if held:  # the earlier result stays until the new one has all that it had
        curve = Curve(solution, observed[0], None, monitor, checkpoint_after, is_new=True)
        curve.extend(held, plan, memory_limit)
        solution = replace(solution, form_factors=curve.points)
    if path is not None:
        monitor.tick(f"writing {path}")
        with monitor.phase("write"):
            # Other jobs may have added form factors to the earlier result meanwhile.
            look = partial(_note_transfers, path, transfers) if earlier else object
            write_result(path, overwrite, solution, basis, states.amplitudes, slope, observed, look)
            checkpoints.remove()
        transfers = comm.bcast(sorted(set(transfers) - set(held)))
    if not transfers:
        return solution
    del slope
    curve = Curve(solution, observed[0], path, monitor, checkpoint_after, is_new=True)
    curve.extend(transfers, plan, memory_limit)
    summary = solution.summary | {"peak_memory_bytes": monitor.peaks["form_factors"]}
    return replace(solution, summary=summary, form_factors=curve.points)


@one_version()
def add_form_factors(
    parameters: Parameters,
    output: str | os.PathLike[str],
    Q2: Transfers,
    comm: Comm | None = None,
    *,
    memory_limit: float | None = None,
    verbose: bool = False,
) -> Result:
    """Add form factors to the stored result of a problem, with no new fit. Collective.

    The parameters are asked for because a file's own word is not enough to run a model's code.
    """
    monitor, transfers = Monitor(world() if comm is None else comm, verbose), checked_transfers(Q2)
    if (result := finished_result(as_path(output), parameters, monitor.comm)) is None:
        raise InputError(f"there is no result in {output} to add form factors to")
    return _with_form_factors(result, transfers, monitor, memory_limit, CHECKPOINT_AFTER)


def finished_result(path: Path, parameters: Parameters, comm: Comm) -> Result | None:
    """The result at `path`, if there is one. Another problem's is refused. Collective."""

    def read() -> Result | None:
        if not path.is_file():
            return None
        check_answers(result := load(path), parameters)
        return result

    return on_root(comm, read)


def check_answers(result: Result | QuadratureResult, parameters: Parameters) -> None:
    """Refuse a result of another problem, or of another version of the model."""
    stored = result.parameters, result.provenance["model_sha256"]
    check_same_problem(result.path, *stored, completed(parameters), model_digest(parameters.model))


def is_too_rough(record: Record) -> bool:
    """Whether a result was converged less tightly than PETSc's options now ask."""
    asked = chosen_tolerance(petsc_options())
    if "eps_tol" in record.provenance:
        return record.provenance["eps_tol"] > (asked or TOLERANCE)
    # The default grows with the masses, and the fit's last solve shows by how much.
    return asked is not None and max(TOLERANCE, record.history["tolerance"][-1]) > asked


def _is_reusable(result: Result, store: str | None, monitor: Monitor) -> bool:
    """Whether a finished result has what is asked of it. The user is told of anything it lacks."""
    path, is_summary = result.path, result.store == "summary"
    if is_summary and store == "full":
        monitor.warn(f"{path} holds no wave function; solving it again")
        return False
    if is_too_rough(result):
        monitor.warn(f"{path} has a looser tolerance than is asked; solving it again")
        return False
    if is_summary and store is None:
        monitor.warn(f"{path} is a summary, with no wave function; --store full solves it again")
    return True


def _note_transfers(path: Path, transfers: list[float]) -> None:
    with suppress(InputError):
        transfers += [point.Q2 for point in load(path).form_factors]


def _with_form_factors(
    result: Result,
    transfers: list[float],
    monitor: Monitor,
    memory_limit: float | None,
    save_after: float,
) -> Result:
    """A finished result, once its file has the form factors at all these values of Q2."""
    comm, parameters, path = monitor.comm, result.parameters, result.path
    on_root(comm, partial(remove_leftovers, path))
    known = {point.Q2: point for point in result.form_factors if point.Q2 in transfers}
    for text in doubts(parameters, result.summary["M2"], list(known.values())):
        monitor.warn(text)
    if not (missing := [Q2 for Q2 in transfers if Q2 not in known]):
        return result
    on_root(comm, partial(check_amendable, path))
    plan = comm.bcast(on_all(comm, partial(plan_run, parameters, comm.size, "shell")))
    common_digest(parameters.model, comm)
    observables = on_root(comm, result.stored_observables) or result.observables(0, comm)
    curve = Curve(result, observables, path, monitor, save_after, is_new=False)
    curve.extend(missing, plan, memory_limit)
    return on_root(comm, partial(load, path))
