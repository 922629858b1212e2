"""Distributed linear systems, solved by PETSc's GMRES. Everything here is collective."""

from collections.abc import Callable

import numpy as np

from lcmpi.errors import LcmpiError, SolveError
from lcmpi.runtime.collective import agreed_sum
from lcmpi.runtime.stack import start_petsc
from lcmpi.runtime.types import Comm, Mat, Vec

MOST_ITERATIONS = 300
SHORT_RESTART = 12  # where the vectors are large; about five iterations are usual


def share_of(count: int, comm: Comm) -> range:
    """This rank's part of so many items."""
    return range(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


def gathered(comm: Comm, local: np.ndarray, count: int) -> np.ndarray:
    """All ranks' parts of an array whose first axis, of length `count`, is split by `share_of`."""
    whole = np.empty((count, *local.shape[1:]), local.dtype)
    starts = count * np.arange(comm.size + 1) // comm.size * whole[0].size
    comm.Allgatherv(np.ascontiguousarray(local), [whole, (np.diff(starts), starts[:-1])])
    return whole


def dense_matrix(comm: Comm, rows: int) -> Mat:
    """A square matrix of which this rank has so many rows."""
    sizes = rows, comm.allreduce(rows)
    matrix = start_petsc()[0].Mat().createDense((sizes, sizes), comm=comm)
    matrix.setUp()
    return matrix


def solve_fixed_point(
    comm: Comm, step: Callable[[np.ndarray], np.ndarray], start: np.ndarray, tolerance: float
) -> np.ndarray:
    """This rank's part of the real x = step(x), to `tolerance` times |x|. `step` is affine."""
    image = step(start)
    size, miss = (agreed_sum(comm, [x @ x])[0] ** 0.5 for x in (image, image - start))
    if miss <= tolerance * size:
        return image
    correction = _Correction(lambda change: change - (step(start + miss * change) - image) / miss)
    sizes = len(start), comm.allreduce(len(start))
    matrix = start_petsc()[0].Mat().createPython((sizes, sizes), correction, comm=comm)
    matrix.setUp()
    try:
        return start + solve(matrix, image - start, tolerance * size / miss, SHORT_RESTART).real
    finally:
        matrix.destroy()
        if correction.error is not None:
            raise correction.error from None


class _Correction:
    """A PETSc matrix that is a real function. An error ends GMRES, and is kept for the caller."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray]) -> None:
        self._function = function
        self.error: LcmpiError | None = None

    def mult(self, matrix: Mat, vector: Vec, image: Vec) -> None:
        try:
            image.array[:] = self._function(vector.array_r.real)
        except LcmpiError as error:
            self.error, image.array[:] = error, np.nan


def solve(matrix: Mat, source: np.ndarray, tolerance: float, restart: int) -> np.ndarray:
    """This rank's part of x in  matrix x = source,  to a residual of `tolerance` times |source|."""
    solver = start_petsc()[0].KSP().create(matrix.comm)
    solution, right = matrix.createVecs()
    try:
        solver.setOperators(matrix)
        solver.setType("gmres")
        solver.getPC().setType("none")
        solver.setGMRESRestart(restart)
        solver.setFromOptions()
        solver.setTolerances(rtol=tolerance, atol=1e-300, max_it=MOST_ITERATIONS)
        right.array[:] = source.ravel()
        solver.solve(right, solution)
        if solver.getConvergedReason() < 0:
            raise SolveError("the equations are singular, or nearly so: GMRES does not converge")
        return solution.array_r.reshape(source.shape).copy()
    finally:
        for held in (solver, solution, right):
            held.destroy()
