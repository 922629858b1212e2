"""Fits and measures a truncation on ever finer rules, until its errors meet the tolerance.

The third boson first acts at order g^6. So its effect is found as a difference between three and
two bosons on one rule, which can be coarse, and is added to the best values with two.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from lcmpi.fit import OutOfReach
from lcmpi.loading.problem import fixed_couplings
from lcmpi.quadrature import uncertainties
from lcmpi.quadrature.checks import CheckedModel
from lcmpi.quadrature.fitting import Fitted, Samples, Start
from lcmpi.quadrature.mesh import Rule
from lcmpi.quadrature.plan import FEWEST_RULES, RulePlan
from lcmpi.quadrature.sampling import SCRAMBLINGS
from lcmpi.quadrature.uncertainties import Budget, Numbers
from lcmpi.runtime.collective import Progress
from lcmpi.runtime.monitor import Monitor

# The fit's precision over the tolerance, by boson number. It leaves a miss of five times that.
PRECISIONS = {1: 2e-4, 2: 2e-4, 3: 2e-3}
BELOW_SHARE = 0.5  # of the tolerance, for the values with two bosons if a third is to be added
RULES_SHARE = 0.8  # of an allowed error, where sampling must have room beside the rules' error
MOST_SAMPLES = 2**16  # in each scrambling
PHI2_SAMPLES = 8  # over the tolerance: the most that phi2, which converges slowest, gets by itself
NO_GAIN = 1.1  # an error that more samples would lower by less than this factor is left as it is
MOVING = {"Fprime", "kappa", "F1", "F2"}
COLD_RULES = 2  # so many of the coarsest must fail to find a dressed fermion before there is none


Measure = Callable[[Samples], tuple[Numbers, float]]  # as `Fitted.measure`


@dataclass
class Progression:
    """How far one truncation has come. This is what a checkpoint holds."""

    done: int = 0  # rules, with any that were too coarse to have a solution
    history: list[Numbers] = field(default_factory=list)
    start: Start | None = None  # for the next rule
    rule: Rule | None = None
    budget: Budget | None = None  # once it is finished, of the last entry of `history`

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Progression":
        def arrays(numbers: dict[str, Any]) -> Numbers:
            return {name: np.array(value, float) for name, value in numbers.items()}

        start, rule, budget = data["start"], data["rule"], data["budget"]
        return cls(
            data["done"],
            [*map(arrays, data["history"])],
            start and Start(*start),
            rule and Rule(*rule),
            budget and {source: arrays(each) for source, each in budget.items()},
        )


@dataclass(frozen=True)
class Refinement:
    """The work on one truncation, which moves its `state` on. Methods are collective.

    `below` is the finished truncation to two bosons, if this one has three. `save` is called
    whenever the state could be resumed from.
    """

    checked: CheckedModel
    bosons: int
    rules: Sequence[Rule]
    tolerance: float
    transfers: Sequence[float]
    state: Progression
    below: Progression | None
    monitor: Monitor
    progress: Progress
    save: Callable[[], None]

    def run(self) -> None:
        state = self.state
        if state.budget is not None:
            return
        if (excess := state.done + 1 - len(self.rules)) > 0:  # it resumes with less memory
            state.done, state.history = state.done - excess, state.history[:-excess]
        for rule in self.rules[state.done :]:
            try:
                measure = self._fitted(rule)
            except OutOfReach:
                if state.done + 1 >= COLD_RULES or len(self.rules) <= FEWEST_RULES:
                    raise
                state.done += 1
                continue
            numbers, miss = measure(Samples())
            history = [*state.history, _means(numbers)]
            worst = self._report(rule, history)
            if worst <= (RULES_SHARE if self.below else 1) or rule is self.rules[-1]:
                break
            state.done, state.history = state.done + 1, history
            self.save()
        self._finish(rule, history, measure)
        self.save()

    def _fit(self, bosons: int, rule: Rule, start: Start | None) -> Fitted:
        precision, comm = PRECISIONS[bosons] * self.tolerance, self.monitor.comm
        is_cheap = rule in self.rules[:FEWEST_RULES]  # so that a failed fit may begin from nothing
        return Fitted(self.checked, bosons, rule, start, precision, is_cheap, comm, self.progress)

    def _fitted(self, rule: Rule) -> Measure:
        """What measures this truncation on a rule, or with three bosons the third one's effect."""
        state, below = self.state, self.below
        if below is None:
            fitted = self._fit(self.bosons, rule, state.start)
            state.start = fitted.root
            return partial(fitted.measure, self.transfers)
        two, effect = self._fit(2, rule, below.start), state.history[-1] if state.history else {}
        start = Start(
            {
                name: value + float(effect.get(name, 0))
                for name, value in two.root.couplings.items()
            },
            two.root.eigenvalue + float(effect.get("M2", 0)),
            (state.start or two.root).jacobian,
        )
        three = self._fit(3, rule, start)
        state.start, (without, miss_without) = three.root, two.measure(self.transfers, Samples())

        def measure(samples: Samples) -> tuple[Numbers, float]:
            numbers, miss = three.measure(self.transfers, samples)
            common = numbers.keys() & without.keys() & below.history[-1].keys()
            difference = {name: numbers[name] - without[name] for name in numbers if name in common}
            return difference, miss + miss_without

        return measure

    def _report(self, rule: Rule, history: list[Numbers]) -> float:
        """Say where the refinement stands, and return its worst error over what is allowed."""
        worst, text = math.inf, ""
        if len(history) >= FEWEST_RULES:
            excess = self._excess(history[-1], [uncertainties.rule_errors(history)])
            if rule >= RulePlan(self.checked, self.bosons, 1).last_rule_for_phi2(self.tolerance):
                del excess["phi2"]
            name = max(excess, key=excess.__getitem__)
            worst = excess[name]
            text = f"; largest relative error {worst * self.tolerance:.1e}, in {name}"
        self.monitor.say(
            f"up to {self.bosons} boson(s), {rule.fractions} x {rule.radii} nodes: "
            f"Z = {self._totals(history[-1])['Z']:.7f}{text}"
        )
        return worst

    def _finish(self, rule: Rule, history: list[Numbers], measure: Measure) -> None:
        """Sample until that error is small enough too, or small beside the others."""
        samples, by_rules = Samples(), uncertainties.rule_errors(history)
        while True:
            numbers, miss = measure(samples)
            values, by_sampling = _means(numbers), uncertainties.sampling_errors(numbers)
            by_fit = uncertainties.fit_errors(self._totals(values), miss)
            total = self._excess(values, [by_rules, by_fit, by_sampling])
            rest = self._excess(values, [by_rules, by_fit])
            noisy = {name for name in total if total[name] > max(1, NO_GAIN * rest[name])}
            if samples.at_rest * self.tolerance >= PHI2_SAMPLES:
                noisy.discard("phi2")
            lacking = zip(samples, (noisy - MOVING, noisy & MOVING), strict=True)
            more = Samples(*(min(2 * n, MOST_SAMPLES) if names else n for n, names in lacking))
            if more == samples:
                break
            samples = more
            self.monitor.say(
                f"sampling {max(samples) * SCRAMBLINGS:,} states for {', '.join(sorted(noisy))}"
            )
        for name in fixed_couplings(self.checked.model.parameters):
            by_fit[name] = 0 * by_fit[name]
        self.state.history, self.state.rule = [*history[:-1], values], rule
        self.state.budget = {"rule": by_rules, "fit": by_fit, "sampling": by_sampling}

    def _totals(self, values: Numbers) -> Numbers:
        if self.below is None:
            return values
        return {name: value + self.below.history[-1][name] for name, value in values.items()}

    def _excess(self, values: Numbers, own: list[Numbers]) -> dict[str, float]:
        """Errors over what is allowed. With three bosons, those with two take a share of that."""
        allowed = uncertainties.allowed_errors(self._totals(values), self.tolerance)
        share = (1 - BELOW_SHARE**2) ** 0.5 if self.below else 1
        return {name: ratio / share for name, ratio in uncertainties.excess(own, allowed).items()}


def _means(by_scrambling: Numbers) -> Numbers:
    return {name: np.array(value.mean(axis=-1)) for name, value in by_scrambling.items()}
