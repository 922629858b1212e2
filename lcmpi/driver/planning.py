"""Counts a problem before anything is built, and refuses what is wrong or cannot fit."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from lcmpi.basis.counting import Sizes, count
from lcmpi.basis.grid import Grid, make_grid
from lcmpi.driver.resources import Plan
from lcmpi.eigen.choice import chosen_tolerance
from lcmpi.errors import InputError
from lcmpi.hamiltonian import check_operator
from lcmpi.hamiltonian.terms import Terms
from lcmpi.loading.probe import probe
from lcmpi.loading.problem import load_model, start_couplings
from lcmpi.parameters import Parameters
from lcmpi.runtime import memory
from lcmpi.runtime.collective import on_all
from lcmpi.runtime.monitor import Monitor
from lcmpi.runtime.stack import petsc_options, start_petsc
from lcmpi.runtime.types import Comm


def plan_run(parameters: Parameters, ranks: int, operator: str, with_petsc: bool = True) -> Plan:
    """Count a problem, and refuse what is wrong with it on any machine."""
    check_operator(operator)
    model = load_model(parameters)
    grid = make_grid(model)
    probe(model)
    sizes, p = count(grid), grid.parameters
    if p.nev > (levels := min(sizes.rows, sizes.states)):
        raise InputError(f"--nev {p.nev} is more than the matrix's {levels} levels")
    fits_phi2 = p.g is None and any(c.observable == "phi2" for c in model.conditions())
    if fits_phi2 and not grid.structure.indefinite_metric:
        _check_target(grid, sizes)
    terms = Terms(grid, model)
    terms.learn_habits(start_couplings(model))
    plan = Plan(grid, sizes, ranks, operator, terms.habits.transverse)
    if not with_petsc:
        return plan
    petsc, slepc = start_petsc()
    chosen_tolerance(options := petsc_options())
    return replace(
        plan,
        index_bytes=np.dtype(petsc.IntType).itemsize,
        options=options,
        one_basis_vector=tuple(slepc.Sys.getVersion()) < (3, 20),
    )


def agreed_plan(
    parameters: Parameters,
    operator: str | None,
    memory_limit: float | None,
    monitor: Monitor,
    extend: Callable[[Plan], Plan] = lambda plan: plan,
) -> Plan:
    """The plan of a run that fits. With no `operator`, MATAIJ is taken if it fits. Collective."""
    comm = monitor.comm
    # Rank 0's counts: a momentum on the cutoff must be inside or outside on every kind of CPU.
    count_it = partial(plan_run, parameters, comm.size, operator or "aij")
    plan = comm.bcast(on_all(comm, lambda: extend(count_it())))
    problem = _problem(plan, comm, memory_limit)
    if problem and operator is None:
        needed, plan = memory.readable(plan.memory_bytes), replace(plan, operator="shell")
        if not (problem := _problem(plan, comm, memory_limit)):
            monitor.warn(
                f"the MATAIJ matrix does not fit (the run would need about {needed}), so this run "
                "uses --operator shell. The results are the same."
            )
    if problem:
        raise InputError(problem)
    return plan


def check_plan(plan: Plan, comm: Comm, memory_limit: float | None, method: str) -> None:
    """Refuse to go on if a `method` that the plan did not foresee cannot fit. Collective."""
    plan = replace(plan, options={"eps_type": method})
    if problem := _problem(plan, comm, memory_limit, " at this strong coupling"):
        raise InputError(problem)


def _problem(plan: Plan, comm: Comm, memory_limit: float | None, reason: str = "") -> str:
    """Why a run cannot fit on some node; empty if it can. Collective."""
    from mpi4py import MPI

    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    held, needed = node.allreduce(memory.resident_bytes()), plan.memory_bytes
    needed_here = needed * node.size / comm.size
    node.Free()
    p, problem = plan.grid.parameters, ""
    size = f"--K {p.K} with --Nperp {p.Nperp} ({plan.sizes.states:,} states)"
    limit, source = memory.node_limit(held)
    if memory_limit is not None:
        limit, source = memory_limit, "--memory-limit"
    if needed_here > limit:
        lean = "--operator shell, " if plan.operator == "aij" else ""
        problem = (
            f"{size} needs about {memory.readable(needed)} of memory{reason}, "
            f"{memory.readable(needed_here)} of it on one node, but {source} allows "
            f"{memory.readable(limit)}. Use more nodes, {lean}--max-bosons or a smaller "
            "grid. --memory-limit overrides this check."
        )
    elif too_narrow := plan.index_problem():
        problem = f"{size} is too large: {too_narrow}"
    return next(filter(None, comm.allgather(problem)), "")


def _check_target(grid: Grid, sizes: Sizes) -> None:
    """No mixture of states has a larger phi^2 than the fullest state of the softest bosons."""
    p, n = grid.parameters, grid.modes.n[grid.physical]
    most = (len(sizes.sector_rows) - 1) * 2 * p.K / n.min() if len(n) else 0.0
    if p.phi2_target >= most:
        raise InputError(
            f"no g reaches --phi2 {p.phi2_target:g}: no state on this grid has more than {most:.4g}"
        )
