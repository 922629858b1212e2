"""Observes all the states of a fit on one rule, with only one pass over that rule.

Only the first state that is observed, the *anchor*, is summed in full. A fit starts from a coarser
rule's root, and so moves the state by about that rule's error. A later state therefore gets the
anchor's sums, plus their change as a rough rule gives it. This neglects the rough rule's error in
that change, a few per cent of it. The change is itself a part of the step from rule to rule, which
is the least error that a number gets.

If each sector has its own couplings, every sum is a `QuadraticForm` in the bare amplitudes. The
first rule's form then serves that rule's whole fit, and takes the rough rule's place on later ones.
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

Terms = list[tuple[float, Observer]]  # a state's sums are those of these others, times the weights


class QuadraticForm:
    """The sums of all states that differ from an observed one only in the bare couplings.

    Their amplitudes with a boson are linear in the bare ones. So a few *probe* states fix each sum:
    three if there is a Pauli-Villars fermion, and otherwise the observed one alone. It solves the
    `equations`. Methods are collective.
    """

    def __init__(self, observer: Observer, equations: Equations, progress: Progress) -> None:
        self._observer, self._equations, self._progress = observer, equations, progress
        # The probes have more or less of one Pauli-Villars kind, or more of two.
        own = observer.wave.low.kinds
        steps = np.eye(len(own))[1:]
        pairs = [first + second for first, second in combinations(steps, 2)]
        self._kinds = own + np.array([0 * own, *steps, *-steps, *pairs])

    def terms(self, wave: DressedState) -> Terms:
        """Those of a state on any rule. There are none if the form does not hold for it."""
        if not (wave.theory.has_mirror and self._observer.has_operators_of(wave)):
            return []
        same_nodes = Equations(self._equations.mesh.for_theory(wave.theory), wave.energy, wave.comm)
        if (mixture := same_nodes.mixture_of(self._equations)) is None:
            return []
        kinds = mixture @ wave.low.kinds
        upper = np.triu_indices(len(kinds))
        of_probes = np.transpose([np.outer(each, each)[upper] for each in self._kinds])
        weights = wave.comm.bcast(np.linalg.solve(of_probes, np.outer(kinds, kinds)[upper]))
        return [*zip(weights, self._probes, strict=True)]

    @cached_property
    def _probes(self) -> list[Observer]:
        wave, lows = self._observer.wave, map(self._equations.with_kinds, self._kinds[1:])
        return [self._observer, *(Observer(replace(wave, low=low), self._progress) for low in lows)]


class Anchor:
    """A state that is summed in full, and its `equations`. Methods are collective.

    `form` is a coarser rule's if one is given, until a state lies so far off that it needs the
    anchor's own.
    """

    def __init__(
        self,
        wave: DressedState,
        equations: Equations,
        form: QuadraticForm | None,
        progress: Progress,
    ) -> None:
        self._wave, self._progress = wave, progress
        self.observer = Observer(wave, progress)
        self._own_form = QuadraticForm(self.observer, equations, progress)
        self.form = form or self._own_form

    def observer_of(self, wave: DressedState) -> Observer | None:
        """For another state of the fit, unless that needs a pass of its own."""
        if wave.bosons == 3 or wave.energy != self._wave.energy:
            return None
        terms = self._by_coarser_form(wave) or self._by_own_form(wave) or self._by_rough_rule(wave)
        return CombinedObserver(wave, terms, self._progress) if terms else None

    def _by_coarser_form(self, wave: DressedState) -> Terms:
        if self.form is self._own_form or not self._is_near(wave):
            return []
        return self._changed(self._in_coarser_form, self.form.terms(wave))

    def _by_own_form(self, wave: DressedState) -> Terms:
        if terms := self._own_form.terms(wave):
            self.form = self._own_form
        return terms

    def _by_rough_rule(self, wave: DressedState) -> Terms:
        if wave.bosons < 2 or len(wave.low.mesh) < LEAST_NODES or not self._is_near(wave):
            return []
        return self._changed(self._on_rough_rule, _roughly(wave, self._progress))

    def _changed(self, before: Terms, after: Terms) -> Terms:
        if not (before and after):
            return []
        return [(1.0, self.observer), *after, *((-weight, each) for weight, each in before)]

    @cached_property
    def _in_coarser_form(self) -> Terms:
        return self.form.terms(self._wave)

    @cached_property
    def _on_rough_rule(self) -> Terms:
        return _roughly(self._wave, self._progress)

    def _is_near(self, wave: DressedState) -> bool:
        ours = wave.theory.couplings.bare
        return all(
            abs(ours[name] - value) <= NEAR * (value if name == "g" else min(abs(value), 1))
            for name, value in self._wave.theory.couplings.bare.items()
        )


def _roughly(wave: DressedState, progress: Progress) -> Terms:
    mesh = wave.low.mesh
    mesh = replace(mesh, inner=mesh.inner._replace(two_bosons=ROUGH, overlaps=ROUGH))
    return [(1.0, Observer(replace(wave, low=replace(wave.low, mesh=mesh)), progress))]
