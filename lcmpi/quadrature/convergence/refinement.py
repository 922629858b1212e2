"""Solves on ever finer rules, then with ever more samples, until the errors meet the tolerance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lcmpi.fit import OutOfReach
from lcmpi.problem.interface import Model
from lcmpi.problem.loading.problem import fixed_couplings
from lcmpi.problem.parameters import is_series
from lcmpi.problem.table import names_in_use, needs_gradient, table_of, with_inputs
from lcmpi.quadrature.convergence import uncertainties
from lcmpi.quadrature.convergence.demands import Demands
from lcmpi.quadrature.convergence.fitting import targets_of
from lcmpi.quadrature.convergence.one_rule import Solved
from lcmpi.quadrature.convergence.plan import (
    FEWEST_RULES,
    USUAL_RULES,
    RulePlan,
    slow_observables,
)
from lcmpi.quadrature.convergence.progression import Progression, Stage
from lcmpi.quadrature.convergence.solver import ROUNDED
from lcmpi.quadrature.convergence.terms import Refined, Term
from lcmpi.quadrature.convergence.uncertainties import Budget, Goal, Numbers
from lcmpi.quadrature.equations.mesh import Rule
from lcmpi.quadrature.integrals.sampling import SCRAMBLINGS, Samples
from lcmpi.runtime.monitor import Monitor

RULES_SHARE = 0.9  # of an allowed error, where sampling must have room beside the rules' error
MOST_SAMPLES = 2**16  # in each scrambling
NO_GAIN = 1.1  # an error that more samples would lower by less than this factor is left as it is
COLD_RULES = 2  # so many of the coarsest must fail to find a dressed fermion before there is none


@dataclass(frozen=True, kw_only=True)
class Refinement:
    """The work on one term, which moves its `progression` on. Methods are collective."""

    term: Term
    bosons: int
    rules: Sequence[Rule]
    demands: Demands
    progression: Progression
    inherited: float  # the relative error of couplings that a lower truncation has fitted
    monitor: Monitor
    save: Callable[[], None]  # is called whenever the progression could be resumed from

    def run(self) -> None:
        progression, last = self.progression, None
        progression.keep_for(self.demands, len(self.rules))
        if progression.repeats:
            self.monitor.say(
                f"up to {self.bosons} boson(s): repeating {progression.repeats} rule(s), for what "
                "the checkpoint lacks"
            )
        while progression.done < len(self.rules) and self._unsettled() and self._is_gaining():
            rule, is_new = self.rules[progression.done], not progression.repeats
            try:
                last = self._solved(rule)
            except OutOfReach:
                if progression.done + 1 >= COLD_RULES or len(self.rules) <= FEWEST_RULES:
                    raise
                progression.done += 1
                continue
            progression.add(self._stage(last, Samples()))
            self.save()
            if is_new:
                self._report(rule)
        if self._is_sampled:
            self._sample(last)

    @property
    def last_rule(self) -> Rule:
        return self.rules[self.progression.done - 1]

    def limit(self) -> str:
        """What kept the errors from the tolerance, to end the words "with the finest rules"."""
        if self._is_limited_by_rounding:
            return "that the precision of floating point allows"
        if self._unsettled() and not self._is_gaining():
            return "that still lowered the errors"
        if self._unsettled():
            is_last = (
                self.last_rule == RulePlan(self.term.truncation.checked, self.bosons, 1).rules[-1]
            )
            return "that lcmpi has" if is_last else "that memory allows"
        if self._is_sampled and self._noisy():
            return f"that it calls for, and the most samples, {MOST_SAMPLES * SCRAMBLINGS:,}"
        return ""

    def result(self) -> Refined:
        """The truncation's numbers as they stand, once the progression `has_errors`."""
        assert self.progression.root is not None
        return self.term.refined(*self.own_numbers(), self.progression.root)

    def own_numbers(self) -> tuple[Numbers, Budget]:
        """Those of the term alone, and their errors."""
        stage, by_rules = self.progression.stages[-1], self._rule_errors()
        values = {name: value for name, value in stage.values.items() if name in by_rules}
        roughness = self.term.truncation.checked.roughness.size
        by_fit = self._spread(stage.fit_error + stage.rounding + self.inherited + roughness, values)
        by_sampling = {name: stage.sampling[name] for name in values}
        for name in values.keys() & fixed_couplings(self._model.parameters).keys():
            by_fit[name] = by_sampling[name] = np.zeros_like(values[name])
        return values, {"rule": by_rules, "fit": by_fit, "sampling": by_sampling}

    def _solved(self, rule: Rule) -> Solved:
        is_cheap = rule in self.rules[:FEWEST_RULES]
        return self.term.solve(rule, self.progression, is_cheap)

    def _stage(self, solved: Solved, samples: Samples) -> Stage:
        demands = self.demands
        numbers, fit_error, rounding, failures = solved.measure(demands.transfers, samples)
        values = {name: np.array(each.mean(axis=-1)) for name, each in numbers.items()}
        self.progression.root = solved.root
        return Stage(
            tolerance=demands.tolerance,
            transfers=list(demands.transfers),
            first=values,
            samples=samples,
            values=values,
            sampling=uncertainties.sampling_errors(numbers),
            fit_error=fit_error,
            rounding=rounding,
            waves=solved.snapshots() if demands.keeps_wave_function else {},
            failures=dict(failures),
        )

    def _unsettled(self) -> bool:
        """Whether the rules' errors are still unknown, or too large."""
        return not self.progression.has_errors or bool(self._too_coarse_for())

    def _too_coarse_for(self) -> list[str]:
        allowed = RULES_SHARE if self._is_sampled else 1
        return [name for name, ratio in self._rule_excess().items() if ratio > allowed]

    def _is_gaining(self) -> bool:
        """Beyond the usual rules, a number that has no limit must not take all time and memory."""
        progression = self.progression
        if progression.done < USUAL_RULES[self.bosons] or not progression.has_errors:
            return True
        if self._is_limited_by_rounding:
            return False
        largest = max(self._rule_excess().values(), default=0) * self.demands.tolerance
        if self.bosons == 1 and largest > ROUNDED:
            return True  # `checks` has shown that there is a limit, however unevenly it is neared
        history = progression.history
        return any(uncertainties.is_gaining(history, name) for name in self._too_coarse_for())

    def _rule_excess(self) -> dict[str, float]:
        """For each number that counts, the ratio of the rule's error to what is allowed."""
        stage, by_rules = self.progression.stages[-1], self._rule_errors()
        values = {name: stage.first[name] for name in by_rules}
        excess = self._excess(values, [by_rules])
        # A finer rule cannot get below what rounding leaves, and makes that larger.
        for name, by_rounding in self._excess(
            values, [self._spread(stage.rounding, values)]
        ).items():
            excess[name] /= max(1, by_rounding)
        return excess

    def _report(self, rule: Rule) -> None:
        error = ""
        if self.progression.has_errors and (excess := self._rule_excess()):
            name = max(excess, key=excess.__getitem__)
            error = (
                f"; largest relative error {excess[name] * self.demands.tolerance:.1e}, in {name}"
            )
        totals = self.term.totals(self.progression.stages[-1].first)
        Z = f": Z = {', '.join(f'{z:.7f}' for z in totals['Z'].flat)}" if "Z" in totals else ""
        self.monitor.say(
            f"up to {self.bosons} boson(s), {rule.fractions} x {rule.radii} nodes{Z}{error}"
        )

    def _sample(self, last: Solved | None) -> None:
        """Sample the last rule until that error is small enough too, or small beside the others."""
        stages = self.progression.stages
        while (more := self._more_samples(noisy := self._noisy())) != stages[-1].samples:
            self.monitor.say(
                f"sampling {max(more) * SCRAMBLINGS:,} states for {', '.join(sorted(noisy))}"
            )
            last = last or self._solved(self.last_rule)
            stages[-1] = replace(self._stage(last, more), first=stages[-1].first)
            self.save()

    def _noisy(self) -> set[str]:
        """The numbers that miss the tolerance, and that more samples would help."""
        values, budget = self.own_numbers()
        total = self._excess(values, [*budget.values()])
        rest = self._excess(values, [budget["rule"], budget["fit"]])
        return {name for name in total if total[name] > max(1, NO_GAIN * rest[name])}

    def _more_samples(self, noisy: set[str]) -> Samples:
        """Twice the samples for these numbers, and for the fitted observables that they rest on."""
        table, samples = table_of(self._model), self.progression.stages[-1].samples
        names = noisy | (targets_of(self._model).keys() & table.keys() if noisy else set())
        moving = {n for n in names if n in ("F1", "F2") or needs_gradient(with_inputs(table, [n]))}
        return Samples(
            at_rest=min(2 * samples.at_rest, MOST_SAMPLES) if names - moving else samples.at_rest,
            moving=min(2 * samples.moving, MOST_SAMPLES) if moving else samples.moving,
        )

    def _rule_errors(self) -> Numbers:
        history = self.progression.history
        errors = uncertainties.rule_errors(history)
        if self.bosons == 2 and not is_series(self._model.parameters):
            return uncertainties.raised_to_the_clouds_error(errors, history[-1])
        return errors

    def _spread(self, relative_error: float, values: Numbers) -> Numbers:
        """A relative error of the state, as an error of each number."""
        totals = self.term.totals(values)
        return uncertainties.fit_errors(totals, relative_error, self._goal.constants)

    def _excess(self, values: Numbers, errors: Sequence[Numbers]) -> dict[str, float]:
        return self.term.excess(self._goal, values, errors)

    @property
    def _is_limited_by_rounding(self) -> bool:
        return self.progression.stages[-1].rounding > self.demands.tolerance / 10

    @property
    def _is_sampled(self) -> bool:
        return self.bosons == 3

    @property
    def _model(self) -> Model:
        return self.term.truncation.checked.model

    @cached_property
    def _goal(self) -> Goal:
        return goal_of(self._model, self.demands)


def goal_of(model: Model, demands: Demands) -> Goal:
    constants = {"M2", *names_in_use(model)}
    return Goal(demands.tolerance, demands.converge, constants, slow_observables(model))
