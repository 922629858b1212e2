"""The dressed fermion's amplitudes in any states, rebuilt from the lower sectors."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lcmpi.quadrature.crossing import Crossing
from lcmpi.quadrature.propagator import Propagator
from lcmpi.quadrature.theory import FockStates, Theory, scaled
from lcmpi.quadrature.two_bosons import LowSectors
from lcmpi.runtime.collective import on_all
from lcmpi.runtime.types import Comm


class Amplitudes(NamedTuple):
    """A sector's amplitude is a sum over the orders in which its n bosons can be emitted.

    So the sum over one order's conjugate times the whole is the sum over |whole|^2 / n!. That
    order's peaks are those that `Coordinates.emitted` resolves.
    """

    in_order: np.ndarray
    whole: np.ndarray
    exchanged: np.ndarray  # the part of the whole in which the last boson is not emitted last


@dataclass(frozen=True, eq=False)
class DressedState:
    """The state with at most so many `bosons`. With three it has the last two fields."""

    theory: Theory
    bosons: int
    energy: float
    low: LowSectors
    comm: Comm
    propagator: Propagator | None = None
    crossing: Crossing | None = None

    def amplitudes(self, states: FockStates) -> Amplitudes:
        """In states of any one sector. Collective."""
        if not states.bosons:
            amplitude = self.low.bare[:, None].repeat(len(states), axis=1)
            return Amplitudes(amplitude, amplitude, 0 * amplitude)
        if len(states.bosons) == 1:
            amplitude = on_all(self.comm, lambda: self.low.one_boson(states))
            return Amplitudes(amplitude, amplitude, 0 * amplitude)
        chosen = list(combinations(range(len(states.bosons)), 2))
        pairs = FockStates.joined([states.keeping(*two) for two in chosen])
        crossed = self.crossed(pairs)

        def rebuild() -> Amplitudes:
            alone = [self.low.one_boson(states.keeping(i)) for i in range(len(states.bosons))]
            lower = [np.concatenate([alone[i] for i in each], -1) for each in zip(*chosen, strict=True)]
            sources = emissions(self.theory, pairs, lower)
            first, second = self.propagated(pairs, sources if crossed is None else sources + crossed)
            of_pairs = Amplitudes(first, first + second, second)
            return of_pairs if len(chosen) == 1 else self._three_bosons(states, of_pairs)

        return on_all(self.comm, rebuild)

    def crossed(self, pairs: FockStates) -> np.ndarray | None:
        """What the third boson adds to each of the `emissions`, if there is one. Collective."""
        if self.crossing is None:
            return None
        first, second = np.split(
            self.crossing.at(FockStates.joined([pairs, pairs.keeping(1, 0)])), 2, -1
        )
        return np.array([first, second.swapaxes(0, 1)])

    def propagated(self, pairs: FockStates, sources: np.ndarray) -> np.ndarray:
        """Each source over the two-boson denominator."""
        if self.propagator is None:
            return sources * (1 / (self.theory.energy(pairs) - self.energy))
        return self.propagator(pairs, sources)

    def _three_bosons(self, states: FockStates, of_pairs: Amplitudes) -> Amplitudes:
        theory = self.theory
        inverse = -1 / (theory.energy(states) - self.energy)
        in_order, whole = (np.split(each, 3, axis=-1) for each in of_pairs[:2])
        first, direct = theory.emit(states, 2, np.array([in_order[0], whole[0]])) * inverse
        exchanged = (theory.emit(states, 1, whole[1]) + theory.emit(states, 0, whole[2])) * inverse
        return Amplitudes(first, direct + exchanged, exchanged)


def emissions(theory: Theory, pairs: FockStates, alone: Sequence[np.ndarray]) -> np.ndarray:
    """-v psi, if the second boson is emitted last and if the first one is.

    `alone` has psi for the first boson without the second, and for the second without the first.
    """
    return np.array([theory.emit(pairs, 1 - i, scaled(psi, -1)) for i, psi in enumerate(alone)])
