"""Converges the dressed fermion by sweeps alone, where it lies well below all other states."""

import math

import numpy as np

from lcmpi.errors import Interrupted
from lcmpi.hamiltonian.operator import Hamiltonian
from lcmpi.hamiltonian.pivots import Pivots
from lcmpi.hamiltonian.sweeps import Progress, Sweeps
from lcmpi.runtime.monitor import Monitor

SAFE_GAP = 0.3  # with less room above the eigenvalue, another state may lie below it
SLOWEST_RATE = 0.6  # of the residual, from sweep to sweep
LEAST_SQUARE = 0.01  # of psi^T psi over |psi|^2, for the eigenvalue's estimate to be trusted


class Relaxation:
    """The sweeps of one field, and the pivots that they share with SLEPc. All is collective."""

    def __init__(self, hamiltonian: Hamiltonian, monitor: Monitor) -> None:
        self.hamiltonian, self.monitor = hamiltonian, monitor
        self.eigenvalue, self.count = 0j, 0
        self._sweeps: Sweeps | None = None
        self._links: object = None  # those whose emissions the sweeps hold
        self._pivots: Pivots | None = None
        self._pivots_depth, self._rate = 0.0, 0.5

    @property
    def bare_energy(self) -> float:
        return self.hamiltonian.basis.comm.bcast(self.hamiltonian.energies[:1, 0].sum())

    def pivots(self, shift: float) -> Pivots:
        """Made anew only if g or the binding energy has moved."""
        g, depth, kept = self.hamiltonian.couplings["g"], self.bare_energy - shift, self._pivots
        if kept is None or abs(kept.g - g) > 0.003 * g or abs(depth - self._pivots_depth) > 0.02:
            self._pivots = kept = None  # so that two sets are never held
            self._pivots = kept = Pivots(self.hamiltonian, shift)
            self._pivots_depth = depth
        return kept

    def is_isolated(self, eigenvalue: complex) -> bool:
        """Whether every other state lies well above the eigenvalue, by its self-energy."""
        return self.pivots(eigenvalue.real).gap >= SAFE_GAP

    def take(self, field: np.ndarray, bosons: int, shift: float) -> None:
        """Work on this field from now on, filling its sectors above `bosons`."""
        self._sweeps = None
        self._sweeps = Sweeps(self.hamiltonian, self.hamiltonian.layout, field)
        self._links, self.eigenvalue = self.hamiltonian.links, complex(shift)
        self._sweeps.extend(self.pivots(shift), bosons)

    def release(self, pivots: bool = False) -> None:
        """Forget the field, and perhaps the pivots."""
        self._sweeps, self._pivots = None, None if pivots else self._pivots
        self.hamiltonian.links[0].scratch.clear()

    def scale(self, field: np.ndarray, ratio: float) -> None:
        """Multiply the sector with b bosons by ratio^b."""
        held = self._sweeps is not None and self._sweeps.field is field
        for bosons, sector in enumerate(self.hamiltonian.basis.sectors[1:], start=1):
            field[sector.rows] *= ratio**bosons
            if held and self._sweeps is not None:
                self._sweeps.emitted[sector.rows] *= ratio ** (bosons - 1)

    def estimate(self, field: np.ndarray, shift: float) -> Progress:
        """Set `eigenvalue` from a field, or to `shift` if the field says too little."""
        top = len(self.hamiltonian.links)
        sweeps = self._sweeps
        if sweeps is None or sweeps.field is not field:
            self._sweeps = sweeps = Sweeps(self.hamiltonian, self.hamiltonian.layout, field)
            self._links = None
        pivots = self._pivots or self.pivots(shift)  # no correction is made, so any will do
        fresh = self._links is self.hamiltonian.links
        progress = sweeps.measure(pivots) if fresh else sweeps.extend(pivots, top)
        self._links, self.eigenvalue = self.hamiltonian.links, complex(shift)
        self._read(progress)
        return progress

    def converge(self, field: np.ndarray, shift: float, tolerance: float) -> bool:
        """Sweep for as long as that is quick, and say whether the field has converged.

        The sweeps approximate H - eigenvalue by a positive operator on all states but the bare
        one, so they diverge if one of those lies lower.
        """
        progress, norms, expected = self.estimate(field, shift), list[float](), math.inf
        while self._sweeps and self._read(progress) and self.is_isolated(self.eigenvalue):
            if expected <= tolerance:
                return True
            if len(norms) > 2 and not norms[-1] < SLOWEST_RATE**2 * norms[-3]:
                break
            self.monitor.tick(f"sweep {self.count}: residual {norms[-1] if norms else 1:.1e}")
            if self.monitor.stop_requested():
                raise Interrupted
            progress = self._sweeps.sweep(self.pivots(self.eigenvalue.real), self.eigenvalue)
            norms.append(progress.residual / progress.norm)
            self.count += 1
            if len(norms) > 1 and norms[-1] > 1e-14:
                rate = norms[-1] / norms[-2]
                self._rate = rate if len(norms) == 2 else max(rate, (rate + self._rate) / 2)
            expected = norms[-1] * min(1.0, max(0.05, 2 * self._rate))  # after this sweep
        return False

    def _read(self, progress: Progress) -> bool:
        """As H = H^T, the quotient without conjugation is good to second order.

        Its denominator can vanish far from the solution, or for one of a complex pair.
        """
        if usable := abs(progress.square) > LEAST_SQUARE * progress.norm**2:
            self.eigenvalue = progress.energy / progress.square
        return usable
