"""Fits a model's couplings on the grid: first on truncations in boson count, then on all of it.

A truncation hands on a close start for the couplings, their Jacobian and the wave function.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from lcmpi.eigen.lowest import Eigensolver
from lcmpi.errors import Interrupted, SolveError
from lcmpi.fit import Estimate, Fit, OutOfReach, Step
from lcmpi.hamiltonian.vectors import to_field
from lcmpi.models.interface import Couplings
from lcmpi.runtime.collective import on_all
from lcmpi.runtime.memory import give_back
from lcmpi.storage.checkpoint import Checkpoint

SECTOR_GAIN = 0.01  # each added sector changes the couplings by about this share of the last change
WIDE_MISS = 0.1  # of the targets' size; a nearer miss is left for the whole basis to decide
FEWEST_ROWS = 100  # a smaller truncation saves no time
LARGEST_SHARE = 0.3  # a truncation with more of the rows costs more than it saves

Save = Callable[[Callable[[], Checkpoint], bool], None]  # (what makes a checkpoint, forced)


def truncations(sector_rows: tuple[int, ...]) -> list[int]:
    """The boson counts up to which the fit runs first."""
    # Not one boson: its fermion lacks a self-energy, which misleads at strong coupling.
    counts, most = range(2, len(sector_rows) - 1), LARGEST_SHARE * sum(sector_rows)
    return [b for b in counts if FEWEST_ROWS <= sum(sector_rows[: b + 1]) <= most]


class GridSolver:
    """An `Eigensolver` as the `Solver` of a fit."""

    def __init__(self, eigensolver: Eigensolver, report: Callable[[str], None]) -> None:
        self._report = report
        self._eigensolver, self._hamiltonian = eigensolver, eigensolver.hamiltonian

    def solve(self, couplings: Couplings, noise: float) -> dict[str, float]:
        solver, bosons = self._eigensolver, len(self._hamiltonian.links)
        solver.move_to(dict(couplings))
        solver.solve(noise)
        seen = {"M2": solver.eigenvalue.real} | self.measure()
        shown = {**couplings, "M2": seen["M2"], "phi2": seen["phi2"]}
        self._report(
            f"up to {bosons} bosons: " + ", ".join(f"{k} = {v:.10g}" for k, v in shown.items())
        )
        return {"bosons": bosons, "iterations": solver.iterations} | seen

    def measure(self) -> dict[str, float]:
        seen = self._eigensolver.wave.measure()
        return {name: seen[name] for name in ("phi2", "nB", "Z")}

    def shift(self, coupling: str, amount: float) -> None:
        couplings = self._hamiltonian.couplings
        self._eigensolver.move_to(couplings | {coupling: couplings[coupling] + amount})
        self._eigensolver.eigenvalue += amount

    def forget(self) -> None:
        self._eigensolver.forget()

    def objection(self, noise: float) -> str:
        return self._eigensolver.wave.objection(self._eigensolver.eigenvalue, noise)

    def free_energy(self, couplings: Couplings) -> float:
        terms, comm = self._hamiltonian.terms, self._hamiltonian.basis.comm
        table = on_all(comm, lambda: terms.energies(couplings)).by_cell
        return comm.bcast(float(table[terms.grid.bare_cell, 0]))


class GridFit:
    """The fits on each truncation and on the whole basis. All methods are collective.

    `solver` is that of the whole basis. `save` is called after each step, and is forced
    when a signal stops the fit.
    """

    def __init__(self, solver: Eigensolver, save: Save) -> None:
        self._solver, self._save = solver, save
        self._whole, self._monitor = solver.hamiltonian, solver.monitor
        self._start: Checkpoint | None = None  # for the next fit
        self._steps: dict[int, list[Step]] = {}  # by the most bosons
        self._misses: dict[int, float] = {}  # of the truncations that did not reach the targets
        self._marks: Step = {}  # what a step has, unless the fit says otherwise

    @property
    def history(self) -> list[Step]:
        """One entry for each solve, all with the same names."""
        return [self._marks | step for steps in self._steps.values() for step in steps]

    def resume_from(self, checkpoint: Checkpoint | None) -> None:
        self._start = checkpoint
        for step in checkpoint.history if checkpoint else ():
            self._steps.setdefault(int(step["bosons"]), []).append(step)

    def run(self) -> None:
        """Leave the solver converged at the fitted couplings."""
        done = self._start.bosons if self._start else 0
        for bosons in truncations(self._whole.basis.sizes.sector_rows):
            if bosons >= done:
                with self._whole.part(bosons) as part:
                    self._try_truncation(Eigensolver(part, self._monitor))
        give_back()
        self._run(self._fit_for(self._solver), self._solver, persist=True)

    def _try_truncation(self, solver: Eigensolver) -> None:
        """A failure ends the run only if it is hopeless, as more bosons may reach further."""
        fit = self._fit_for(solver)
        try:
            self._run(fit, solver, persist=False)
        except SolveError:
            return None
        except OutOfReach as refusal:
            if not self._is_hopeless(fit, len(solver.hamiltonian.links)):
                return None
            solver.forget()
            with suppress(SolveError):
                return self._run(fit, solver, persist=True)
            raise refusal from None

    def _is_hopeless(self, fit: Fit, bosons: int) -> bool:
        """Whether a wide miss stays if each sector left gains twice what the last one did."""
        if fit.follows_branch:
            return False
        miss = self._misses[bosons] = min(map(fit.targets.miss, fit.steps))
        gain = abs(self._misses.get(bosons - 1, math.inf) - miss)
        margin = WIDE_MISS * math.hypot(*(c.target for c in fit.targets.conditions))
        return miss > 2 * gain * (len(self._whole.links) - bosons) + margin

    def _fit_for(self, solver: Eigensolver) -> Fit:
        def after_step() -> None:
            self._after_step(fit, solver)

        where = f"on this grid, with up to {len(solver.hamiltonian.links)} bosons"
        model, comm = self._whole.model, self._monitor.comm
        report = self._monitor.say if solver is self._solver else self._monitor.tick
        fit = Fit(
            model, GridSolver(solver, report), comm, where, "raise --K or --Lambda2", after_step
        )
        self._marks = {"on_branch": 0} if fit.follows_branch else {}
        return fit

    def _run(self, fit: Fit, solver: Eigensolver, persist: bool) -> None:
        bosons, start = len(solver.hamiltonian.links), self._take_start(solver)
        earlier, self._steps[bosons] = list(self._steps.get(bosons, ())), fit.steps
        is_whole = solver is self._solver
        precision = max(solver.tolerance, 0 if is_whole else SECTOR_GAIN ** (bosons + 1))
        try:
            fit.run(precision, start, earlier, persist)
            if is_whole:
                self._after_step(fit, solver)
        except Interrupted:
            self._save(lambda: self._checkpoint(fit, solver), True)
            raise
        if not is_whole:
            self._misses.pop(bosons, None)
            self._start = self._checkpoint(fit, solver)

    def _take_start(self, solver: Eigensolver) -> Estimate | None:
        """Give the solver the last fit's wave function, and return its couplings."""
        start, self._start = self._start, None
        if start is None:
            return None
        solver.move_to(start.couplings)
        basis, layout = solver.hamiltonian.basis, solver.hamiltonian.layout
        field = np.zeros((basis.local_rows, layout.size))
        field[: len(start.amplitudes)] = to_field(
            basis.truncated(start.bosons), layout, start.amplitudes
        )
        solver.start_from(field, start.bosons, start.eigenvalue)
        return Estimate(start.couplings, start.jacobian, miss=SECTOR_GAIN ** (start.bosons - 1))

    def _after_step(self, fit: Fit, solver: Eigensolver) -> None:
        if self._monitor.stop_requested():
            raise Interrupted
        self._save(lambda: self._checkpoint(fit, solver), False)

    def _checkpoint(self, fit: Fit, solver: Eigensolver) -> Checkpoint:
        return Checkpoint(
            couplings=fit.estimate.couplings,
            jacobian=fit.estimate.jacobian,
            history=self.history,
            bosons=len(solver.hamiltonian.links),
            eigenvalue=solver.eigenvalue.real,
            amplitudes=solver.wave.amplitudes(),
        )
