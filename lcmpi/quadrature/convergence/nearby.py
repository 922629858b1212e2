"""Observes all the states of one fit, with only one pass over a fine rule.

Only the first state that is observed, the *anchor*, is summed in full. A later one's sums are a
linear combination of the anchor's and of a few others:

- If each sector has its own couplings, every amplitude with a boson is linear in the bare ones. So
  each sum is a quadratic form in those, which a few *probe* states fix for the whole fit.
- Otherwise it is the anchor's sum, plus that of the state less that of the anchor on a rough rule.

A fit on a fine rule starts from a coarser rule's root, and so moves the state by about that rule's
error. The probes can then be rough too. This neglects the rough rule's error in the change, a few
per cent of it. The change is itself a part of the step from rule to rule, which is the least error
that a number gets.
"""

from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np

from lcmpi.quadrature.equations.low_sectors import Equations
from lcmpi.quadrature.equations.mesh import Rule
from lcmpi.quadrature.equations.wave import DressedState
from lcmpi.quadrature.integrals.observables import CombinedObserver, Observer
from lcmpi.runtime.collective import Progress

ROUGH = Rule(6, 4, 3), Rule(4, 5, 2)  # for each of two bosons
LEAST_NODES = 60  # with fewer, a pass in full costs little more than a rough one
NEAR = 0.03  # the largest change of a coupling: relative, and for a mass at most this absolutely


class Anchor:
    """A state that is summed in full, and its `equations`. Methods are collective."""

    def __init__(self, wave: DressedState, equations: Equations, progress: Progress) -> None:
        self._wave, self._equations, self._progress = wave, equations, progress
        self.observer = Observer(wave, progress)

    def observer_of(self, wave: DressedState, equations: Equations) -> Observer | None:
        """For another state of the fit, unless that needs a pass of its own."""
        if wave.bosons == 3 or wave.energy != self._wave.energy:
            return None
        if self._is_fine and not self._is_near(wave):
            return None
        if (kinds := self._as_own_kinds(wave, equations)) is not None:
            terms = [*zip(self._weights_of_probes(kinds), self._probes, strict=True)]
        elif self._is_fine:
            terms = [(1.0, self.observer), (1.0, self._rough(wave)), (-1.0, self._rough_anchor)]
        else:
            return None
        return CombinedObserver(wave, terms, self._progress)

    @property
    def _is_fine(self) -> bool:
        return self._wave.bosons == 2 and len(self._wave.low.mesh) >= LEAST_NODES

    def _is_near(self, wave: DressedState) -> bool:
        ours = wave.theory.couplings.bare
        return all(
            abs(ours[name] - value) <= NEAR * (value if name == "g" else min(abs(value), 1))
            for name, value in self._wave.theory.couplings.bare.items()
        )

    def _as_own_kinds(self, wave: DressedState, equations: Equations) -> np.ndarray | None:
        """The amplitudes of the anchor's bare kinds that have the same bosons as this state."""
        if not (wave.theory.has_mirror and self.observer.has_operators_of(wave)):
            return None
        mixture = equations.mixture_of(self._equations)
        return None if mixture is None else mixture @ wave.low.kinds

    @cached_property
    def _kinds_of_probes(self) -> np.ndarray:
        """The anchor's, and those with more or less of one Pauli-Villars kind, or more of two."""
        own = self._wave.low.kinds
        steps = np.eye(len(own))[1:]
        pairs = [first + second for first, second in combinations(steps, 2)]
        return own + np.array([0 * own, *steps, *-steps, *pairs])

    @cached_property
    def _probes(self) -> list[Observer]:
        lows = map(self._equations.with_kinds, self._kinds_of_probes[1:])
        return [self.observer, *(self._rough(replace(self._wave, low=low)) for low in lows)]

    def _weights_of_probes(self, kinds: np.ndarray) -> list[float]:
        """With which any quadratic form's values at the probes add up to that at these kinds."""
        upper = np.triu_indices(len(kinds))
        products = np.transpose([np.outer(each, each)[upper] for each in self._kinds_of_probes])
        return self._wave.comm.bcast(np.linalg.solve(products, np.outer(kinds, kinds)[upper]))

    @cached_property
    def _rough_anchor(self) -> Observer:
        return self._rough(self._wave)

    def _rough(self, wave: DressedState) -> Observer:
        if self._is_fine:
            inner = wave.low.mesh.inner._replace(two_bosons=ROUGH, overlaps=ROUGH)
            wave = replace(wave, low=replace(wave.low, mesh=replace(wave.low.mesh, inner=inner)))
        return Observer(wave, self._progress)
