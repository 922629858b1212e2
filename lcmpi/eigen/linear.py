"""Solves (H - eigenvalue) x = source on all states but the bare physical fermion."""

import numpy as np

from lcmpi.hamiltonian.layout import COMPLEX, Layout
from lcmpi.hamiltonian.operator import Hamiltonian, PETSc
from lcmpi.hamiltonian.pivots import Pivots
from lcmpi.hamiltonian.sweeps import Sweeps, approximate_solve
from lcmpi.runtime.monitor import Monitor
from lcmpi.runtime.types import PC, Mat, Vec

MAX_SWEEPS = 20
MAX_ITERATIONS = 2000


def solve_pinned(
    hamiltonian: Hamiltonian,
    layout: Layout,
    eigenvalue: complex,
    source: list[np.ndarray],
    tolerance: float,
    monitor: Monitor,
) -> list[np.ndarray] | None:
    """The parts of x, to a relative tolerance, or None if nothing converges. Collective."""
    pivots = Pivots(hamiltonian, eigenvalue.real)
    # The sweeps converge by themselves, in the least memory, unless the coupling is strong.
    if len(source) == 1:
        sweeps, norms = Sweeps(hamiltonian, layout, np.zeros(source[0].shape)), list[float]()
        while len(norms) < MAX_SWEEPS and (len(norms) < 3 or norms[-1] < norms[-3]):
            monitor.tick("solving for the slope of the form factor")
            norms.append(sweeps.sweep(pivots, eigenvalue, source[0]).residual)
            if norms[-1] <= tolerance * norms[0]:
                return [sweeps.field]
        del sweeps
    return _Equation(hamiltonian, layout, eigenvalue, pivots, monitor).solve(source, tolerance)


class _Equation:
    """The equation and its preconditioner, as the callbacks of PETSc's BiCGStab."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        layout: Layout,
        shift: complex,
        pivots: Pivots,
        monitor: Monitor,
    ) -> None:
        self.hamiltonian, self.layout, self.shift = hamiltonian, layout, shift
        self.pivots, self.monitor = pivots, monitor

    def solve(self, source: list[np.ndarray], tolerance: float) -> list[np.ndarray] | None:
        comm, right = self.hamiltonian.basis.comm, self._joined(source)
        size, answer = (right.size, comm.allreduce(right.size)), np.zeros_like(right)
        b, x = (PETSc.Vec().createWithArray(a, size, comm=comm) for a in (right, answer))
        matrix = PETSc.Mat().createPython((size, size), self, comm)
        matrix.setUp()
        ksp = PETSc.KSP().create(comm)
        ksp.setOperators(matrix)
        ksp.setType("bcgs")
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(self)
        ksp.setTolerances(rtol=tolerance, max_it=MAX_ITERATIONS)
        ksp.solve(b, x)
        converged = ksp.getConvergedReason() > 0
        for thing in (ksp, matrix, b, x):
            thing.destroy()
        return self._parts(answer)[: len(source)] if converged else None

    def mult(self, matrix: Mat, x: Vec, y: Vec) -> None:
        self.monitor.tick("solving for the slope of the form factor")
        parts = [self.hamiltonian.apply(self.layout, part) for part in self._parts(x.array_r)]
        y.array[:] = self._joined(parts) - self.shift * x.array_r

    def apply(self, pc: PC, x: Vec, y: Vec) -> None:
        setting = self.hamiltonian, self.layout, self.pivots
        y.array[:] = self._joined(
            [approximate_solve(*setting, p, True) for p in self._parts(x.array_r)]
        )

    def _parts(self, numbers: np.ndarray) -> list[np.ndarray]:
        parts = (
            [numbers.view(float)]
            if self.layout.algebra == COMPLEX
            else [numbers.real, numbers.imag]
        )
        return [part.reshape(-1, self.layout.size).copy() for part in parts]

    def _joined(self, parts: list[np.ndarray]) -> np.ndarray:
        """The parts as complex numbers, without the bare physical fermion."""
        layout, bare = self.layout, self.hamiltonian.basis.sectors[0].rows
        for part in parts:
            part[bare].reshape(-1, layout.kinds, layout.algebra)[:, 0] = 0
        return (layout.numbers(parts[0]) + (1j * parts[1] if len(parts) > 1 else 0j)).ravel()
