"""Solves a distributed linear system by iteration, and trusts only its true residual.

A method's own estimate of the residual says when it stops, and no more. What counts is the residual
from a product with the matrix. A method is repeated on that residual for as long as this gains, and
then the next one goes on from the best solution so far.

A vector is a flat array of this rank's numbers, real or complex. Everything here is collective.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from lcmpi.errors import InputError, LcmpiError, SolveError
from lcmpi.runtime.collective import agreed_sum
from lcmpi.runtime.stack import petsc_options, start_petsc
from lcmpi.runtime.types import KSP, PC, Comm, Mat, Vec

MOST_PASSES = 100  # of one method
LEAST_GAIN = 0.7  # a pass that leaves more of the residual has stalled
AIM = 0.3  # of the residual that is allowed, so that one pass is usually enough

Operation = Callable[[np.ndarray], np.ndarray]  # linear; it returns a new array
# From a source and the norm of the residual to aim at, it finds a solution. That may be wrong.
Method = Callable[[np.ndarray, float], np.ndarray]


class Unsolved(SolveError):
    """No method has brought the residual below this `share` of the source."""

    def __init__(self, share: float) -> None:
        super().__init__(share)
        self.share = share

    def __str__(self) -> str:
        return f"a linear solve does not converge: its residual stays at {self.share:.1e}"


def norm(comm: Comm, vector: np.ndarray) -> float:
    """The same on all ranks."""
    return float(agreed_sum(comm, [np.vdot(vector, vector).real])[0] ** 0.5)


def solve_checked(
    comm: Comm,
    product: Operation,
    source: np.ndarray,
    methods: Iterable[Method],
    allowed: Callable[[np.ndarray], float],
    start: np.ndarray | None = None,
) -> np.ndarray:
    """An x with |source - product(x)| at most `allowed(x)`. Or Unsolved.

    `methods` are drawn only as they are needed. A `start` that is worse than zero is not used.
    """
    size, waiting = norm(comm, source), iter(methods)
    x, residual, missed = np.zeros_like(source), source, size

    def keep_if_better(trial: np.ndarray) -> None:
        nonlocal x, residual, missed
        image = product(trial)
        left = np.subtract(source, image, out=image)
        if (length := norm(comm, left)) < missed:
            x, residual, missed = trial, left, length

    # A method that diverges may overflow, and the true residual then rejects what it left.
    with np.errstate(over="ignore", invalid="ignore"):
        if start is not None:
            keep_if_better(start)
        method, passes = None, 0
        while not missed <= (limit := allowed(x)):
            if method is None and (method := next(waiting, None)) is None:
                raise Unsolved(missed / size)
            before, passes = missed, passes + 1
            correction = method(residual, AIM * limit)
            if np.isfinite(norm(comm, correction)):
                keep_if_better(np.add(correction, x, out=correction))
            if not missed < LEAST_GAIN * before or passes == MOST_PASSES:
                method, passes = None, 0
    return x


def gmres(
    comm: Comm, product: Operation, vectors: int, precondition: Operation | None = None
) -> Method:
    """One cycle of PETSc's GMRES, with so many vectors. No option of the user's reaches it.

    It is preconditioned from the right, so that the residual which it minimises is the true one.
    """

    def cycle(source: np.ndarray, aim: float) -> np.ndarray:
        with as_matrix(comm, product, source) as matrix, solver_for(matrix) as solver:
            # FGMRES keeps what the preconditioner returned, with all its rounding.
            solver.setType("fgmres" if precondition else "gmres")
            solver.setGMRESRestart(vectors)
            solver.setTolerances(rtol=0, atol=aim, max_it=min(vectors, matrix.getSize()[0]))
            if precondition is None:
                return solved_by(solver, source)
            with _Callback(precondition, source) as callback:
                solver.getPC().setType("python")
                solver.getPC().setPythonContext(callback)
                return solved_by(solver, source)

    return cycle


@contextmanager
def as_matrix(comm: Comm, product: Operation, like: np.ndarray) -> Iterator[Mat]:
    """An operation on vectors `like` this one, as a matrix of PETSc's."""
    sizes = like.size, comm.allreduce(like.size)
    with _Callback(product, like) as callback:
        matrix = start_petsc()[0].Mat().createPython((sizes, sizes), callback, comm=comm)
        try:
            matrix.setUp()
            yield matrix
        finally:
            matrix.destroy()


@contextmanager
def solver_for(matrix: Mat) -> Iterator[KSP]:
    """A solver of PETSc's with no preconditioner, whose type is yet to be set."""
    solver = start_petsc()[0].KSP().create(matrix.comm)
    try:
        solver.setOperators(matrix)
        solver.getPC().setType("none")
        yield solver
    finally:
        solver.destroy()


def solved_by(solver: KSP, source: np.ndarray) -> np.ndarray:
    """What a solver of PETSc's makes of this source, converged or not."""
    right = np.ascontiguousarray(source, complex)
    answer, comm = np.zeros_like(right), solver.comm
    b, x = (start_petsc()[0].Vec().createWithArray(each, comm=comm) for each in (right, answer))
    try:
        solver.solve(b, x)
    finally:
        b.destroy(), x.destroy()
    return answer if np.iscomplexobj(source) else answer.real.copy()


def users_options(comm: Comm) -> dict[str, str | None]:
    """The -ksp and -pc options that are set. InputError if PETSc cannot read them."""
    options = {n: value for n, value in petsc_options().items() if n.startswith(("ksp_", "pc_"))}
    if options:
        with as_matrix(comm, np.copy, np.zeros(1)) as matrix, solver_for(matrix) as solver:
            apply_options(solver)
    return options


def apply_options(solver: KSP) -> None:
    """Let the user's options change a solver."""
    try:
        solver.setFromOptions()
    except start_petsc()[0].Error as error:
        cause = str(error).splitlines()[-1].partition("] ")[2]
        raise InputError(f"PETSc refuses these -ksp or -pc options: {cause}") from None


class _Callback:
    """An operation as a matrix or a preconditioner of PETSc's, whose numbers are always complex.

    An error cannot pass through PETSc. It ends the solver by a NaN, and is raised on leaving.
    """

    def __init__(self, operation: Operation, like: np.ndarray) -> None:
        self._operation, self._is_real = operation, not np.iscomplexobj(like)
        self._error: LcmpiError | None = None

    def mult(self, owner: Mat | PC, x: Vec, y: Vec) -> None:
        try:
            if self._error is None:
                y.array[:] = self._operation(x.array_r.real if self._is_real else x.array_r)
        except LcmpiError as error:
            self._error = error.with_traceback(None)  # its frames would hold PETSc's vectors
        if self._error is not None:
            y.array[:] = np.nan

    apply = mult

    def __enter__(self) -> "_Callback":
        return self

    def __exit__(self, *raised: object) -> None:
        if self._error is not None:
            raise self._error from None
