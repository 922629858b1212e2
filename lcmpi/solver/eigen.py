"""Follows the eigenpair of smallest real part through a fit, by the cheapest method that works."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lcmpi.errors import Interrupted, SolveError
from lcmpi.hamiltonian.operator import Hamiltonian
from lcmpi.hamiltonian.sweeps import Sweeps
from lcmpi.runtime.monitor import Monitor
from lcmpi.runtime.stack import petsc_options
from lcmpi.solver.methods import chosen_tolerance, method_for
from lcmpi.solver.slepc import (
    Outcome,
    Precondition,
    Request,
    is_accurate,
    lowest_pair,
    residual_norms,
)

TOLERANCE = 1e-11  # on |H psi - lambda psi|, for |psi| = 1 and masses of order one
SAFE_GAP = 0.3  # with less room above the eigenvalue, another state may lie below it


class Eigensolver:
    """The lowest state of a Hamiltonian whose couplings change. All methods are collective.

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
        return chosen_tolerance(self.options) or TOLERANCE * max(1.0, abs(self._bare_energy) / 10)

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
        self.method = method = method_for(self.hamiltonian.basis.rows, 1, self.options)
        if self._relax(tolerance, sweep=method == "lean") and method in ("lean", "gd"):
            return
        if method == "lapack" or "eps_type" in self.options:
            if not self._is_isolated():
                self._add_noise()
            self._require(self._by_slepc(method, tolerance))
            return
        if self._is_isolated():
            if method == "lean":
                self._reserve("gd")
            if self._by_slepc("gd", tolerance).converged and self._is_isolated():
                return
        self._require(self._last_resort(tolerance))

    def finish(self, nev: int) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
        """The eigenvalues, local amplitudes and recomputed residuals of the lowest `nev` states."""
        lowest, values, vectors = self.eigenvalue, [self.eigenvalue], [self.vector]
        # A solver of the user's choice may have settled on a state that is not the lowest.
        if nev > 1 or ("eps_type" in self.options and not self._is_isolated()):
            values, vectors = self._levels(nev)
        elif self.method == "lean":
            if not self._by_slepc("lean", self.tolerance).converged:
                self._require(self._last_resort(self.tolerance))
            values = [self.eigenvalue]
        if abs(self.eigenvalue.real - lowest.real) > 1e3 * self.tolerance:
            raise SolveError(
                f"the fit followed the state at M2 = {lowest.real:.6g}, but the lowest is at "
                f"{self.eigenvalue.real:.6g}; try -eps_type krylovschur"
            )
        residuals = residual_norms(self.hamiltonian.matrix, values, vectors)
        if not is_accurate(residuals, values, self.tolerance):
            raise SolveError(
                f"the eigensolver reported convergence, but the residual is {max(residuals):.1e}. "
                "Check the -eps options."
            )
        amplitudes = []
        for vector in vectors:
            vector.normalize()
            bare = self._read_bare(vector.array_r)
            amplitudes.append(vector.array_r * (abs(bare) / bare if abs(bare) > 1e-9 else 1))
            vector.destroy()
        return np.array(values), amplitudes, residuals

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
        comm = self.hamiltonian.basis.comm
        quotient = x.tDot(residual) / square if comm.bcast(abs(square) > 0.5) else residual.dot(x)
        self.eigenvalue = comm.bcast(quotient)
        residual.axpy(-self.eigenvalue, x)
        return comm.bcast(residual.norm())

    def _is_isolated(self) -> bool:
        """Whether every state with bosons lies well above the eigenvalue, by its self-energy."""
        return self.sweeps(self.eigenvalue.real).gap >= SAFE_GAP

    def _relax(self, tolerance: float, sweep: bool) -> bool:
        """Whether the vector is converged, after sweeping if `sweep` for as long as that is quick.

        The sweeps approximate H - eigenvalue on the states with bosons by a positive operator,
        so they diverge if one of those states lies lower.
        """
        work, previous = self.vector.duplicate(), np.inf
        while True:
            norm, isolated = self._estimate(work), self._is_isolated()
            if not (sweep and isolated and tolerance < norm < 0.6 * previous):
                work.destroy()
                return isolated and norm <= tolerance
            self.monitor.tick(f"sweep {self.iterations}: residual {norm:.1e}")
            if self.monitor.stop_requested():
                raise Interrupted
            field = work.array[:, None]
            self.sweeps(self.eigenvalue.real).solve(field, field, pin_bare=True)
            self.vector.axpy(-1, work)
            self.iterations, previous = self.iterations + 1, norm

    def _preconditioner(self) -> Precondition:
        sweeps = self.sweeps(self.eigenvalue.real)
        return lambda x, out: sweeps.solve(x[:, None], out[:, None], pin_bare=False)

    def _levels(self, nev: int) -> tuple[list[complex], list[Any]]:
        """The lowest `nev` pairs. `vector` is used up."""
        from lcmpi.solver.levels import lowest_levels

        levels = lowest_levels(
            self.hamiltonian.matrix,
            self.vector,
            nev,
            self.tolerance,
            self._preconditioner(),
            self.options,
            self.monitor,
            suited=self._is_isolated(),
            reserve=self._reserve,
        )
        self.vector.destroy()
        self.method, self.eigenvalue = levels.method, levels.values[0]
        return levels.values, levels.vectors

    def _by_slepc(self, method: str, tolerance: float) -> Outcome:
        self.method = method
        request = Request(method, 1, tolerance, self._preconditioner(), self.options, self.monitor)
        outcome = lowest_pair(self.hamiltonian.matrix, self.vector, self.eigenvalue.real, request)
        self.iterations += outcome.iterations
        self.eigenvalue = self.eigenvalue if outcome.value is None else outcome.value
        if not outcome.converged and self.monitor.stop_requested():
            raise Interrupted
        return outcome

    def _last_resort(self, tolerance: float) -> Outcome:
        """Krylov-Schur is slow here, but it needs no preconditioner to suit the problem."""
        self._reserve("krylovschur")
        self._add_noise()
        return self._by_slepc("krylovschur", tolerance)

    def _add_noise(self) -> None:
        """No state may be missing from the start."""
        noise = np.random.default_rng(self.hamiltonian.basis.comm.rank)
        size = 0.01 / self.hamiltonian.basis.rows**0.5
        self.vector.array[:] += size * noise.standard_normal(self.hamiltonian.basis.local_rows)

    def _require(self, outcome: Outcome) -> None:
        if not outcome.converged:
            raise SolveError(
                f"the eigensolver ({self.method}) did not converge in {outcome.iterations} "
                f"iterations at g = {self.hamiltonian.couplings['g']:.6g}. "
                "Raise -eps_max_it or -eps_ncv."
            )
