"""Fits a model's couplings, first on truncations in boson count and then on the whole basis.

Each added sector changes the couplings about a hundred times less than the one before, so a
truncation hands on a close start for the couplings, their Jacobian and the wave function.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from lcmpi.basis.kernels import boson_expectations
from lcmpi.errors import InputError, Interrupted, SolveError
from lcmpi.hamiltonian.operator import Hamiltonian
from lcmpi.models import fixed_couplings
from lcmpi.runtime.collective import summed
from lcmpi.runtime.monitor import Monitor
from lcmpi.solver.bracket import bracketed_root
from lcmpi.solver.eigen import Eigensolver
from lcmpi.solver.methods import coarse_levels
from lcmpi.solver.newton import Iterate, NoRoot, find_root
from lcmpi.solver.targets import Step, Targets
from lcmpi.storage.checkpoint import FitState


class Fit:
    """One fit, from its start or from a checkpoint. All methods are collective.

    `save(state, forced)` is offered the state after each step, and forced when a signal stops it.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        monitor: Monitor,
        save: Callable[[FitState, bool], None],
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
        grid = hamiltonian.basis.grid
        self._phi2_and_count = grid.physical[:, None] * np.column_stack(
            [2 * grid.parameters.K / grid.modes.n, np.ones(len(grid.modes))]
        )

    def run(self, state: FitState | None) -> tuple[Eigensolver, list[Step]]:
        """The solver, converged at the fitted couplings, and one history entry for each solve."""
        sector_rows = self.hamiltonian.basis.sizes.sector_rows
        top, cold = len(sector_rows) - 1, FitState(dict(self.hamiltonian.couplings), [])
        state = state or cold
        history = cold.history = state.history
        targets = self._targets
        closest: dict[int, Step] = {}  # of each truncation that missed the targets
        for bosons in coarse_levels(sector_rows):
            if bosons >= state.bosons:
                solver = Eigensolver(self.hamiltonian.truncated(bosons), self.monitor, final=False)
                precision = max(0.01 ** (bosons + 1), solver.tolerance)
                try:
                    state = self._level(solver, state, precision)
                except (NoRoot, SolveError) as failure:
                    state = cold  # more bosons may reach a target that these cannot
                    if isinstance(failure, NoRoot):
                        closest[bosons] = targets.closest(history, bosons)
                misses = closest.get(bosons - 1), closest.get(bosons)
                if hopeless := targets.is_hopeless(*misses, top - bosons):
                    with suppress(NoRoot, SolveError):
                        state, hopeless = self._level(solver, cold, precision, search=True), False
                        del closest[bosons]
                if state is not cold:
                    state.amplitudes = solver.vector.array_r.copy()
                solver.vector.destroy()
                solver.hamiltonian.destroy()
                if hopeless:
                    raise InputError(targets.refusal(history, bosons))

        solver = Eigensolver(self.hamiltonian, self.monitor, reserve=self._reserve)
        attempts = [(state, False), (cold, False), (cold, True)]
        for start, search in attempts[state is cold :]:
            with suppress(NoRoot):
                self._level(solver, start, solver.tolerance, search)
                return solver, history
        raise InputError(targets.refusal(history, top))

    def _level(
        self, solver: Eigensolver, start: FitState, precision: float, search: bool = False
    ) -> FitState:
        """Fit on one truncation: by Newton's method, or by a `search` for a change of sign."""
        if search and len(self._conditions) != 1:
            raise NoRoot
        hamiltonian = solver.hamiltonian
        hamiltonian.set_couplings(**start.couplings)
        solver.start_from(start.amplitudes, start.bosons, start.eigenvalue)
        solver.eigenvalue = start.eigenvalue or 0j
        expected = 1.0 if start.amplitudes is None else 0.01 ** (start.bosons - 1)
        start.amplitudes = None
        point = np.array([start.couplings[c.coupling] for c in self._conditions])
        jacobian = None if start.jacobian is None else start.jacobian.copy()
        iterate = Iterate(np.where(self._squared, point**2, point), jacobian)

        def snapshot() -> FitState:
            return FitState(
                couplings=dict(hamiltonian.couplings),
                history=start.history,
                bosons=len(hamiltonian.links),
                eigenvalue=solver.eigenvalue.real,
                jacobian=iterate.jacobian,
                amplitudes=solver.vector.array_r,
            )

        def after_step() -> None:
            if self.monitor.stop_requested():
                raise Interrupted
            self._save(snapshot(), False)

        evaluate = partial(self._evaluate, solver, start.history)
        try:
            if search:
                known = self._targets.signs(start.history, len(hamiltonian.links))
                bracketed_root(evaluate, iterate, self._squared[0], known, precision, after_step)
            else:
                comm = self.monitor.comm
                find_root(comm, evaluate, iterate, self._squared, expected, precision, after_step)
            if solver.final:
                after_step()
        except Interrupted:
            self._save(snapshot(), True)
            raise
        return snapshot()

    def _evaluate(
        self, solver: Eigensolver, history: list[Step], point: np.ndarray, noise: float
    ) -> np.ndarray:
        hamiltonian = solver.hamiltonian
        values = np.where(self._squared, np.sqrt(abs(point)), point)
        trial = {c.coupling: value for c, value in zip(self._conditions, values, strict=True)}
        solver.move_to(hamiltonian.couplings | trial)
        solver.solve(noise)
        for shift in self._shifts:
            error = solver.eigenvalue.real - shift.target
            shifted = {shift.coupling: hamiltonian.couplings[shift.coupling] - error}
            solver.move_to(hamiltonian.couplings | shifted)
            solver.eigenvalue -= error

        seen = self._measure(solver)
        bosons = len(hamiltonian.links)
        effort = {"bosons": bosons, "tolerance": noise, "iterations": solver.iterations}
        history.append(effort | hamiltonian.couplings | seen)
        report = self.monitor.say if solver.final else self.monitor.tick
        shown = hamiltonian.couplings | {name: seen[name] for name in ("M2", "phi2")}
        report(f"up to {bosons} bosons: " + ", ".join(f"{k} = {v:.10g}" for k, v in shown.items()))
        return self._targets.residuals(seen)

    def _measure(self, solver: Eigensolver) -> dict[str, float]:
        basis, amplitudes = solver.hamiltonian.basis, solver.vector.array
        sums = np.zeros(3)
        for sector in basis.sectors:
            boson_expectations(sector.states, amplitudes[sector.rows], self._phi2_and_count, sums)
        sums[2] = (abs(amplitudes[basis.sectors[0].rows]) ** 2).sum()
        phi2, count, bare = (summed(basis.comm, sums) / solver.vector.norm() ** 2).tolist()
        # Every step of the fit follows from these, and MPI need not round a sum alike on all ranks.
        seen = {"M2": solver.eigenvalue.real, "phi2": phi2, "nB": count, "Z": bare}
        return basis.comm.bcast(seen)
