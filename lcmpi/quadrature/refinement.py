"""Fits and measures a truncation on ever finer rules, until its errors meet the tolerance.

The third boson first acts at order g^6. So its effect is found as a difference between three and
two bosons on one rule, which can be coarse, and is added to the best values with two.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from lcmpi.fit import Estimate, Fit, OutOfReach
from lcmpi.fit.conditions import ADVICE
from lcmpi.loading.problem import fixed_couplings
from lcmpi.models import calls
from lcmpi.quadrature import errors
from lcmpi.quadrature.checks import Examined
from lcmpi.quadrature.errors import OBSERVABLES, Budget, Numbers
from lcmpi.quadrature.mesh import Rule
from lcmpi.quadrature.plan import FEWEST_RULES
from lcmpi.quadrature.sampling import SCRAMBLINGS
from lcmpi.quadrature.solver import RuleSolver
from lcmpi.quadrature.two_bosons import NoState
from lcmpi.runtime.collective import Progress, on_all
from lcmpi.runtime.monitor import Monitor

# The fit's precision over the tolerance, by boson number. It leaves a miss of five times that.
PRECISIONS = {1: 2e-4, 2: 2e-4, 3: 2e-3}
FINEST_PRECISION = {1: 1e-11, 2: 1e-9, 3: 2e-8}  # rounding leaves no better
BELOW_SHARE = 0.5  # of the tolerance, for the values with two bosons if a third is to be added
RULES_SHARE = 0.8  # of an allowed error, where sampling must have room beside the rules' error
FIRST_SAMPLES, MOST_SAMPLES = 2**9, 2**16  # in each scrambling
NO_GAIN = 1.1  # an error that more samples would lower by less than this factor is left as it is
MOVING = {"Fprime", "kappa", "F1", "F2"}
COLD_RULES = 2  # so many of the coarsest must fail to find a dressed fermion before there is none


class Samples(NamedTuple):
    """The Sobol points in each scrambling, for the observables at rest and for those in MOVING."""

    at_rest: int = FIRST_SAMPLES
    moving: int = FIRST_SAMPLES


Measure = Callable[[Samples], tuple[Numbers, float]]  # as `Fitted.measure`


@dataclass
class Progression:
    """How far one truncation has come. This is what a checkpoint holds."""

    done: int = 0  # rules, with any that were too coarse to have a solution
    history: list[Numbers] = field(default_factory=list)
    couplings: dict[str, float] = field(default_factory=dict)  # on the last rule
    eigenvalue: float | None = None
    jacobian: np.ndarray | None = None
    rule: Rule | None = None
    budget: Budget | None = None  # once it is finished, of the last entry of `history`

    def as_json(self) -> dict[str, Any]:
        def plain(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: plain(each) for name, each in value.items()}
            return [*map(plain, value)] if isinstance(value, list) else np.asarray(value).tolist()

        return plain(vars(self))

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Progression":
        def arrays(numbers: dict[str, Any]) -> Numbers:
            return {name: np.array(value, float) for name, value in numbers.items()}

        found = cls(**data)
        found.history, found.rule = (
            [*map(arrays, data["history"])],
            found.rule and Rule(*found.rule),
        )
        found.jacobian = None if found.jacobian is None else np.array(found.jacobian)
        found.budget = found.budget and {name: arrays(each) for name, each in found.budget.items()}
        return found


class Fitted:
    """The dressed fermion on one rule, at its fitted couplings. Collective."""

    def __init__(self, task: "Refinement", bosons: int, rule: Rule, start: Progression) -> None:
        self._task, model, comm = task, task.examined.model, task.monitor.comm
        self.solver = RuleSolver(
            task.examined, bosons, rule, FIRST_SAMPLES, start.eigenvalue, comm, task.progress
        )
        where = f"in the continuum with up to {bosons} boson{'s' * (bosons > 1)}"
        fit = Fit(model, self.solver, comm, where, "change the masses")
        precision = max(PRECISIONS[bosons] * task.tolerance, FINEST_PRECISION[bosons])
        guess = Estimate(start.couplings, start.jacobian, 0.0) if start.couplings else None
        try:
            found = fit.run(precision, guess, persist=task.is_cheap(rule))
        except NoState as failure:
            raise OutOfReach(f"there is no dressed fermion {where}: {failure}. {ADVICE}") from None
        if not fit.follows_branch and (objection := self.solver.objection(precision)):
            raise OutOfReach(f"there is no dressed fermion {where}: {objection}. {ADVICE}")
        self.couplings, self.jacobian, self._targets = found.couplings, found.jacobian, fit.targets
        if found.jacobian is not None and fit.targets.names:  # one more step costs no solve
            step = np.linalg.lstsq(found.jacobian, fit.targets.residuals(fit.steps[-1]), None)[0]
            point = comm.bcast(fit.targets.point(found.couplings) - step)
            self.couplings = found.couplings | fit.targets.couplings(point)
        derived = on_all(comm, lambda: calls.derived(model, self.couplings))
        self._constants = self.couplings | comm.bcast(derived) | {"M2": self.solver.eigenvalue}

    def measure(self, samples: Samples) -> tuple[Numbers, float]:
        """All the numbers, by scrambling; and by how much, relatively, the equations are missed."""
        observer = self.solver.observer
        seen = observer.at_rest(samples.at_rest) | {"fB": observer.distribution(samples.at_rest)}
        seen |= observer.form_factors(self._task.transfers, samples.moving)
        numbers = {
            name: np.full(SCRAMBLINGS, value)
            for name, value in self._constants.items()
            if math.isfinite(value)
        }
        numbers |= {name: seen[name] for name in OBSERVABLES + errors.CURVES if name in seen}
        step = {name: float(value.mean()) for name, value in numbers.items() if value.ndim == 1}
        misses = [*self._targets.residuals(step), self.solver.miss / max(1, abs(step["M2"]))]
        return numbers, float(np.abs(misses).max())


@dataclass(frozen=True)
class Refinement:
    """The work on one truncation, which moves its `state` on. Methods are collective.

    `below` is the finished truncation to two bosons, if this one has three. `save` is called
    whenever the state could be resumed from.
    """

    examined: Examined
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

    def is_cheap(self, rule: Rule) -> bool:
        """Whether a failed fit may begin again from nothing."""
        return rule in self.rules[:FEWEST_RULES]

    def _fitted(self, rule: Rule) -> Measure:
        """What measures this truncation on a rule, or with three bosons the third one's effect."""
        state, below = self.state, self.below
        if below is None:
            fitted = Fitted(self, self.bosons, rule, state)
            state.couplings, state.jacobian = fitted.couplings, fitted.jacobian
            state.eigenvalue = fitted.solver.eigenvalue
            return fitted.measure
        two = Fitted(self, 2, rule, below)
        effect = state.history[-1] if state.history else {}
        start = Progression(
            couplings={name: c + float(effect.get(name, 0)) for name, c in two.couplings.items()},
            eigenvalue=two.solver.eigenvalue + float(effect.get("M2", 0)),
            jacobian=two.jacobian if state.jacobian is None else state.jacobian,
        )
        three = Fitted(self, 3, rule, start)
        state.jacobian, (without, miss_without) = three.jacobian, two.measure(Samples())

        def measure(samples: Samples) -> tuple[Numbers, float]:
            numbers, miss = three.measure(samples)
            common = numbers.keys() & without.keys() & below.history[-1].keys()
            difference = {name: numbers[name] - without[name] for name in numbers if name in common}
            return difference, miss + miss_without

        return measure

    def _report(self, rule: Rule, history: list[Numbers]) -> float:
        """Say where the refinement stands, and return its worst error over what is allowed."""
        worst, text = math.inf, ""
        if len(history) >= FEWEST_RULES:
            excess = self._excess(history[-1], [errors.rule_errors(history)])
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
        samples, by_rules = Samples(), errors.rule_errors(history)
        while True:
            numbers, miss = measure(samples)
            values, by_sampling = _means(numbers), errors.sampling_errors(numbers)
            by_fit = errors.fit_errors(self._totals(values), miss)
            total = self._excess(values, [by_rules, by_fit, by_sampling])
            rest = self._excess(values, [by_rules, by_fit])
            noisy = {name for name in total if total[name] > max(1, NO_GAIN * rest[name])}
            lacking = zip(samples, (noisy - MOVING, noisy & MOVING), strict=True)
            more = Samples(*(min(2 * n, MOST_SAMPLES) if names else n for n, names in lacking))
            if more == samples:
                break
            samples = more
            self.monitor.say(
                f"sampling {max(samples) * SCRAMBLINGS:,} states for {', '.join(sorted(noisy))}"
            )
        for name in fixed_couplings(self.examined.model.parameters):
            by_fit[name] = 0 * by_fit[name]
        self.state.history, self.state.rule = [*history[:-1], values], rule
        self.state.budget = {"rule": by_rules, "fit": by_fit, "sampling": by_sampling}

    def _totals(self, values: Numbers) -> Numbers:
        if self.below is None:
            return values
        return {name: value + self.below.history[-1][name] for name, value in values.items()}

    def _excess(self, values: Numbers, own: list[Numbers]) -> dict[str, float]:
        """Errors over what is allowed. With three bosons, those with two take a share of that."""
        allowed = errors.allowed_errors(self._totals(values), self.tolerance)
        share = (1 - BELOW_SHARE**2) ** 0.5 if self.below else 1
        return {name: ratio / share for name, ratio in errors.excess(own, allowed).items()}


def _means(by_scrambling: Numbers) -> Numbers:
    return {name: np.array(value.mean(axis=-1)) for name, value in by_scrambling.items()}
