"""The whole calculation, from parameters to a result file."""

import os
from dataclasses import replace
from functools import partial

from lcmpi.driver.extras import checked_store, with_extras
from lcmpi.driver.form_factors import Curve
from lcmpi.driver.output import check_output
from lcmpi.driver.planning import agreed_plan
from lcmpi.driver.reuse import common_digest
from lcmpi.driver.solution import Solution, observe, solution_of
from lcmpi.loading.modules import one_version
from lcmpi.names import as_path
from lcmpi.observables.transfers import Transfers, checked_transfers
from lcmpi.parameters import Parameters
from lcmpi.runtime.monitor import Monitor
from lcmpi.runtime.stack import world
from lcmpi.runtime.types import Comm
from lcmpi.storage.checkpoint import CHECKPOINT_AFTER, Checkpoints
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
    store: str = "full",
) -> Solution:
    """Solve a problem, and store it if `output` is given. Collective; `comm` defaults to all ranks.

    The keywords are the options of `lcmpi solve`; `memory_limit` is in bytes for each node.
    `InputError` and `SolveError` are raised on every rank.
    """
    comm = world() if comm is None else comm
    monitor = Monitor(comm, verbose)
    path = None if output is None else as_path(output)
    with monitor.phase("start"):
        transfers, store = checked_transfers(Q2), checked_store(store)
        extend = partial(with_extras, transfers=transfers, store=store)
        plan = agreed_plan(parameters, operator, memory_limit, monitor, extend)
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
    solution = solution_of(plan, basis, states, couplings, history, observed[0], digest, monitor)
    if path is not None:
        monitor.tick(f"writing {path}")
        with monitor.phase("write"):
            write_result(
                path, overwrite, solution, basis, states.amplitudes, slope, observed, store
            )
            checkpoints.remove()
    if not transfers:
        return solution
    del slope
    curve = Curve(solution, observed[0], path, monitor, checkpoint_after, is_new=True)
    curve.extend(transfers, plan, memory_limit)
    summary = solution.summary | {"peak_memory_bytes": monitor.peaks["form_factors"]}
    return replace(solution, summary=summary, form_factors=curve.points)
