"""Refines one problem's truncations to one boson, two and three in turn, and reports on them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from lcmpi.estimates import Estimate, Estimates
from lcmpi.fit import OutOfReach
from lcmpi.fit.sectors import one_mass_notice, reported
from lcmpi.problem.loading.free import free_fermion
from lcmpi.problem.operators import formula_failures, no_value
from lcmpi.problem.parameters import is_sector_dependent
from lcmpi.problem.particles import Couplings
from lcmpi.problem.sectors import SectorCouplings
from lcmpi.problem.table import table_of
from lcmpi.quadrature.convergence import uncertainties
from lcmpi.quadrature.convergence.demands import LEAST_TOLERANCE, Demands
from lcmpi.quadrature.convergence.fitting import fitted_state
from lcmpi.quadrature.convergence.one_rule import SolveOnRule, Truncation
from lcmpi.quadrature.convergence.plan import slow_observables
from lcmpi.quadrature.convergence.progression import Progression
from lcmpi.quadrature.convergence.refinement import Refinement, goal_of
from lcmpi.quadrature.convergence.terms import (
    TWO_BOSONS_SHARE,
    Refined,
    Term,
    ThirdBoson,
    WholeTruncation,
)
from lcmpi.quadrature.convergence.uncertainties import PROBABILITIES
from lcmpi.quadrature.equations.checks import CheckedModel
from lcmpi.quadrature.equations.mesh import Rule
from lcmpi.quadrature.files.result import BY_TOLERANCE, SOURCES, Snapshots
from lcmpi.runtime.collective import Progress, on_root
from lcmpi.runtime.monitor import Monitor

FIRST_SHARE = 0.01  # of the tolerance, with one boson, if higher truncations use those couplings


class Truncations:
    """Those up to the problem's own, each solved by `solve_on_rule`. Methods are collective."""

    def __init__(
        self,
        checked: CheckedModel,
        demands: Demands,
        monitor: Monitor,
        solve_on_rule: SolveOnRule = fitted_state,
    ) -> None:
        self._checked, self._demands, self._monitor = checked, demands, monitor
        self._solve_on_rule = solve_on_rule
        self._model, parameters = checked.model, checked.model.parameters
        self._top, self._by_sector = parameters.max_bosons or 0, is_sector_dependent(parameters)
        # All three are by the most bosons.
        self.states = {bosons: Progression() for bosons in range(1, self._top + 1)}
        self._begun: dict[int, Refinement] = {}
        self.finished: dict[int, Refined] = {}

    def refine(
        self, rules: Mapping[int, Sequence[Rule]], progress: Progress, save: Callable[[], None]
    ) -> None:
        """The problem's own truncation comes as soon as it can, since it may be refused."""
        for bosons in sorted(self.states, key=lambda bosons: bosons == 1 and not self._by_sector):
            progression, named = self.states[bosons], set(self._demands.converge)
            if bosons == 3 and not progression.done:
                need_radii = {"fB", *slow_observables(self._model)}
                progression.starts_rough = bool(named) and not named & need_radii
            self._begun[bosons] = refinement = Refinement(
                term=self._term(bosons, progress),
                bosons=bosons,
                rules=progression.rules(rules[bosons]),
                demands=self._demands_on(bosons),
                progression=progression,
                inherited=self._inherited() if self._by_sector and bosons > 1 else 0.0,
                monitor=self._monitor,
                save=save,
            )
            try:
                refinement.run()
            except OutOfReach as refusal:
                if bosons > 1 or self._top == 1 or self._by_sector:
                    raise
                self._monitor.say(f"the values with one boson are left out: {refusal}")
            else:
                self.finished[bosons] = refinement.result()

    def by_bosons(self) -> dict[int, Estimates]:
        transfers, found = self._demands.transfers, dict[int, Estimates]()
        for bosons, (values, budget, _) in sorted(self.finished.items()):
            found[bosons] = uncertainties.as_estimates(values, budget, transfers, bosons)
            if self._by_sector:
                rows = [found[n].estimates for n in range(bosons, 0, -1)]
                found[bosons] = replace(found[bosons], couplings_by_sector=self._sectors(rows))
        return found

    def third_boson(self) -> Estimates | None:
        if 3 not in self.finished:
            return None
        differences, budget = self._begun[3].own_numbers()
        return uncertainties.as_estimates(differences, budget, self._demands.transfers, 3)

    def unmet(self) -> tuple[str, ...]:
        """The numbers whose errors are above the tolerance, or that are named and lack a value."""
        values, budget, _ = self.finished[self._top]
        excess = goal_of(self._model, self._demands).excess(values, [*budget.values()])
        excess |= {name: math.inf for name in self._demands.converge if name not in values}
        return tuple(name for name, ratio in excess.items() if not ratio <= 1)

    def last_rules(self) -> dict[int, Rule]:
        return {bosons: self._begun[bosons].last_rule for bosons in sorted(self.finished)}

    def limit(self) -> str:
        """The `Refinement.limit` of the largest truncation that met one."""
        limits = (self._begun[bosons].limit() for bosons in sorted(self.finished, reverse=True))
        return next(filter(None, limits), BY_TOLERANCE)

    def drifting(self) -> list[str]:
        """Those of the `unmet` numbers in which finer rules show no sign of a limit.

        Steps that are within the fit's error, which includes rounding, say nothing of one.
        """
        if self._top == 1:  # `checks` has refused any model that diverges with one boson
            return []
        history = self.states[2].history
        values, budget, _ = self.finished[2]
        goal = goal_of(self._model, self._demands)
        by_rules, by_fit = (goal.excess(values, [budget[source]]) for source in ("rule", "fit"))
        return [
            name
            for name in self.unmet()
            if by_rules.get(name, 0) > max(1, by_fit.get(name, 0))
            and uncertainties.is_drifting(history, name)
        ]

    def left_out(self) -> str:
        """A line for each of the model's own observables that has no value, with the cause."""
        values = self.finished[self._top].values
        known = {name: float(each) for name, each in values.items() if not each.ndim}
        stages = [stage for each in self.states.values() for stage in each.stages]
        causes = {name: why for stage in stages for name, why in stage.failures.items()}
        table = table_of(self._model)
        causes |= on_root(self._monitor.comm, lambda: formula_failures(table, known))
        return "\n".join(no_value(name, why) for name, why in causes.items() if name not in values)

    def notice(self) -> str:
        top = float(self.finished[self._top].values[PROBABILITIES][self._top])
        couplings = self._couplings(self._top)
        return on_root(self._monitor.comm, lambda: one_mass_notice(self._model, couplings, top))

    def snapshots(self) -> Snapshots:
        found: Snapshots = {}
        for bosons in self.finished if self._demands.keeps_wave_function else ():
            for stage in self.states[bosons].stages:
                for key, snapshot in stage.snapshots.items():
                    found.setdefault(key, []).append(snapshot)
        return found

    def so_far(self) -> str:
        """What a stopped run can tell: the largest truncation that has errors by now."""
        ready = [bosons for bosons in self._begun if self.states[bosons].has_errors]
        if not ready:
            return ""
        bosons = max(ready)
        values, budget, _ = self._begun[bosons].result()
        found = uncertainties.as_estimates(values, budget, (), bosons).estimates
        shown = [f"{name} = {each.value:.7g} +- {each.error:.1e}" for name, each in found.items()]
        return f"so far, with up to {bosons} boson(s): {', '.join(shown)}"

    def _term(self, bosons: int, progress: Progress) -> Term:
        solved = min(bosons, 2)  # the third boson is set against two
        truncation = Truncation(
            self._checked,
            solved,
            self._higher(solved),
            self._demands_on(bosons).tolerance,
            self._monitor.comm,
            progress,
        )
        if bosons == 3:
            return ThirdBoson(truncation, self._solve_on_rule, self.finished[2])
        return WholeTruncation(truncation, self._solve_on_rule)

    def _demands_on(self, bosons: int) -> Demands:
        demands = self._demands
        if bosons == 1 < self._top and self._by_sector:
            tolerance = max(FIRST_SHARE * demands.tolerance, LEAST_TOLERANCE)
            return replace(demands, tolerance=tolerance, converge=())
        share = TWO_BOSONS_SHARE if bosons == 2 < self._top else 1
        return replace(demands, tolerance=share * demands.tolerance)

    def _couplings(self, bosons: int) -> dict[str, float]:
        values, _, root = self.finished[bosons]
        return {name: float(values[name]) for name in root.couplings}

    def _higher(self, bosons: int) -> list[Couplings]:
        """The couplings of this truncation's sectors with bosons, if they have their own."""
        if not self._by_sector:
            return []
        free = on_root(self._monitor.comm, lambda: free_fermion(self._model))
        return [*map(self._couplings, range(bosons - 1, 0, -1)), free]

    def _inherited(self) -> float:
        """The largest relative error of the couplings that were fitted with one boson."""
        _, budget, root = self.finished[1]
        return max(
            math.hypot(*(budget[source][name] for source in SOURCES)) / max(1.0, abs(value))
            for name, value in root.couplings.items()
        )

    def _sectors(self, lower: Sequence[Mapping[str, Estimate]]) -> list[dict[str, Estimate]]:
        """The couplings by sector, from this truncation's estimates and those of the lower ones."""
        couplings = SectorCouplings(self._couplings(len(lower)), self._higher(len(lower)))
        top = on_root(self._monitor.comm, lambda: reported(self._model, couplings)[-1])
        rows = [{name: row[name] for name in top if name in row} for row in lower]
        exact = dict.fromkeys(SOURCES, 0.0)
        free = {name: Estimate.of(v, exact) for name, v in top.items() if math.isfinite(v)}
        if top["g"] == lower[-1]["g"].value:  # there is no physical coupling to take its place
            free["g"] = lower[-1]["g"]
        return [*rows, free]
