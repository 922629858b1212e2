"""An approximate inverse of H - shift: one sweep down the sectors and one up.

H is block tridiagonal in boson count, so eliminating the sectors from the top factorises it as
(P + g L^T) P^-1 (P + g L). Keeping only the diagonal of each Schur complement P gives every state
its self-energy, and neglects only the exchange of one boson for another. Ranks swap ghosts at each
sector, so the result does not depend on how many ranks there are.
"""

from dataclasses import replace

import numpy as np

from lcmpi.hamiltonian.operator import Hamiltonian

MIN_PIVOT = 0.25  # a smaller pivot would amplify the neglected terms


class Sweeps:
    """The factorisation for one Hamiltonian. All methods are collective."""

    def __init__(self, hamiltonian: Hamiltonian, shift: float) -> None:
        self.hamiltonian, self.g = hamiltonian, hamiltonian.couplings["g"]
        basis = hamiltonian.basis
        self.inverse_pivots = np.empty(basis.local_rows, dtype=np.float32)
        lowest = np.inf
        for bosons, sector in reversed(list(enumerate(basis.sectors))):
            pivots = hamiltonian.diagonal[sector.rows] - shift
            if bosons < len(hamiltonian.links):
                links = hamiltonian.links[bosons]
                above = self.inverse_pivots[links.above.rows, None].astype(complex)
                squared = replace(links, values=links.values**2)
                pivots = squared.absorb(above, -(self.g**2), pivots[:, None]).real[:, 0]
            if bosons:
                lowest = min(lowest, pivots.min(initial=np.inf))
            self.inverse_pivots[sector.rows] = 1 / np.maximum(pivots, MIN_PIVOT)
        # How far above `shift` the states with bosons lie, each with its self-energy.
        self.gap = min(basis.comm.allgather(lowest))

    def solve(self, field: np.ndarray, out: np.ndarray, pin_bare: bool) -> None:
        """out = (H - shift)^-1 field, roughly. `pin_bare` leaves the bare state out."""
        scales, top = self.inverse_pivots[:, None], self.hamiltonian.basis.sectors[-1].rows
        np.multiply(field[top], scales[top], out=out[top])
        for links in reversed(self.hamiltonian.links[pin_bare:]):
            rows = links.below.rows
            reduced = links.absorb(out[links.above.rows], -self.g, field[rows])
            np.multiply(reduced, scales[rows], out=out[rows])
        if pin_bare:
            out[self.hamiltonian.basis.sectors[0].rows] = 0
        self.extend(out, int(pin_bare))

    def extend(self, field: np.ndarray, bosons: int) -> None:
        """Add to each sector above `bosons` what the sector below it emits."""
        for links in self.hamiltonian.links[bosons:]:
            rows = links.above.rows
            links.emit(field[links.below.rows], -self.g, field[rows], self.inverse_pivots[rows])
