"""Observes the nearly equal states of one fit, with only one pass over a fine rule.

A fit on a fine rule starts from a coarser rule's root, and so moves the state by about that rule's
error. Only its first state is summed in full. Any later one gets those sums, plus the change of the
sums on a rough rule. This neglects the rough rule's error in that change, a few per cent of it. The
change is itself a part of the step from rule to rule, which is the least error that a number gets.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lcmpi.problem.table import formulas
from lcmpi.quadrature.convergence.uncertainties import CURVES, Numbers
from lcmpi.quadrature.equations.mesh import Rule
from lcmpi.quadrature.equations.wave import DressedState
from lcmpi.quadrature.integrals.observables import Observer
from lcmpi.runtime.collective import Progress

ROUGH = Rule(6, 5, 3), Rule(5, 5, 2)
LEAST_NODES = 90  # with fewer, a pass in full costs little more than two rough ones
NEAR = 0.03  # the largest change of a coupling: relative, and for a mass at most this absolutely


class NearbyObserver:
    """Reads numbers off one state after another. Methods are collective."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._in_full: Observer | None = None
        self._rough: dict[Observer, Observer] = {}  # of that state and of the latest

    def read(self, observer: Observer, numbers_of: Callable[[Observer], Numbers]) -> Numbers:
        """What `numbers_of(observer)` would give."""
        if self._in_full is None or not _is_near(observer.wave, self._in_full.wave):
            self._in_full = observer
        if observer is self._in_full:
            return numbers_of(observer)
        self._rough = {
            each: self._rough.get(each) or Observer(_on_rough_rule(each.wave), self._progress)
            for each in (self._in_full, observer)
        }
        full, before, after = map(numbers_of, [self._in_full, *self._rough.values()])
        found = {name: full[name] + (after[name] - before[name]) for name in full}
        if any((np.isnan(found[name]) != np.isnan(full[name])).any() for name in full):
            self._in_full = observer  # the rough rule is too rough for some number to have a value
            return numbers_of(observer)
        return found | _by_formula(observer, found)


def _is_near(wave: DressedState, other: DressedState) -> bool:
    """Whether two states with two bosons are so alike, on so fine a rule, that this pays."""
    if wave.bosons != 2 or len(wave.low.mesh) < LEAST_NODES or wave.energy != other.energy:
        return False
    ours, theirs = wave.theory.couplings.bare, other.theory.couplings.bare
    return all(
        abs(ours[name] - value) <= NEAR * (value if name == "g" else min(abs(value), 1))
        for name, value in theirs.items()
    )


def _on_rough_rule(wave: DressedState) -> DressedState:
    mesh = replace(wave.low.mesh, sums=ROUGH)
    return replace(wave, low=replace(wave.low, mesh=mesh))


def _by_formula(observer: Observer, numbers: Numbers) -> Numbers:
    """The formulas among these numbers, so that they hold exactly between the others."""
    wave, table = observer.wave, {n: each for n, each in observer.table.items() if n in numbers}
    known = {name: float(each[0]) for name, each in numbers.items() if name not in CURVES}
    exact = formulas(table, known | dict(wave.theory.couplings) | {"M2": wave.energy})
    return {name: np.full_like(numbers[name], v) for name, v in wave.comm.bcast(exact).items()}
