"""The eigenpairs of smallest real part, by SLEPc, with sector sweeps as the preconditioner."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lcmpi.errors import InputError, Interrupted, SolveError
from lcmpi.hamiltonian.operator import Hamiltonian
from lcmpi.hamiltonian.sweeps import Sweeps
from lcmpi.runtime.monitor import Monitor
from lcmpi.runtime.stack import petsc_options, start_petsc
from lcmpi.solver.methods import method_for, subspace_size

PETSc, SLEPc = start_petsc()

TOLERANCE = 1e-11  # on |H psi - lambda psi|, for |psi| = 1 and masses of order one
MAX_ITERATIONS = 5000
SAFE_GAP = 0.3  # with less room above the eigenvalue, another state may lie below it


class Eigensolver:
    """Follows the lowest state of a Hamiltonian as its couplings change. All is collective.

    PETSc's options apply only if `final`; solves on truncations always use the defaults.
    `reserve` is called before a method that needs more memory than was planned.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        monitor: Monitor,
        final: bool = True,
        reserve: Callable[[str], None] = lambda method: None,
    ) -> None:
        self.hamiltonian, self.monitor, self.final = hamiltonian, monitor, final
        self._reserve = reserve
        self.options = petsc_options() if final else {}
        self.method = method_for(hamiltonian.basis.rows, 1, self.options)
        self.vector = hamiltonian.matrix.createVecRight()
        self.eigenvalue = 0j
        self.iterations = 0
        self._bare_energy = self._read_bare(hamiltonian.diagonal).real
        self._sweeps: Sweeps | None = None
        self._sweeps_depth = 0.0

    @property
    def tolerance(self) -> float:
        """The residual to which a result is converged."""
        if "eps_tol" in self.options:
            return float(PETSc.Options().getReal("eps_tol"))
        return TOLERANCE * max(1.0, abs(self._bare_energy) / 10)

    def start_from(self, low: np.ndarray | None, bosons: int, eigenvalue: float | None) -> None:
        """Start from amplitudes on the sectors up to `bosons`, or from the bare fermion."""
        hamiltonian, field = self.hamiltonian, self.vector.array[:, None]
        self._bare_energy = self._read_bare(hamiltonian.diagonal).real
        field[:] = 0
        if low is None or eigenvalue is None:
            field[hamiltonian.basis.sectors[0].rows], bosons = 1, 0
            lowest = hamiltonian.diagonal.min(initial=np.inf)
            eigenvalue = min(hamiltonian.basis.comm.allgather(lowest)) - 0.5
        else:
            field[: len(low), 0] = low
        self.sweeps(eigenvalue).extend(field, bosons)
        self.vector.normalize()

    def move_to(self, couplings: dict[str, float]) -> None:
        """Change the couplings. To first order, the sector with b bosons scales as g^b."""
        old = self.hamiltonian.couplings["g"]
        self.hamiltonian.set_couplings(**couplings)
        self._bare_energy = self._read_bare(self.hamiltonian.diagonal).real
        if old and old != couplings["g"]:
            ratio = (couplings["g"] / old) ** 0.9  # the energy denominators grow with g too
            for bosons, sector in enumerate(self.hamiltonian.basis.sectors):
                self.vector.array[sector.rows] *= ratio**bosons

    def solve(self, tolerance: float) -> None:
        """Bring `vector` and `eigenvalue` to the lowest state."""
        self.iterations = 0
        if self.method == "lean":
            if self._relax(tolerance):
                return
            self._reserve("gd")
            self.method = "gd"
        self._by_slepc(self.method, 1, tolerance)

    def finish(self, nev: int) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
        """The eigenvalues, local amplitudes and recomputed residuals of the lowest `nev` states."""
        lowest, others = self.eigenvalue, []
        if nev > 1:
            method = method_for(self.hamiltonian.basis.rows, nev, self.options)
            others = self._by_slepc(method, nev, self.tolerance)
        elif self.method == "lean":
            self._by_slepc("lean", 1, self.tolerance)
        if abs(self.eigenvalue.real - lowest.real) > 1e3 * self.tolerance:
            raise SolveError(
                f"the fit followed the state at M2 = {lowest.real:.6g}, but the lowest is at "
                f"{self.eigenvalue.real:.6g}; try -eps_type krylovschur"
            )
        work, values, residuals, amplitudes = self.vector.duplicate(), [], [], []
        for value, vector in [(self.eigenvalue, self.vector), *others]:
            vector.normalize()
            self.hamiltonian.matrix.mult(vector, work)
            work.axpy(-value, vector)
            values.append(value)
            residuals.append(work.norm())
            bare = self._read_bare(vector.array_r)
            amplitudes.append(vector.array_r * (abs(bare) / bare if abs(bare) > 1e-9 else 1))
            vector.destroy()
        work.destroy()
        if not max(residuals) <= 100 * self.tolerance * max(1.0, *np.abs(values)):
            raise SolveError(
                f"the eigensolver reported convergence, but the residual is {max(residuals):.1e}. "
                "H is not Hermitian; check the -eps options."
            )
        return np.array(values), amplitudes, np.array(residuals)

    def sweeps(self, shift: float) -> Sweeps:
        """The preconditioner, made anew only if g or the binding energy has moved."""
        g, depth = self.hamiltonian.couplings["g"], self._bare_energy - shift
        kept = self._sweeps
        if kept is None or abs(kept.g - g) > 0.003 * g or abs(depth - self._sweeps_depth) > 0.02:
            self._sweeps = kept = Sweeps(self.hamiltonian, shift)
            self._sweeps_depth = depth
        return kept

    def _read_bare(self, local: np.ndarray) -> complex:
        comm = self.hamiltonian.basis.comm
        return complex(comm.bcast(local[0] if comm.rank == 0 else None))

    def _estimate(self, residual: Any) -> float:
        """Set `eigenvalue` and `residual` from `vector`, and return the residual's norm."""
        x = self.vector
        x.normalize()
        self.hamiltonian.matrix.mult(x, residual)
        # As H = H^T, the quotient without conjugation is good to second order. Its denominator
        # can vanish far from the solution, or for one of a complex pair.
        square = x.tDot(x)
        self.eigenvalue = x.tDot(residual) / square if abs(square) > 0.5 else residual.dot(x)
        residual.axpy(-self.eigenvalue, x)
        return residual.norm()

    def _relax(self, tolerance: float) -> bool:
        """Correct the vector by sweeps alone. Says whether that converged, and did so quickly.

        The sweeps approximate H - eigenvalue on the states with bosons by a positive operator,
        so they diverge if one of those states lies lower.
        """
        work, previous = self.vector.duplicate(), np.inf
        while True:
            norm = self._estimate(work)
            sweeps = self.sweeps(self.eigenvalue.real)
            if norm <= tolerance or not norm < 0.6 * previous or sweeps.gap < SAFE_GAP:
                work.destroy()
                return norm <= tolerance and sweeps.gap >= SAFE_GAP
            self.monitor.tick(f"sweep {self.iterations}: residual {norm:.1e}")
            if self.monitor.stop_requested():
                raise Interrupted
            sweeps.solve(work.array[:, None], work.array[:, None], pin_bare=True)
            self.vector.axpy(-1, work)
            self.iterations, previous = self.iterations + 1, norm

    def _by_slepc(self, method: str, nev: int, tolerance: float) -> list[tuple[complex, Any]]:
        """Solve, keep the lowest pair, and return the others."""
        stopped = False

        def watch(eps: Any, iteration: int, converged: int, values: Any, errors: Any) -> None:
            nonlocal stopped
            if converged < len(errors):
                self.monitor.tick(f"iteration {iteration}: residual {errors[converged]:.1e}")
            if self.monitor.stop_requested():
                stopped = True
                eps.setTolerances(1e100)  # SLEPc hands over only what it takes to be converged

        try:
            eps = self._configured(method, nev, tolerance)
            eps.setMonitor(watch)
            eps.solve()
        except PETSc.Error as error:
            if not any(name.startswith(("eps_", "st_", "bv_", "ds_")) for name in self.options):
                raise
            cause = str(error).splitlines()[-1].partition("] ")[2]
            raise InputError(f"SLEPc refuses these -eps or -st options: {cause}") from error
        self.iterations += eps.getIterationNumber()
        found = eps.getConverged()
        pairs = [
            (eps.getEigenpair(i, vector := self.vector.duplicate() if i else self.vector), vector)
            for i in range(min(found, nev))
        ]
        eps.destroy()
        if pairs:
            self.eigenvalue = pairs[0][0]
        if stopped:
            raise Interrupted
        if found < nev:
            raise SolveError(
                f"the eigensolver ({method}) found {found} of {nev} eigenpairs in "
                f"{self.iterations} iterations at g = {self.hamiltonian.couplings['g']:.6g}. "
                "Raise -eps_max_it or -eps_ncv, or try -eps_type krylovschur."
            )
        return pairs[1:]

    def _configured(self, method: str, nev: int, tolerance: float) -> Any:
        matrix, davidson = self.hamiltonian.matrix, method in ("gd", "jd")
        eps = SLEPc.EPS().create(self.hamiltonian.basis.comm)
        eps.setOperators(matrix)
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.setType("krylovschur" if method == "lean" else method)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
        eps.setConvergenceTest(SLEPc.EPS.Conv.ABS)
        eps.setTolerances(tolerance, MAX_ITERATIONS)
        if method not in ("lean", "lapack"):
            work = self.vector.duplicate()
            self._estimate(work)
            work.destroy()
        if self.options.get("st_type") in ("sinvert", "cayley"):
            eps.setTarget(self.eigenvalue.real - 0.1)
            eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        size = subspace_size(method, nev, self.options)
        if davidson:
            sweeps = self.sweeps(self.eigenvalue.real)
            # The default extraction is harmonic about zero, which favours the wrong end of a
            # spectrum that reaches below zero.
            eps.setExtraction(SLEPc.EPS.Extraction.RITZ)
            transform = eps.getST()
            transform.setType("precond")
            transform.setPreconditionerMat(matrix)
            preconditioner = transform.getKSP().getPC()
            preconditioner.setType("python")
            preconditioner.setPythonContext(_Preconditioner(sweeps))
            if nev == 1 and sweeps.gap < SAFE_GAP and "eps_ncv" not in self.options:
                size = min(subspace_size(method, 2, {}), matrix.getSize()[0] - 2)
        if method == "gd":
            # With one vector in its basis, SLEPc 3.18 fails on convergence. The extra start
            # vectors are random, and bring in the states that the first one lacks.
            kept = max(2, size // 3)
            eps.setGDRestart(kept, int(size > 6))
            eps.setGDInitialSize(kept)
            eps.setGDBlockSize(min(nev, 2))
        eps.setDimensions(nev, size if method in ("gd", "lean") else None)
        if self.final:
            eps.setFromOptions()
            eps.setTolerances(tolerance)
        eps.setInitialSpace([self.vector])
        return eps


class _Preconditioner:
    """The callback of a PETSc Python preconditioner."""

    def __init__(self, sweeps: Sweeps) -> None:
        self.sweeps = sweeps

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        self.sweeps.solve(x.array_r[:, None], y.array[:, None], pin_bare=False)
