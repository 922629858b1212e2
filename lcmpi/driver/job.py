"""The whole calculation, from parameters to a result file."""

import math
import os
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lcmpi.basis.counting import Sizes, count
from lcmpi.basis.grid import Grid, make_grid
from lcmpi.driver.output import check_output
from lcmpi.driver.resources import Plan
from lcmpi.driver.reuse import common_digest
from lcmpi.errors import InputError, Interrupted
from lcmpi.models import completed, load_model
from lcmpi.models.loading import one_version
from lcmpi.models.probe import probe
from lcmpi.names import as_path
from lcmpi.observables import Observables, Tally
from lcmpi.parameters import Parameters
from lcmpi.runtime.collective import Comm, on_all
from lcmpi.runtime.monitor import Monitor
from lcmpi.runtime.stack import petsc_options, start_petsc, versions, world
from lcmpi.solver.methods import chosen_tolerance
from lcmpi.storage.checkpoint import CHECKPOINT_AFTER, Checkpoints
from lcmpi.storage.result import Record
from lcmpi.storage.writer import write_result

if TYPE_CHECKING:
    from lcmpi.basis.fock import Basis


@dataclass(frozen=True, eq=False)
class Solution(Record):
    """What `run` returns: what the file records, and this rank's rows of each eigenvector."""

    basis: "Basis"
    amplitudes: list[np.ndarray]
    _observables: Observables

    def observables(self) -> Observables:
        """The observables of the lowest state."""
        return self._observables


def plan_run(parameters: Parameters, ranks: int, operator: str, with_petsc: bool = True) -> Plan:
    """Count a problem, and refuse what is wrong with it on any machine."""
    model = load_model(parameters)
    parameters = completed(parameters)
    grid = make_grid(parameters, model.species())
    probe(model)
    sizes = count(grid)
    if parameters.nev > sizes.rows:
        raise InputError(f"--nev {parameters.nev} is more than the matrix's {sizes.rows} rows")
    if parameters.g is None and any(c.observable == "phi2" for c in model.conditions()):
        _check_target(grid, sizes)
    if not with_petsc:
        return Plan(grid, sizes, ranks, operator, 4, {})
    index_bytes = np.dtype(start_petsc()[0].IntType).itemsize
    options = petsc_options()
    chosen_tolerance(options)
    return Plan(grid, sizes, ranks, operator, index_bytes, options)


@one_version()
def run(
    parameters: Parameters,
    comm: Comm = None,
    *,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    operator: str = "aij",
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
        plan = on_all(comm, partial(plan_run, parameters, comm.size, operator))
        plan.check(comm, memory_limit)
        parameters, digest = plan.grid.parameters, common_digest(parameters.model, comm)
        checkpoints = Checkpoints(path, parameters, digest, monitor, checkpoint_after)
        if path is not None:
            check_output(path, overwrite, plan.file_bytes, monitor)
            checkpoints.check(resume, overwrite)
        # Only now, so that a refusal need not wait for Numba.
        from lcmpi.basis.fock import enumerate_basis
        from lcmpi.hamiltonian.operator import Hamiltonian
        from lcmpi.runtime.jit import load_kernels
        from lcmpi.solver.fit import Fit
        from lcmpi.solver.gradient import gradient

        monitor.say(f"{plan.sizes.states:,} states in {plan.sizes.rows:,} rows; ranks: {comm.size}")
        load_kernels(comm)

    with monitor.phase("basis"):
        basis = enumerate_basis(plan.grid, plan.sizes, comm, monitor.step)
    with monitor.phase("assembly"):
        hamiltonian = Hamiltonian(basis, operator, monitor.step)
        monitor.step("assembling the matrix")
        matrix = hamiltonian.matrix
        nonzeros = int(matrix.getInfo()["nz_used"]) if operator == "aij" else 0
    with monitor.phase("fit"):
        reserve = partial(plan.check, comm, memory_limit)
        fit = Fit(hamiltonian, monitor, partial(checkpoints.save, basis), reserve)
        try:
            solver, history = fit.run(checkpoints.load(basis) if resume else None)
            eigenvalues, amplitudes, residuals = solver.finish(parameters.nev)
        except Interrupted:
            raise Interrupted(f"stopped by a signal; {checkpoints.advice()}") from None
        method, couplings = solver.method, hamiltonian.couplings
        del solver, fit
        hamiltonian.destroy()
    with monitor.phase("observables"):
        slope = gradient(hamiltonian, eigenvalues[0], amplitudes[0], monitor)
        couplings = couplings | dict(hamiltonian.model.derived(couplings))
        del hamiltonian
        observables = _observe(basis, amplitudes[0], slope)
    _warn_of_doubts(eigenvalues[0], observables, monitor)

    summary: dict[str, Any] = {
        "states": plan.sizes.states,
        "physical_states": plan.sizes.physical_states,
        "rows": plan.sizes.rows,
        "Lperp": parameters.box,
        **{name: couplings.get(name, math.nan) for name in ("g", "M0sq", "M0prime")},
        "M2": float(eigenvalues[0].real),
        "M2_imag": float(eigenvalues[0].imag),
        **observables.scalars(),
        "residual": float(residuals.max()),
        "ranks": comm.size,
        "peak_memory_bytes": monitor.peaks["observables"],
    }
    how = {
        "operator": operator,
        "nonzeros": nonzeros,
        "eigensolver": method,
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


def _check_target(grid: Grid, sizes: Sizes) -> None:
    """No mixture of states has a larger phi^2 than the fullest state of the softest bosons."""
    p, n = grid.parameters, grid.modes.n[grid.physical]
    most = (len(sizes.sector_rows) - 1) * 2 * p.K / n.min() if len(n) else 0.0
    if p.phi2_target >= most:
        raise InputError(
            f"no g reaches --phi2 {p.phi2_target:g}: no state on this grid has more than {most:.4g}"
        )


def _observe(
    basis: "Basis", amplitudes: np.ndarray, slope: tuple[int, np.ndarray] | None
) -> Observables:
    grid = basis.grid
    tally = Tally(grid.parameters, grid.species, grid.modes, len(basis.sectors))
    for sector in basis.sectors:
        tally.add(sector.states, amplitudes[sector.rows])
    tally.add_gradient(None if slope is None else slope[1])
    return tally.finish(basis.comm)


def _warn_of_doubts(eigenvalue: complex, observables: Observables, monitor: Monitor) -> None:
    if abs(eigenvalue.imag) > 1e-7:
        monitor.warn(f"the lowest eigenvalue is complex, {eigenvalue:.8g}; M2 is its real part")
    if observables.Z < 0.1:
        monitor.warn(
            f"the lowest state has Z = {observables.Z:.2g}, so it may not be the dressed fermion"
        )
    if math.isnan(observables.Fprime):
        monitor.warn("the equation for the form factor's slope did not converge; Fprime is not set")
