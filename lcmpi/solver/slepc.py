"""One call of SLEPc: its set-up, its stopping, and the ways in which it can fail."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lcmpi.errors import InputError
from lcmpi.hamiltonian.sweeps import Sweeps
from lcmpi.runtime.monitor import Monitor
from lcmpi.runtime.stack import start_petsc
from lcmpi.solver.methods import DAVIDSON, Options, subspace_size

PETSc, SLEPc = start_petsc()

MAX_ITERATIONS = 20_000
DAVIDSON_ITERATIONS = 100  # for each pair; it needs about six where the sweeps suit the problem


@dataclass(frozen=True)
class Outcome:
    """Eigenvalues in order, with a PETSc vector for each. They are rough unless `converged`."""

    values: list[complex]
    vectors: list[Any]
    iterations: int
    converged: bool


def eigenpairs(
    matrix: Any,
    start: Any,
    estimate: float,
    method: str,
    nev: int,
    tolerance: float,
    sweeps: Sweeps,
    options: Options,
    monitor: Monitor,
) -> Outcome:
    """The `nev` lowest pairs, the first of them in `start`. A signal cuts it short. Collective."""
    limit = DAVIDSON_ITERATIONS * nev if method == "gd" else MAX_ITERATIONS
    cut_short = False

    def watch(eps: Any, iteration: int, found: int, values: Any, errors: Any) -> None:
        nonlocal cut_short
        if found < min(nev, len(errors)):
            monitor.tick(f"iteration {iteration}: residual {errors[found]:.1e}")
        if (monitor.stop_requested() or iteration >= limit) and found < nev:
            # SLEPc hands over only what it takes to be converged, and its Davidson solvers in
            # version 3.18 fail if they end with nothing.
            cut_short = True
            eps.setTolerances(1e100, iteration + 10 * nev)

    try:
        eps = _configured(matrix, estimate, method, nev, sweeps, options)
        if options:
            eps.setFromOptions()
            if eps.isHermitian():
                eps.destroy()
                raise InputError("H is not Hermitian: leave the -eps options for that out")
            limit = PETSc.Options().getInt("eps_max_it", limit)
        eps.setTolerances(tolerance, limit + 10)
        eps.setInitialSpace([start])
        eps.setMonitor(watch)
        eps.solve()
    except (PETSc.Error, SystemError) as error:  # slepc4py 3.26 wraps some in the second
        if not any(name.startswith(("eps_", "st_", "bv_", "ds_")) for name in options):
            raise
        cause = str(error.__cause__ or error).splitlines()[-1].partition("] ")[2]
        raise InputError(f"SLEPc refuses these -eps or -st options: {cause}") from error

    found, iterations = min(eps.getConverged(), nev), eps.getIterationNumber()
    vectors = [start.duplicate() if i else start for i in range(found)]
    values = [complex(eps.getEigenpair(i, vector)) for i, vector in enumerate(vectors)]
    values = matrix.comm.tompi4py().bcast(values)
    eps.destroy()
    if method in DAVIDSON and found > 1:
        values = _rayleigh_ritz(matrix, vectors)
        # Once it has locked an eigenvalue of zero, Davidson can accept vectors that are none.
        cut_short |= not is_accurate(residual_norms(matrix, values, vectors), values, tolerance)
    return Outcome(values, vectors, iterations, found == nev and not cut_short)


def residual_norms(matrix: Any, values: list[complex], vectors: list[Any]) -> np.ndarray:
    """|H v - lambda v| / |v| for each pair, whatever SLEPc estimated. Collective."""
    work, norms = vectors[0].duplicate(), []
    for value, vector in zip(values, vectors, strict=True):
        matrix.mult(vector, work)
        work.axpy(-value, vector)
        norms.append(work.norm() / size if (size := vector.norm()) else np.inf)
    work.destroy()
    return matrix.comm.tompi4py().bcast(np.array(norms))


def is_accurate(residuals: np.ndarray, values: list[complex], tolerance: float) -> bool:
    """Whether recomputed residuals bear out a solver's claim of convergence."""
    return bool((residuals <= 100 * tolerance * np.maximum(1, np.abs(values))).all())


def _configured(
    matrix: Any, estimate: float, method: str, nev: int, sweeps: Sweeps, options: Options
) -> Any:
    eps = SLEPc.EPS().create(matrix.comm)
    eps.setOperators(matrix)
    # Left to themselves, ranks with unlike BLAS kernels choose unlike phases for Schur vectors.
    eps.getDS().setParallel(SLEPc.DS.ParallelType.SYNCHRONIZED)
    eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
    eps.setType("krylovschur" if method == "lean" else method)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
    eps.setConvergenceTest(SLEPc.EPS.Conv.ABS)
    size = subspace_size(method, nev, options)
    eps.setDimensions(nev, size if method in ("gd", "lean") else None)
    if options.get("st_type") in ("sinvert", "cayley"):
        eps.setTarget(estimate - 0.1)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
    if method in DAVIDSON:
        # The default extraction is harmonic about zero, which misses a spectrum below zero.
        eps.setExtraction(SLEPc.EPS.Extraction.RITZ)
        transform = eps.getST()
        transform.setType("precond")
        transform.setPreconditionerMat(matrix)
        preconditioner = transform.getKSP().getPC()
        preconditioner.setType("python")
        preconditioner.setPythonContext(_Preconditioner(sweeps))
    if method == "gd":
        # SLEPc 3.18 fails if it converges with one vector in its basis, so at least two are kept.
        # The start vectors after the first are random, and bring in the states that it lacks.
        kept = max(2, size // 3)
        eps.setGDRestart(kept, 0)
        eps.setGDInitialSize(kept)
        eps.setGDBlockSize(min(nev, 2))
    return eps


def _rayleigh_ritz(matrix: Any, vectors: list[Any]) -> list[complex]:
    """Turn vectors that span an invariant subspace into eigenvectors.

    Davidson converges the span, and its own eigenvectors in it can be much less accurate.
    """
    work = vectors[0].duplicate()
    overlaps = np.array([[right.dot(left) for right in vectors] for left in vectors])
    projected = np.empty_like(overlaps)
    for j, right in enumerate(vectors):
        matrix.mult(right, work)
        projected[:, j] = [work.dot(left) for left in vectors]
    work.destroy()
    pairs = np.linalg.eig(np.linalg.pinv(overlaps) @ projected)
    values, mixing = matrix.comm.tompi4py().bcast(tuple(pairs))  # one basis, also if degenerate
    order = np.argsort(values.real, kind="stable")
    mixed = mixing[:, order].T @ np.array([vector.array_r for vector in vectors])
    for vector, amplitudes in zip(vectors, mixed, strict=True):
        vector.array[:] = amplitudes
    return values[order].tolist()


class _Preconditioner:
    """The callback of a PETSc Python preconditioner."""

    def __init__(self, sweeps: Sweeps) -> None:
        self.sweeps = sweeps

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        self.sweeps.solve(x.array_r[:, None], y.array[:, None], pin_bare=False)
