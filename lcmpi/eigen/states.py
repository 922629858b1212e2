"""The eigenstates that a run reports: found, checked by a product of their own, and normalised."""

from dataclasses import dataclass

import numpy as np

from lcmpi.eigen.complex_pairs import lowest_eigenvalue, may_hide_states
from lcmpi.eigen.lowest import Eigensolver
from lcmpi.eigen.wave import Wave
from lcmpi.errors import SolveError
from lcmpi.fit.conditions import ADVICE


@dataclass(frozen=True, eq=False)
class States:
    """The lowest eigenpairs, with this rank's amplitudes of each."""

    eigenvalues: np.ndarray
    residuals: np.ndarray
    amplitudes: list[np.ndarray]
    method: str
    nonzeros: int  # of a stored matrix


def lowest_states(solver: Eigensolver, nev: int) -> States:
    """The lowest `nev` states at the solver's couplings. The solver is used up. Collective."""
    hamiltonian, followed, tolerance = solver.hamiltonian, solver.eigenvalue, solver.tolerance
    grid = hamiltonian.basis.grid
    # With no symmetry to pick one member of a doublet, the quaternions hold each level twice.
    copies = 2 if grid.structure.helicity and grid.parameters.symmetry == "none" else 1
    is_strong = may_hide_states(solver)
    if is_strong and (lower := lowest_eigenvalue(solver)) != followed:
        raise SolveError(
            f"there is no dressed fermion at these couplings: the state at M2 = "
            f"{followed.real:.6g} has another below it, at {lower:.6g}. {ADVICE}"
        )
    # A solver of the user's choice may have settled on a state that is not the lowest.
    if nev > 1 or ("eps_type" in solver.options and not solver.is_isolated):
        values, waves, method = _levels(solver, nev * copies, is_strong)
    else:
        solver.confirm()
        values, waves, method = [solver.eigenvalue], [solver.wave], solver.method
    stored = hamiltonian.operator == "aij"
    nonzeros = int(hamiltonian.matrix.getInfo()["nz_used"]) if stored else 0
    solver.release()
    solver.wave = Wave(hamiltonian, [])
    hamiltonian.destroy()
    if abs(values[0].real - followed.real) > 1e3 * tolerance:
        raise SolveError(
            f"the fit followed the state at M2 = {followed.real:.6g}, but the lowest is at "
            f"{values[0].real:.6g}; try -eps_type krylovschur"
        )
    residuals = np.array([*map(Wave.residual, waves, values)])
    if not (residuals <= 100 * tolerance * np.maximum(1, np.abs(values))).all():
        raise SolveError(
            f"the eigensolver reported convergence, but the residual is {max(residuals):.1e}. "
            "Check the -eps options."
        )
    if problem := waves[0].objection(values[0], tolerance):
        raise SolveError(f"there is no dressed fermion at these couplings: {problem}. {ADVICE}")
    if copies == 2:
        from lcmpi.eigen.doublets import helicity_states

        waves = helicity_states(waves, values)
        values, residuals = values[::2], residuals[::2]
    amplitudes = [_normalised(waves.pop(0), value) for value in values]
    return States(np.array(values), residuals, amplitudes, method, nonzeros)


def _levels(
    solver: Eigensolver, count: int, is_strong: bool
) -> tuple[list[complex], list[Wave], str]:
    from lcmpi.eigen.excited import lowest_levels

    start = solver.wave.vector()
    levels = lowest_levels(
        solver.hamiltonian.matrix,
        start,
        count,
        solver.tolerance,
        solver.preconditioner(),
        solver.options,
        solver.monitor,
        suited=solver.is_isolated and not is_strong,
        reserve=solver.reserve,
    )
    start.destroy()
    waves = []
    for vector in levels.vectors:
        waves.append(Wave.of_vector(solver.hamiltonian, vector))
        vector.destroy()
    return levels.values, waves, levels.method


def _normalised(wave: Wave, eigenvalue: complex) -> np.ndarray:
    """Amplitudes with a positive bare one, and a norm of 1 or -1 unless the metric makes it 0."""
    amplitudes, scale = wave.amplitudes(), 1.0
    bare = wave.basis.comm.bcast(complex(amplitudes.flat[0]) if amplitudes.size else 0j)
    if wave.basis.grid.structure.indefinite_metric and abs(norm := wave.measure()["norm"]) > 1e-8:
        scale = abs(norm) ** -0.5
    amplitudes *= scale * (abs(bare) / bare if abs(bare) > 1e-9 else 1)
    return amplitudes
