"""Fits a model's couplings, first on truncations in boson count and then on the whole basis.

Each added sector changes the couplings about a hundred times less than the one before, so a
truncation hands on a close start for the couplings, their Jacobian and the wave function.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from lcmpi.eigen.choice import coarse_levels
from lcmpi.eigen.lowest import Eigensolver
from lcmpi.errors import InputError, Interrupted, SolveError
from lcmpi.fit.bracket import bracketed_root
from lcmpi.fit.conditions import Step, Targets
from lcmpi.fit.continuation import Branch, BranchEnds, doubt, is_turned, is_within_trust
from lcmpi.fit.newton import Iterate, NoRoot, find_root
from lcmpi.fit.state import FitState
from lcmpi.hamiltonian.operator import Hamiltonian
from lcmpi.loading.problem import fixed_couplings
from lcmpi.models.interface import Couplings
from lcmpi.runtime.monitor import Monitor


class Fit:
    """One fit, from its start or from a checkpoint. All methods are collective.

    `save(state, forced)` is offered a function that makes the state after each step, and is forced
    when a signal stops the fit.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        monitor: Monitor,
        save: Callable[[Callable[[], FitState], bool], None],
        reserve: Callable[[str], None],
    ) -> None:
        self.hamiltonian, self.monitor = hamiltonian, monitor
        self._save, self._reserve = save, reserve
        fixed = fixed_couplings(hamiltonian.basis.parameters)
        active = [c for c in hamiltonian.model.conditions() if c.coupling not in fixed]
        self._shifts = [condition for condition in active if condition.shift]
        self._conditions = [condition for condition in active if not condition.shift]
        self._targets = Targets(self._conditions, hamiltonian.basis.parameters)
        # The unknown for g is g^2, in which observables start out linear.
        self._squared = np.array([c.coupling == "g" for c in self._conditions], dtype=bool)
        self._follows = hamiltonian.basis.grid.structure.indefinite_metric and bool(
            self._conditions
        )
        self._cold = FitState(dict(hamiltonian.couplings), [])

    def run(self, state: FitState | None) -> tuple[Eigensolver, list[Step]]:
        """The solver, converged at the fitted couplings, and one history entry for each solve."""
        cold, top = self._cold, len(self.hamiltonian.links)
        history = cold.history = (state or cold).history
        state = self._on_truncations(state or cold)
        solver = Eigensolver(self.hamiltonian, self.monitor, reserve=self._reserve)
        attempts = [(state, False), (cold, False), (cold, True)]
        for start, search in attempts[state is cold :]:
            try:
                self._level(solver, start, 0.0, search)
                return solver, history
            except BranchEnds as end:
                raise InputError(self._targets.lost_branch(str(end))) from None
            except NoRoot:
                continue
        raise InputError(self._targets.refusal(history, top))

    def _on_truncations(self, state: FitState) -> FitState:
        cold, targets, top = self._cold, self._targets, len(self.hamiltonian.links)
        closest: dict[int, Step] = {}  # of each truncation that missed the targets
        for bosons in coarse_levels(self.hamiltonian.basis.sizes.sector_rows):
            if bosons < state.bosons:
                continue
            solver = Eigensolver(self.hamiltonian.part(bosons), self.monitor, final=False)
            level = partial(self._level, solver, precision=0.01 ** (bosons + 1))
            try:
                state = level(state)()
            except (NoRoot, SolveError) as failure:
                state = cold  # more bosons may reach a target that these cannot
                if isinstance(failure, NoRoot) and not self._follows:
                    closest[bosons] = targets.closest(cold.history, bosons)
            if hopeless := targets.is_hopeless(
                closest.get(bosons - 1), closest.get(bosons), top - bosons
            ):
                with suppress(NoRoot, SolveError):
                    state, hopeless = level(cold, search=True)(), False
                    del closest[bosons]
            solver.hamiltonian.destroy()
            if hopeless:
                raise InputError(targets.refusal(cold.history, bosons))
        return state

    def _level(
        self, solver: Eigensolver, start: FitState, precision: float, search: bool = False
    ) -> Callable[[], FitState]:
        """Fit on one truncation: by Newton's method, or by a `search` for a change of sign."""
        if search and (len(self._conditions) != 1 or self._follows):
            raise NoRoot
        hamiltonian, comm, history = solver.hamiltonian, self.monitor.comm, start.history
        bosons = len(hamiltonian.links)
        hamiltonian.set_couplings(**start.couplings)
        solver.start_from(start.amplitudes, start.bosons, start.eigenvalue)
        precision = max(precision, solver.tolerance)
        expected = 1.0 if start.amplitudes is None else 0.01 ** (start.bosons - 1)
        start.amplitudes = None
        solve_at, iterate = partial(self._solve_at, solver, history), Iterate(np.empty(0))
        couplings, jacobian, is_done = start.couplings, start.jacobian, False
        # A state at g = 0 is one whose branch has yet to be followed to its end.
        following = self._follows and (start is self._cold or start.couplings["g"] == 0)

        def evaluate(point: np.ndarray, noise: float) -> np.ndarray:
            values = np.where(self._squared, np.sqrt(abs(point)), point).tolist()
            trial = {c.coupling: value for c, value in zip(self._conditions, values, strict=True)}
            if self._follows and not is_within_trust(trial, couplings):
                raise NoRoot  # a root so far off may lie on another branch
            return self._targets.residuals(solve_at(hamiltonian.couplings | trial, noise))

        def snapshot() -> FitState:
            return FitState(
                couplings=hamiltonian.couplings | ({"g": 0.0} if following else {}),
                history=history,
                bosons=bosons,
                eigenvalue=solver.eigenvalue.real,
                jacobian=iterate.jacobian,
                amplitudes=solver.wave.amplitudes(),
            )

        def after_step() -> None:
            if self.monitor.stop_requested():
                raise Interrupted
            self._save(snapshot, False)

        try:
            if following:
                path = Branch(solver, solve_at, after_step, self._targets, self._cold.couplings)
                earlier = [s for s in history if s["bosons"] == bosons and start is not self._cold]
                couplings = path.follow(precision, earlier)
                following, is_done = False, not path.fits_g
                jacobian = path.jacobian if is_done else None
            point = np.array([couplings[c.coupling] for c in self._conditions])
            iterate.point = np.where(self._squared, point**2, point)
            iterate.jacobian = None if jacobian is None else jacobian.copy()
            if search:
                known = self._targets.signs(history, bosons)
                bracketed_root(evaluate, iterate, self._squared[0], known, precision, after_step)
            elif not is_done:
                find_root(comm, evaluate, iterate, self._squared, expected, precision, after_step)
                turned = self._follows and comm.bcast(is_turned(jacobian, iterate.jacobian))
                if turned or (self._follows and doubt(solver.wave, solver.eigenvalue, precision)):
                    raise NoRoot
            if solver.final:
                after_step()
        except Interrupted:
            self._save(snapshot, True)
            raise
        return snapshot

    def _solve_at(
        self, solver: Eigensolver, history: list[Step], couplings: Couplings, noise: float
    ) -> Step:
        hamiltonian = solver.hamiltonian
        solver.move_to(dict(couplings))
        solver.solve(noise)
        for shift in self._shifts:
            error = solver.eigenvalue.real - shift.target
            shifted = {shift.coupling: hamiltonian.couplings[shift.coupling] - error}
            solver.move_to(hamiltonian.couplings | shifted)
            solver.eigenvalue -= error

        seen = {"M2": solver.eigenvalue.real} | solver.wave.measure()
        del seen["norm"]
        bosons = len(hamiltonian.links)
        effort = {"bosons": bosons, "tolerance": noise, "iterations": solver.iterations}
        if self._follows:
            effort["on_branch"] = 0
        history.append(effort | hamiltonian.couplings | seen)
        report = self.monitor.say if solver.final else self.monitor.tick
        shown = hamiltonian.couplings | {name: seen[name] for name in ("M2", "phi2")}
        report(f"up to {bosons} bosons: " + ", ".join(f"{k} = {v:.10g}" for k, v in shown.items()))
        return history[-1]
