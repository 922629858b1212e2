"""Gives a finished result what more is asked of it, or says that it must be solved again."""

import os
from functools import partial
from typing import Any

from lcmpi.driver.form_factors import Curve
from lcmpi.driver.planning import plan_run
from lcmpi.driver.reuse import common_digest, finished_result, is_too_rough
from lcmpi.errors import InputError
from lcmpi.loading.modules import one_version
from lcmpi.names import as_path
from lcmpi.observables.transfers import Transfers, checked_transfers, doubts
from lcmpi.parameters import Parameters
from lcmpi.runtime.collective import on_all, on_root
from lcmpi.runtime.monitor import Monitor
from lcmpi.runtime.stack import world
from lcmpi.runtime.types import Comm
from lcmpi.storage.amending import check_amendable
from lcmpi.storage.checkpoint import CHECKPOINT_AFTER
from lcmpi.storage.result import Result, load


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
    return _extended(result, transfers, monitor, memory_limit, CHECKPOINT_AFTER)


def reuse(
    result: Result | None, options: dict[str, Any], monitor: Monitor
) -> tuple[Result | None, dict[str, Any]]:
    """A result with all that the keywords of `run` ask, or else the keywords to solve it with.

    A result that needed nothing is returned as the same object. Collective.
    """
    if result is None:
        return None, options
    transfers, store, path = checked_transfers(options.get("Q2")), options.get("store"), result.path
    lacks_state = result.store == "summary" and store == "full"
    if lacks_state or is_too_rough(result):
        why = "holds no wave function" if lacks_state else "has a looser tolerance than is asked"
        monitor.warn(f"{path} {why}; solving it again")
        transfers += [point.Q2 for point in result.form_factors]
        return None, options | {"overwrite": True, "Q2": transfers, "store": store or result.store}
    if result.store == "summary" and store is None:
        monitor.warn(f"{path} is a summary, with no wave function; --store full solves it again")
    limit, interval = options.get("memory_limit"), options.get("checkpoint_after", CHECKPOINT_AFTER)
    return _extended(result, transfers, monitor, limit, interval), options


def _extended(
    result: Result,
    transfers: list[float],
    monitor: Monitor,
    memory_limit: float | None,
    save_after: float,
) -> Result:
    comm, parameters, path = monitor.comm, result.parameters, result.path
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
