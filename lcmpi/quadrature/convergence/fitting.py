"""The dressed fermion on one rule: its fitted couplings, and all that is reported of it."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from lcmpi.fit import Fit, Guess, NoState, OutOfReach
from lcmpi.fit.conditions import ADVICE, binding_scale
from lcmpi.fit.solver import History
from lcmpi.problem import calls
from lcmpi.problem.interface import Model
from lcmpi.problem.loading.problem import active_conditions
from lcmpi.problem.particles import Couplings
from lcmpi.quadrature.convergence.one_rule import Measured, Root, Truncation
from lcmpi.quadrature.convergence.solver import RuleSolver, has_stalled
from lcmpi.quadrature.convergence.uncertainties import PROBABILITIES, Numbers
from lcmpi.quadrature.equations.mesh import Rule
from lcmpi.quadrature.files.result import Snapshot
from lcmpi.quadrature.integrals.observables import Observer
from lcmpi.quadrature.integrals.sampling import FIRST_SAMPLES, SCRAMBLINGS, Samples
from lcmpi.quadrature.snapshots import snapshot_of
from lcmpi.runtime.collective import on_all

# The fit's precision over the tolerance, by boson number. It leaves a miss of five times that.
PRECISIONS = {1: 2e-4, 2: 2e-4, 3: 1e-2}
STEPS_TO_ROOT = 2  # at a double root, one of Newton's steps goes only half of the way
# A root is nearly double if a miss stands for so many times that change of the couplings.
FLAT = 100
COLD_PRECISION = 1e-7  # is enough for a first rule, whose own error is far larger
REFIT = 50  # times the precision: more samples that move the root further than this need a new fit
NUDGE, NUDGE_NOISE = 1e-3, 1e-6  # of a coupling, for the numbers' response; and of those solves


def fitted_state(
    truncation: Truncation, rule: Rule, start: Root | None, persist: bool
) -> "FittedState":
    """The `SolveOnRule` that finds the dressed fermion. Collective."""
    state = FittedState(truncation, rule, start)
    state.fit(persist)
    return state


class _Stalled(Exception):
    """The fit has come as near to its targets as rounding lets it."""


class FittedState:
    """The state that meets the model's conditions, once `fit` has run. Methods are collective."""

    root: Root

    def __init__(self, truncation: Truncation, rule: Rule, start: Root | None) -> None:
        self._truncation, self._rule, self._start = truncation, rule, start
        self._model, self._comm = truncation.checked.model, truncation.comm
        self._precision = PRECISIONS[truncation.bosons] * truncation.tolerance
        self._solver = self._new_solver(None if start is None else start.eigenvalue)

    def fit(self, persist: bool) -> None:
        """Raises OutOfReach. If it must `persist`, a failure is first tried again from nothing."""
        solver, comm, bosons = self._solver, self._comm, self._truncation.bosons
        where = f"in the continuum with up to {bosons} boson{'s' * (bosons > 1)}"
        self._fit = fit = Fit(self._model, solver, comm, where, "change the masses", self._watch)
        try:
            couplings, jacobian = self._search(persist)
            objection = solver.objection(self._precision)
        except NoState as failure:
            objection = str(failure)
        if objection:
            raise OutOfReach(f"there is no dressed fermion {where}: {objection}. {ADVICE}")

        self._jacobian = jacobian if fit.targets.names else None
        self._point, self._rounding = fit.targets.point(couplings), solver.rounding(couplings)
        if self._magnification > FLAT:  # so the Jacobian of a coarser rule's root is not this one's
            self._jacobian = jacobian = self._fresh_jacobian(couplings)
        residuals = fit.targets.residuals(fit.steps[-1])
        if self._jacobian is not None:  # one more of Newton's steps costs no solve
            better = self._point - self._newton_step(residuals)
            couplings |= comm.bcast(fit.targets.couplings(better))
        self._error_as_fitted = self._fit_error(residuals)
        self.root = self._start = Root(
            couplings,
            solver.eigenvalue,
            None if jacobian is None else jacobian.tolist(),
            self._start.response if self._start else None,
            solver.form,
        )

    def measure(self, transfers: Sequence[float], samples: Samples) -> Measured:
        solver = self._solver
        couplings, M2 = self.root.couplings, solver.eigenvalue
        numbers = numbers_of(solver.observer, couplings, M2, transfers, samples)
        residuals = self._residuals(numbers)
        fit_error = self._fit_error(residuals.mean(axis=-1))
        has_moved = fit_error > max(REFIT * self._precision, 2 * self._error_as_fitted)
        if samples != solver.samples and has_moved:
            solver.samples = samples
            self.fit(persist=False)
            return self.measure(transfers, samples)

        if np.ptp(residuals, axis=-1).any():
            # Each scrambling by itself would have given other couplings, and so other numbers.
            response = self.root.response or self._response(transfers)
            self.root = self._start = self.root._replace(response=response)
            scatter = residuals - residuals.mean(axis=-1, keepdims=True)
            numbers = {n: numbers[n] - response[n] @ scatter for n in numbers if n in response}
        # A fitted observable is its target. What it misses is an error of the other numbers.
        numbers |= _unsampled(targets_of(self._model))
        finite = {name: each for name, each in numbers.items() if np.isfinite(each).all()}
        rounding = self._fit.targets.rounding(0.0) + self._rounding / binding_scale(M2)
        if self._magnification > FLAT:
            rounding *= self._magnification
        return Measured(finite, fit_error, rounding, solver.observer.failures)

    def snapshots(self) -> dict[int, Snapshot]:
        return {self._truncation.bosons: snapshot_of(self._solver.observer.wave)}

    def _new_solver(self, eigenvalue: float | None) -> RuleSolver:
        t, form = self._truncation, self._start.form if self._start else None
        on_rule = t.checked, t.bosons, self._rule, FIRST_SAMPLES, eigenvalue
        return RuleSolver(*on_rule, t.comm, t.progress, t.higher, form)

    def _aside(self, couplings: Couplings) -> tuple[RuleSolver, History]:
        """For solves near the root that leave the fitted state as it is."""
        solver = self._new_solver(self._solver.eigenvalue)
        shifts = [each for each in active_conditions(self._model) if each.shift]
        return solver, History(solver, couplings, shifts)

    def _search(self, persist: bool) -> tuple[dict[str, float], np.ndarray | None]:
        """The couplings at the root, and the Jacobian there."""
        start, fit = self._start, self._fit
        if start is None:
            found = fit.run(max(self._precision, COLD_PRECISION))
            return found.couplings, found.jacobian
        jacobian = None if start.jacobian is None else np.array(start.jacobian)
        try:
            found = fit.run(self._precision, Guess(start.couplings, jacobian, 0), persist=persist)
        except _Stalled:  # rounding has spoilt the fit's own Jacobian too
            return fit.estimate.couplings, jacobian
        return found.couplings, found.jacobian

    def _watch(self) -> None:
        fit = self._fit
        may_stall = self._start is not None and self._precision < COLD_PRECISION
        if may_stall and not any("on_branch" in step for step in fit.steps):
            misses = [abs(fit.targets.residuals(step)).max(initial=0) for step in fit.steps[-2:]]
            if has_stalled(misses):
                raise _Stalled

    def _residuals(self, numbers: Numbers) -> np.ndarray:
        """By condition and scrambling."""
        targets = self._fit.targets
        fitted = [name for name in targets.observables if name in numbers]
        return np.transpose(
            [targets.residuals({n: numbers[n][i] for n in fitted}) for i in range(SCRAMBLINGS)]
        )

    def _fit_error(self, residuals: np.ndarray) -> float:
        """How far the state is from the root, relatively: in the equations or in the couplings."""
        if self._jacobian is not None:  # near a fold, the root is far further than the residuals
            steps = self._newton_step(residuals) / self._fit.targets.sizes(self._point)
            residuals = np.concatenate([residuals, STEPS_TO_ROOT * steps])
        in_M2 = 0.0  # if M2 is fitted, its miss is among the residuals
        if "M2" not in self._fit.targets.observables:
            in_M2 = abs(self._solver.bare_residual) / binding_scale(self._solver.eigenvalue)
        error = float(abs(residuals).max(initial=in_M2))
        return error if math.isfinite(error) else 1.0

    def _newton_step(self, residuals: np.ndarray) -> np.ndarray:
        assert self._jacobian is not None
        return self._comm.bcast(np.linalg.pinv(self._jacobian) @ residuals)

    @property
    def _magnification(self) -> float:
        """The largest relative change of a coupling that a unit of the residuals stands for."""
        if self._jacobian is None:
            return 1.0
        sizes = self._fit.targets.sizes(self._point)[:, None]
        return self._comm.bcast(float(abs(np.linalg.pinv(self._jacobian) / sizes).max()))

    def _fresh_jacobian(self, couplings: Couplings) -> np.ndarray:
        """From central differences, which are exact on the parabola around a double root."""
        targets, (_, history) = self._fit.targets, self._aside(couplings)

        def residuals_at(point: np.ndarray) -> np.ndarray:
            history.solve(targets.couplings(point), self._precision, targets.observables)
            return targets.residuals(history.steps[-1])

        nudges = NUDGE * targets.sizes(self._point)
        changes = [
            residuals_at(self._point + nudge) - residuals_at(self._point - nudge)
            for nudge in np.diag(nudges)
        ]
        return np.transpose(changes) / (2 * nudges)

    def _response(self, transfers: Sequence[float]) -> Numbers:
        """Each number's derivatives by the residuals, from states at nearby couplings.

        They only shape errors, so those from the first rule serve all later ones.
        """
        targets, (solver, history) = self._fit.targets, self._aside(self.root.couplings)

        def numbers_at(point: np.ndarray) -> Numbers:
            history.solve(targets.couplings(point), NUDGE_NOISE, ())
            return numbers_of(
                solver.observer, history.couplings, solver.eigenvalue, transfers, Samples()
            )

        # A weaker coupling and a larger mass both lead away from the thresholds.
        nudges = np.where(targets.squared, -NUDGE, NUDGE) * targets.sizes(self._point)
        here, *nearby = map(numbers_at, [self._point, *(self._point + np.diag(nudges))])

        def changes(at_root: np.ndarray, nudged: list[np.ndarray]) -> np.ndarray:
            return np.stack([(each - at_root).mean(axis=-1) for each in nudged], axis=-1)

        inverse = np.linalg.pinv(changes(self._residuals(here), [*map(self._residuals, nearby)]))
        return self._comm.bcast(
            {name: changes(here[name], [each[name] for each in nearby]) @ inverse for name in here}
        )


def numbers_of(
    observer: Observer,
    couplings: Couplings,
    M2: float,
    transfers: Sequence[float],
    samples: Samples,
) -> Numbers:
    """All that is reported of a state, by scrambling. Collective."""
    comm, model = observer.wave.comm, observer.wave.theory.model
    derived = comm.bcast(on_all(comm, lambda: calls.derived(model, couplings)))
    found = _unsampled({**couplings, **derived, "M2": M2})
    values = observer.values(observer.table, samples)
    found |= {name: values[name] for name in observer.table if name in values}
    found["fB"] = observer.distribution(samples.at_rest)
    found[PROBABILITIES] = observer.probabilities(samples.at_rest)
    moving = observer.form_factors(transfers, samples.moving)
    return found | {name: moving[name] for name in ("F1", "F2") if name in moving}


def _unsampled(values: Mapping[str, float]) -> Numbers:
    return {name: np.full(SCRAMBLINGS, value, float) for name, value in values.items()}


def targets_of(model: Model) -> dict[str, float]:
    """The values that the fit gives to observables."""
    return {condition.observable: condition.target for condition in active_conditions(model)}
