"""The whole calculation, from parameters to a result file."""

import math
import os
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lcmpi.driver.output import check_output
from lcmpi.driver.planning import agreed_plan, check_plan
from lcmpi.driver.reuse import common_digest
from lcmpi.errors import Interrupted
from lcmpi.models.loading import one_version
from lcmpi.names import as_path
from lcmpi.observables import Observables, Tally
from lcmpi.parameters import Parameters
from lcmpi.runtime.monitor import Monitor
from lcmpi.runtime.stack import versions, world
from lcmpi.runtime.types import Comm
from lcmpi.storage.checkpoint import CHECKPOINT_AFTER, Checkpoints
from lcmpi.storage.result import Record
from lcmpi.storage.writer import write_result

if TYPE_CHECKING:
    from lcmpi.basis.fock import Basis
    from lcmpi.observables.gradient import Gradient
    from lcmpi.solver.states import States


@dataclass(frozen=True, eq=False)
class Solution(Record):
    """What `run` returns: what the file records, and this rank's rows of each eigenvector."""

    basis: "Basis"
    amplitudes: list[np.ndarray]
    _observables: Observables

    def observables(self) -> Observables:
        """The observables of the lowest state."""
        return self._observables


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
) -> Solution:
    """Solve a problem, and store it if `output` is given. Collective; `comm` defaults to all ranks.

    The keywords are the options of `lcmpi solve`; `memory_limit` is in bytes for each node.
    `InputError` and `SolveError` are raised on every rank.
    """
    comm = world() if comm is None else comm
    monitor = Monitor(comm, verbose)
    path = None if output is None else as_path(output)
    with monitor.phase("start"):
        plan = agreed_plan(parameters, operator, memory_limit, monitor)
        parameters, digest = plan.grid.parameters, common_digest(parameters.model, comm)
        checkpoints = Checkpoints(path, parameters, digest, monitor, checkpoint_after)
        if path is not None:
            check_output(path, overwrite, plan.file_bytes, monitor)
            checkpoints.check(resume, overwrite)
        # Only now, so that a dry run, and a refusal, need neither the kernels nor PETSc.
        from lcmpi.basis.fock import enumerate_basis
        from lcmpi.hamiltonian.operator import Hamiltonian
        from lcmpi.observables.gradient import gradient
        from lcmpi.solver.fit import Fit
        from lcmpi.solver.states import lowest_states

        monitor.say(f"{plan.sizes.states:,} states in {plan.sizes.rows:,} rows; ranks: {comm.size}")

    with monitor.phase("basis"):
        basis = enumerate_basis(plan.grid, plan.sizes, comm, monitor.step, plan.operator == "aij")
    with monitor.phase("assembly"):
        hamiltonian = Hamiltonian(basis, plan.operator, monitor.step)
    with monitor.phase("fit"):
        reserve = partial(check_plan, plan, comm, memory_limit)
        fit = Fit(hamiltonian, monitor, partial(checkpoints.save, basis), reserve)
        try:
            solver, history = fit.run(checkpoints.load(basis) if resume else None)
            states = lowest_states(solver, parameters.nev)
        except Interrupted:
            raise Interrupted(f"stopped by a signal; {checkpoints.advice()}") from None
        eigenvalues, residuals, amplitudes = states.eigenvalues, states.residuals, states.amplitudes
        del solver, fit
        hamiltonian.forget()
    with monitor.phase("observables"):
        slope = gradient(hamiltonian, eigenvalues[0], amplitudes[0], monitor)
        couplings = hamiltonian.couplings | dict(hamiltonian.model.derived(hamiltonian.couplings))
        del hamiltonian
        observables = _observe(basis, states, slope)
    _warn_of_doubts(eigenvalues[0], observables, monitor)

    summary: dict[str, Any] = {
        "states": plan.sizes.states,
        "physical_states": plan.sizes.physical_states,
        "rows": plan.sizes.rows,
        "Lperp": parameters.box,
        **{name: couplings.get(name, math.nan) for name in ("g", "M0sq", "M0prime")},
        **{name: couplings[name] for name in ("m0",) if name in couplings},
        "M2": float(eigenvalues[0].real),
        "M2_imag": float(eigenvalues[0].imag),
        **observables.scalars(),
        "residual": float(residuals.max()),
        "ranks": comm.size,
        "peak_memory_bytes": monitor.peaks["observables"],
    }
    how = {
        "operator": plan.operator,
        "nonzeros": states.nonzeros,
        "eigensolver": states.method,
        "petsc_options": " ".join(f"-{k} {v or ''}".strip() for k, v in plan.options.items()),
        "model_sha256": digest,
    }
    solution = Solution(
        parameters=parameters,
        summary=summary,
        couplings={name: float(value) for name, value in couplings.items()},
        eigenvalues=eigenvalues,
        residuals=residuals,
        history={name: np.array([step[name] for step in history]) for name in history[0]},
        timings=monitor.seconds,
        peak_memory=monitor.peaks,
        provenance=versions() | how,
        basis=basis,
        amplitudes=amplitudes,
        _observables=observables,
    )
    if path is not None:
        monitor.tick(f"writing {path}")
        with monitor.phase("write"):
            write_result(path, overwrite, solution, basis, amplitudes, slope)
            checkpoints.remove()
    return solution


def _observe(basis: "Basis", states: "States", slope: "Gradient | None") -> Observables:
    grid, amplitudes = basis.grid, states.amplitudes[0]
    tally = Tally(grid.parameters, grid.species, grid.structure, grid.modes, len(basis.sectors))
    for bosons, sector in enumerate(basis.sectors):
        chi = slope.amplitudes[sector.rows] if slope and bosons <= slope.bosons else None
        tally.add(sector.packed, amplitudes[sector.rows], chi)
    return tally.finish(states.eigenvalues[0].real, slope is not None, basis.comm)


def _warn_of_doubts(eigenvalue: complex, observables: Observables, monitor: Monitor) -> None:
    if abs(eigenvalue.imag) > 1e-7:
        monitor.warn(f"the lowest eigenvalue is complex, {eigenvalue:.8g}; M2 is its real part")
    if observables.Z < 0.1:
        monitor.warn(
            f"the lowest state has Z = {observables.Z:.2g}, so it may not be the dressed fermion"
        )
    if math.isnan(observables.Fprime):
        monitor.warn("the equation for the form factor's slope did not converge; Fprime is not set")
