"""Follows the eigenpair of smallest real part through a fit. `methods` says by what means."""

from collections.abc import Callable

import numpy as np

from lcmpi.eigen.choice import NEED_A_GAP, TOLERANCE, chosen_tolerance, methods_for
from lcmpi.eigen.gauss_seidel import Relaxation
from lcmpi.eigen.slepc import Precondition, Request, lowest_pair
from lcmpi.eigen.wave import Wave
from lcmpi.errors import Interrupted, SolveError
from lcmpi.hamiltonian import vectors
from lcmpi.hamiltonian.operator import Hamiltonian
from lcmpi.hamiltonian.sweeps import approximate_solve
from lcmpi.runtime.memory import give_back
from lcmpi.runtime.monitor import Monitor
from lcmpi.runtime.stack import petsc_options
from lcmpi.runtime.types import Vec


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
        self.reserve = reserve
        self.options = petsc_options() if final else {}
        self.methods = methods_for(hamiltonian.basis.matrix_size[1], self.options, final)
        self.method = self.methods[0]  # the one that found the present state
        self.wave, self.eigenvalue, self.iterations = Wave(hamiltonian, []), 0j, 0
        self._relaxation = Relaxation(hamiltonian, monitor)
        self._scale, self._is_started = 1.0, False

    @property
    def tolerance(self) -> float:
        """The residual to which a result is converged."""
        return chosen_tolerance(self.options) or TOLERANCE * self._scale

    @property
    def is_isolated(self) -> bool:
        return self._relaxation.is_isolated(self.eigenvalue)

    def start_from(self, low: np.ndarray | None, bosons: int, eigenvalue: float | None) -> None:
        """Start from amplitudes on the sectors up to `bosons`, or from the bare fermion."""
        basis, layout = self.hamiltonian.basis, self.hamiltonian.layout
        self.wave = Wave(self.hamiltonian, [field := np.zeros((basis.local_rows, layout.size))])
        if low is None or eigenvalue is None:
            field[basis.sectors[0].rows, 0], bosons = 1, 0
            lowest = self.hamiltonian.energies.min(initial=np.inf)
            eigenvalue = min(basis.comm.allgather(lowest)) - 0.5
        else:
            field[: len(low)] = vectors.to_field(basis.truncated(bosons), layout, low)
        self._relaxation.take(field, bosons, eigenvalue)
        self.eigenvalue, self._is_started = complex(eigenvalue), True
        self._scale = max(1.0, abs(self._relaxation.bare_energy) / 10)

    def forget(self) -> None:
        """Let the next solve start from the bare fermion."""
        self._is_started = False

    def move_to(self, couplings: dict[str, float]) -> None:
        """Change the couplings. To first order, the sector with b bosons scales as g^b."""
        hamiltonian, old = self.hamiltonian, self.hamiltonian.couplings
        if any(couplings[name] != old[name] for name in hamiltonian.terms.habits.couplings):
            hamiltonian.destroy()  # a new matrix takes less memory than a change of this one
        hamiltonian.set_couplings(**couplings)
        self._scale = max(1.0, abs(self._relaxation.bare_energy) / 10)
        if old["g"] and old["g"] != couplings["g"]:
            for part in self.wave.parts:  # the energy denominators grow with g too
                self._relaxation.scale(part, (couplings["g"] / old["g"]) ** 0.9)

    def solve(self, tolerance: float) -> None:
        """Bring `wave` and `eigenvalue` to the lowest state."""
        if not self._is_started:
            self.start_from(None, 0, None)
        self.iterations = 0
        self._try(self.methods, tolerance)

    def confirm(self) -> None:
        """Have SLEPc accept, on the matrix, a state that the sweeps have converged."""
        if self.method == "lean" and not self._by_slepc("lean", self.tolerance):
            swept = self._by_sweeps(self.tolerance / 10)
            if not (swept and self._by_slepc("lean", self.tolerance)):
                self._try(self.methods[1:], self.tolerance)

    def release(self) -> None:
        """Free all but the wave."""
        self._relaxation.release(pivots=True)

    def preconditioner(self) -> Precondition:
        """One sweep, on the matrix's rows."""
        hamiltonian, pivots = self.hamiltonian, self._relaxation.pivots(self.eigenvalue.real)
        basis, layout = hamiltonian.basis, hamiltonian.layout

        def precondition(x: np.ndarray, out: np.ndarray) -> None:
            out[:] = 0
            for part in range(vectors.part_count(layout)):
                source = vectors.part_of_vector(basis, layout, x, part)
                field = approximate_solve(hamiltonian, layout, pivots, source)
                vectors.add_to_vector(basis, layout, field, part, out)

        return precondition

    def _try(self, methods: tuple[str, ...], tolerance: float) -> None:
        """The first of these methods that suits the problem, and converges."""
        if methods[0] != "lean" and self._is_converged(tolerance) and methods[0] == "gd":
            self.method = "gd"
            return
        for method in methods:
            needs_gap = method in NEED_A_GAP and method != methods[-1]
            if method == "lean":
                found = self._by_sweeps(tolerance)
            elif needs_gap and not self.is_isolated:
                continue
            else:
                if method != self.methods[0]:
                    self.reserve(method)
                found = self._by_slepc(method, tolerance, method != self.methods[0])
            if found and (not needs_gap or self.is_isolated):
                return
        raise SolveError(
            f"the eigensolver ({self.method}) did not converge in {self.iterations} "
            f"iterations at g = {self.hamiltonian.couplings['g']:.6g}. "
            "Raise -eps_max_it or -eps_ncv."
        )

    def _is_converged(self, tolerance: float) -> bool:
        """Whether the wave needs no more work. This also brings the eigenvalue up to date."""
        self._relaxation.estimate(self.wave.parts[0], self.eigenvalue.real)
        self.eigenvalue = self._relaxation.eigenvalue
        return self.is_isolated and self.wave.residual(self.eigenvalue) <= tolerance

    def _by_sweeps(self, tolerance: float) -> bool:
        self.method, relaxation, before = "lean", self._relaxation, self._relaxation.count
        del self.wave.parts[1:]
        try:
            return relaxation.converge(self.wave.parts[0], self.eigenvalue.real, tolerance)
        finally:
            self.eigenvalue = relaxation.eigenvalue
            self.iterations += relaxation.count - before

    def _by_slepc(self, method: str, tolerance: float, stepping_in: bool = False) -> bool:
        self.method, lean = method, method == "lean"
        # No state may be missing from the start, unless all are known to lie well above.
        noisy = not lean and (not self.is_isolated or (stepping_in and method != "gd"))
        make_room = self._make_room if lean else lambda: None
        precondition = None if lean else self.preconditioner()
        self._relaxation.release(pivots=lean)
        start, matrix = self.wave.vector(), self.hamiltonian.matrix
        if lean:  # at the peak of the run's memory, which neither of these need add to
            self.wave.parts.clear()
            self.hamiltonian.forget()
            make_room()
        elif noisy:
            _add_noise(start)
        request = Request(method, 1, tolerance, precondition, self.options, self.monitor)
        outcome = lowest_pair(matrix, start, self.eigenvalue.real, request, make_room)
        self.iterations += outcome.iterations
        self.eigenvalue, real = outcome.value, abs(outcome.value.imag) <= tolerance
        self.wave = Wave.of_vector(self.hamiltonian, outcome.vector, real or lean)
        outcome.vector.destroy()
        if not outcome.converged and self.monitor.stop_requested():
            raise Interrupted
        return outcome.converged

    def _make_room(self) -> None:
        self._relaxation.release(pivots=True)
        give_back()


def _add_noise(vector: Vec) -> None:
    noise = np.random.default_rng(vector.comm.rank).standard_normal(vector.getLocalSize())
    vector.array[:] += 0.01 / vector.getSize() ** 0.5 * noise
