"""The dressed fermion on one rule: its fitted couplings, and all that is reported of it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lcmpi.fit import Fit, Guess, NoState, OutOfReach
from lcmpi.fit.conditions import ADVICE
from lcmpi.loading.problem import fixed_couplings
from lcmpi.models import calls
from lcmpi.quadrature.checks import CheckedModel
from lcmpi.quadrature.mesh import Rule
from lcmpi.quadrature.sampling import SCRAMBLINGS
from lcmpi.quadrature.solver import RuleSolver, has_stalled
from lcmpi.quadrature.uncertainties import CURVES, OBSERVABLES, Numbers
from lcmpi.runtime.collective import Progress, on_all
from lcmpi.runtime.types import Comm

FIRST_SAMPLES = 2**9
STEPS_TO_ROOT = 2  # at a double root, one of Newton's steps goes only half of the way
COLD_PRECISION = 1e-7  # is enough for a first rule, whose own error is far larger


class Start(NamedTuple):
    """What a fit found, and a fit on another rule starts from."""

    couplings: dict[str, float]
    eigenvalue: float
    jacobian: list[list[float]] | None


class Samples(NamedTuple):
    """The Sobol points in each scrambling, for the observables at rest and the form factors."""

    at_rest: int = FIRST_SAMPLES
    moving: int = FIRST_SAMPLES


class _Stalled(Exception):
    """The fit has come as near to its targets as rounding lets it."""


class Fitted:
    """Making one runs the fit, or raises OutOfReach. Methods are collective.

    If it must `persist`, a fit that fails from its `start` begins again from nothing.
    """

    def __init__(
        self,
        checked: CheckedModel,
        bosons: int,
        rule: Rule,
        start: Start | None,
        precision: float,
        persist: bool,
        comm: Comm,
        progress: Progress,
    ) -> None:
        model, where = (
            checked.model,
            f"in the continuum with up to {bosons} boson{'s' * (bosons > 1)}",
        )
        guess = None if start is None else start.eigenvalue
        self._solver = solver = RuleSolver(
            checked, bosons, rule, FIRST_SAMPLES, guess, comm, progress
        )
        self._fit = fit = Fit(model, solver, comm, where, "change the masses", self._watch)
        try:
            couplings, jacobian = self._run(start, precision, persist)
            objection = solver.objection(precision)
        except NoState as failure:
            objection = str(failure)
        if objection:
            raise OutOfReach(f"there is no dressed fermion {where}: {objection}. {ADVICE}")

        self._distance = 0.0  # from the root, relatively. Near a fold it is far more than the miss
        if jacobian is not None and fit.targets.names:  # one more of Newton's steps costs no solve
            point, residuals = fit.targets.point(couplings), fit.targets.residuals(fit.steps[-1])
            step = comm.bcast(np.linalg.lstsq(jacobian, residuals, None)[0])
            couplings |= comm.bcast(fit.targets.couplings(point - step))
            self._distance = STEPS_TO_ROOT * (abs(step) / np.maximum(abs(point), 1)).max()
        self.root = Start(
            couplings, solver.eigenvalue, None if jacobian is None else jacobian.tolist()
        )
        self._derived = comm.bcast(on_all(comm, lambda: calls.derived(model, couplings)))
        fixed = fixed_couplings(model.parameters)
        self._met = {c.observable: c.target for c in model.conditions() if c.coupling not in fixed}

    def measure(self, transfers: Sequence[float], samples: Samples) -> tuple[Numbers, float]:
        """All the numbers, by scrambling; and by how much, relatively, the equations are missed."""
        solver, observer = self._solver, self._solver.observer
        seen = observer.at_rest(samples.at_rest) | {"fB": observer.distribution(samples.at_rest)}
        seen |= observer.form_factors(transfers, samples.moving)
        step = {name: seen[name].mean() for name in ("phi2", "nB", "Z")} | {"M2": solver.eigenvalue}
        misses = [*self._fit.targets.residuals(step), solver.miss / max(1, abs(solver.eigenvalue))]

        def constant(values: dict[str, float]) -> Numbers:
            return {
                n: np.full(SCRAMBLINGS, v, float) for n, v in values.items() if math.isfinite(v)
            }

        numbers = constant(self.root.couplings | self._derived | {"M2": solver.eigenvalue})
        numbers |= {name: seen[name] for name in OBSERVABLES + CURVES if name in seen}
        # The miss of a condition is an error of the other numbers.
        return numbers | constant(self._met), float(np.abs([*misses, self._distance]).max())

    def _run(
        self, start: Start | None, precision: float, persist: bool
    ) -> tuple[dict[str, float], np.ndarray | None]:
        self._may_stall = start is not None and precision < COLD_PRECISION
        if start is None:
            found = self._fit.run(max(precision, COLD_PRECISION))
            return found.couplings, found.jacobian
        jacobian = None if start.jacobian is None else np.array(start.jacobian)
        try:
            found = self._fit.run(precision, Guess(start.couplings, jacobian, 0), persist=persist)
        except _Stalled:  # rounding has spoilt the fit's own Jacobian too
            return self._fit.estimate.couplings, jacobian
        return found.couplings, found.jacobian

    def _watch(self) -> None:
        fit = self._fit
        if self._may_stall and not any("on_branch" in step for step in fit.steps):
            misses = [abs(fit.targets.residuals(step)).max(initial=0) for step in fit.steps[-2:]]
            if has_stalled(misses):
                raise _Stalled
