"""The transverse gradient of the wave function, from which the form factor's slope follows.

A momentum transfer Q moves each boson by y Q, and the fermion recoils. Differentiating the
eigenvalue equation along that twist gives, for chi = d psi / dQ,

    (H - M^2) chi = -(dH/dQ - dM^2/dQ) psi,        F'(0) = -|chi|^2 / 4.

No difference is taken between grid points, so the coarse transverse grid costs no more accuracy
here than in any other sum. Under D4, chi turns as a vector.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from lcmpi.hamiltonian.links import build_links
from lcmpi.hamiltonian.operator import Hamiltonian
from lcmpi.hamiltonian.sweeps import Sweeps
from lcmpi.hamiltonian.terms import Terms
from lcmpi.runtime.collective import summed
from lcmpi.runtime.monitor import Monitor
from lcmpi.runtime.stack import start_petsc

PETSc, _ = start_petsc()

STEP = 1e-4  # of the twist, in the central difference of the model's own functions
NEGLIGIBLE = 1e-6  # the share of the boson cloud in the top sectors that chi may leave out
TOLERANCE = 1e-8


def gradient(
    whole: Hamiltonian, eigenvalue: complex, amplitudes: np.ndarray, monitor: Monitor
) -> tuple[int, np.ndarray] | None:
    """The highest sector kept, and chi on this rank's rows up to it; None if unconverged.

    Collective.
    """
    comm, sectors = whole.basis.comm, whole.basis.sectors
    weights = summed(comm, np.array([np.linalg.norm(amplitudes[s.rows]) ** 2 for s in sectors]))
    beyond = np.cumsum(weights[::-1])[::-1]
    bosons = max(1, int(np.sum(beyond[1:] > NEGLIGIBLE * beyond[1])))
    hamiltonian = whole.truncated(bosons)
    psi = amplitudes[: hamiltonian.basis.local_rows, None]

    source = _twist_derivative(hamiltonian, psi)
    # With D4, both of these overlaps vanish by symmetry.
    unreduced = whole.basis.parameters.symmetry == "none"
    if unreduced:
        source -= psi * (summed(comm, psi.T @ source) / summed(comm, psi.T @ psi))
    # chi is fixed only up to a multiple of psi: set its bare component to zero, then project.
    source[sectors[0].rows] = 0
    chi = _solve(_Equation(hamiltonian, eigenvalue, monitor), source)
    if chi is not None and unreduced:
        chi -= psi * summed(comm, psi.conj().T @ chi)
    return None if chi is None else (bosons, chi)


def _twist_derivative(hamiltonian: Hamiltonian, psi: np.ndarray) -> np.ndarray:
    """-(dH/dQ) psi, with a column for each direction."""
    terms, couplings = hamiltonian.terms, hamiltonian.couplings
    source, slope = np.empty((len(psi), 2), dtype=complex), np.empty(len(psi))
    twists = [[replace(terms, twist=(s * x, s * y)) for s in (STEP, -STEP)] for x, y in np.eye(2)]
    for axis, (plus, minus) in enumerate(twists):
        tables = zip(minus.diagonal(couplings), plus.diagonal(couplings), strict=True)
        by_cell, by_mode = ((a - b) / (2 * STEP) for a, b in tables)
        hamiltonian.sum_over_particles(by_cell, by_mode, slope)
        source[:, axis] = slope * psi[:, 0]
    if terms.vertex_is_transverse():
        for axis, (plus, minus) in enumerate(twists):
            _add_vertex_derivative(hamiltonian, plus, minus, psi, axis, source)
    return source


def _add_vertex_derivative(
    hamiltonian: Hamiltonian,
    plus: Terms,
    minus: Terms,
    psi: np.ndarray,
    axis: int,
    source: np.ndarray,
) -> None:
    def derivative(cells: np.ndarray, modes: np.ndarray) -> np.ndarray:
        return (plus.vertex(cells, modes) - minus.vertex(cells, modes)) / (2 * STEP)

    g, direction = hamiltonian.couplings["g"], np.eye(2)[axis]
    for links in build_links(hamiltonian.basis, derivative):
        above, below = links.above.rows, links.below.rows
        emitted = np.zeros_like(psi[above])
        links.emit(psi[below], -g, emitted)
        source[above] += emitted * direction
        source[below] = links.absorb(psi[above] * direction, -g, source[below])


class _Equation:
    """H - M^2 on vector fields and its preconditioner, as PETSc Python callbacks."""

    def __init__(self, hamiltonian: Hamiltonian, eigenvalue: complex, monitor: Monitor) -> None:
        self.hamiltonian, self.eigenvalue, self.monitor = hamiltonian, eigenvalue, monitor
        self.sweeps = Sweeps(hamiltonian, eigenvalue.real)

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        self.monitor.tick("solving for the slope of the form factor")
        self.hamiltonian.apply(x.array_r.reshape(-1, 2), y.array.reshape(-1, 2))
        y.axpy(-self.eigenvalue, x)
        y.array.reshape(-1, 2)[self.hamiltonian.basis.sectors[0].rows] = 0

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        self.sweeps.solve(x.array_r.reshape(-1, 2), y.array.reshape(-1, 2), pin_bare=True)


def _solve(equation: _Equation, source: np.ndarray) -> np.ndarray | None:
    basis = equation.hamiltonian.basis
    size, chi = (source.size, 2 * basis.rows), np.zeros_like(source)
    b, x = (PETSc.Vec().createWithArray(a.ravel(), size, comm=basis.comm) for a in (source, chi))
    matrix = PETSc.Mat().createPython((size, size), equation, basis.comm)
    matrix.setUp()
    ksp = PETSc.KSP().create(basis.comm)
    ksp.setOperators(matrix)
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(equation)
    # The sweeps converge by themselves, in the least memory, unless the coupling is strong.
    for method, iterations in (("richardson", 15), ("bcgs", 2000)):
        ksp.setType(method)
        ksp.setTolerances(rtol=TOLERANCE, max_it=iterations)
        ksp.solve(b, x)
        if converged := ksp.getConvergedReason() > 0:
            break
    for thing in (ksp, matrix, b, x):
        thing.destroy()
    return chi if converged else None
