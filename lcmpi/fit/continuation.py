"""Follows the dressed fermion upward in g, for models with an indefinite metric.

At strong coupling their conditions have other roots too, and the lowest state can be complex or
have a negative norm. The dressed fermion is the root that joins the free fermion as g goes to 0.
A step in g counts only if its root lies near the line through the last two, Z has changed little,
and the Jacobian has kept its sign, as it does not on the far side of a fold.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lcmpi.eigen.lowest import Eigensolver
from lcmpi.eigen.wave import Wave
from lcmpi.errors import SolveError
from lcmpi.fit.conditions import Step, Targets
from lcmpi.fit.newton import Iterate, NoRoot, find_root
from lcmpi.models.interface import Couplings
from lcmpi.runtime.collective import on_all

TRUST = 0.25  # how far a root may lie from its prediction, in units of its size or of 1
Z_RATIO = 1.5  # the most by which Z may change in one step
PRECISION = 1e-6  # of the roots on the way
NEAR_TARGET = 0.02  # a miss of g's own target from which Newton's method can take over
FIRST_G, LARGEST_G = 4.0, 1e3
LEAST_STEP = 2e-3  # relative, in g
MOST_SOLVES = 10  # for one root; if it takes more, a shorter step is cheaper
NUDGE = 0.05  # wide, so that a massless fermion's energy has a slope


class BranchEnds(NoRoot):
    """The dressed fermion cannot be followed further. The message says where, and why."""


def doubt(wave: Wave, eigenvalue: complex, noise: float = 0.0) -> str:
    """Why a state with the residual `noise` cannot be the dressed fermion, or "". Collective."""
    if not wave.basis.grid.structure.indefinite_metric:
        return ""
    seen = wave.measure()
    # A complex vertex makes every eigenvalue complex, and its wave has a single part.
    if (
        abs(eigenvalue.imag) > max(1e-7 * max(1.0, abs(eigenvalue)), 1e3 * noise)
        and len(wave.parts) > 1
    ):
        return f"the lowest eigenvalue is complex, {eigenvalue:.6g}"
    if seen["norm"] <= 0:
        return f"the lowest state, at M2 = {eigenvalue.real:.6g}, has a negative norm"
    if seen["Z"] < 1e-8:
        return f"the lowest state, at M2 = {eigenvalue.real:.6g}, has none of the bare fermion"
    return ""


def is_within_trust(couplings: Couplings, expected: Couplings) -> bool:
    return all(
        abs(couplings[n] - expected[n]) <= TRUST * max(1, abs(expected[n])) for n in couplings
    )


def is_turned(before: np.ndarray | None, after: np.ndarray | None) -> bool:
    """Whether two Jacobians are known to have determinants of opposite sign."""
    if before is None or after is None:
        return False
    return bool(np.linalg.det(before) * np.linalg.det(after) < 0)


class Branch:
    """The roots found so far, from the free fermion on. All methods are collective.

    `solve_at(couplings, noise)` finds the lowest state, and returns its entry in the fit's history.
    The roots are marked there as "on_branch", so that a stopped run can take them up again.
    """

    def __init__(
        self,
        solver: Eigensolver,
        solve_at: Callable[[Couplings, float], Step],
        after_step: Callable[[], None],
        targets: Targets,
        start: Couplings,
    ) -> None:
        self._solver, self._solve_at, self._after_step = solver, solve_at, after_step
        self._comm, conditions = solver.monitor.comm, targets.conditions
        self._of_g = replace(targets, conditions=[c for c in conditions if c.coupling == "g"])
        self._others = replace(targets, conditions=[c for c in conditions if c.coupling != "g"])
        self._names = [c.coupling for c in self._others.conditions]
        self.fits_g = bool(self._of_g.conditions)
        self._goal = LARGEST_G if self.fits_g else start["g"]
        self.jacobian: np.ndarray | None = None  # of the couplings other than g
        self._path = [self._free_fermion({**start, "g": 0.0})]

    def follow(self, precision: float, earlier: list[Step]) -> dict[str, float]:
        """The root at the given g, to `precision`, or couplings near the first g that meets its
        target. `earlier` is the history of a stopped run on these sectors.
        """
        path, goal = self._path, self._goal
        roots = {step["g"]: step for step in earlier if step["on_branch"] and step["g"] < goal}
        path += [roots[g] for g in sorted(roots)]
        pending = earlier[-1] if earlier and earlier[-1]["g"] > path[-1]["g"] else None
        stride = pending["g"] - path[-1]["g"] if pending else max(FIRST_G, path[-1]["g"] / 4)
        growth = 2
        while not (len(path) > 1 and self._passes_target(path[-2], path[-1])):
            g = path[-1]["g"]
            if self.fits_g and g == goal:
                raise BranchEnds(f"up to g = {goal:g} it does not reach the target")
            trial = goal if g + stride > goal * (1 - 1e-9) else g + stride
            is_last, first, pending = trial == goal and not self.fits_g, pending, None
            try:
                root = self._root_at(trial, precision if is_last else PRECISION, first)
            except (BranchEnds, SolveError) as failure:
                if (stride := (trial - g) / 2) < LEAST_STEP * max(g, 0.1):
                    if isinstance(failure, SolveError):
                        raise
                    raise BranchEnds(f"it ends near g = {g:.3g}, beyond which {failure}") from None
                self._solver.start_from(None, 0, None)  # the wave may be another state's
                growth = 1
                continue
            is_far = self.fits_g and min(map(abs, map(self._miss, (path[-1], root)))) > NEAR_TARGET
            if is_far and self._passes_target(path[-1], root) and stride > LEAST_STEP * g:
                stride, growth = self._at_target(path[-1], root)["g"] - g, 1
                continue
            root["on_branch"] = 1
            path.append(root)
            if is_last:
                return {name: root[name] for name in ("g", *self._names)}
            # Shorter steps do not pass over a maximum of g's observable.
            stride, growth = min(growth * stride, trial / 3 if self.fits_g else trial), 2
        return self._at_target(*path[-2:])

    def _free_fermion(self, couplings: dict[str, float]) -> Step:
        """The root at g = 0, which needs no solve. Only the eigenvalue says anything there."""
        terms = self._solver.hamiltonian.terms

        def free(point: np.ndarray) -> Step:
            trial = couplings | dict(zip(self._names, point.tolist(), strict=True))
            table = on_all(self._comm, lambda: terms.energies(trial)).by_cell
            energy = self._comm.bcast(float(table[terms.grid.bare_cell, 0]))
            return trial | {"M2": energy, "phi2": 0.0, "nB": 0.0, "Z": 1.0}

        def miss(point: np.ndarray, noise: float = 0.0) -> np.ndarray:
            return self._others.residuals(free(point))

        point = self._point(couplings)
        if [c.observable for c in self._others.conditions] == ["M2"]:
            with suppress(NoRoot):
                iterate = Iterate(point)
                find_root(self._comm, miss, iterate, np.zeros(1, bool), 1, PRECISION, lambda: None)
                point, nudge = iterate.point, NUDGE * max(1.0, abs(iterate.point[0]))
                self.jacobian = (miss(point + nudge) - miss(point))[None] / nudge
        return free(point)

    def _root_at(self, g: float, precision: float, first: Step | None) -> Step:
        """The next root, sought from `first` or from its prediction. Or BranchEnds, with why."""
        solver, last, steps = self._solver, self._path[-1], list[Step]()
        guess = self._point(self._between(self._path[-2:][0], last, g))
        is_blind = self.jacobian is None and len(self._path) == 1  # `start` is all that is known
        reach = np.inf if is_blind else TRUST * np.maximum(1, abs(guess))

        def evaluate(point: np.ndarray, noise: float) -> np.ndarray:
            is_slow = len(steps) >= MOST_SOLVES + 2 * len(guess) and not is_blind
            if is_slow or (abs(point - guess) > 2 * reach).any():
                raise NoRoot
            trial = dict(zip(self._names, point.tolist(), strict=True), g=g)
            steps.append(self._solve_at(solver.hamiltonian.couplings | trial, noise))
            return self._others.residuals(steps[-1])

        jacobian = None if self.jacobian is None else self.jacobian.copy()
        iterate = Iterate(guess if first is None else self._point(first), jacobian)
        signed, is_near = np.zeros(len(guess), bool), False
        with suppress(NoRoot):
            find_root(self._comm, evaluate, iterate, signed, 1.0, precision, self._after_step)
            is_near = bool((abs(iterate.point - guess) <= reach).all())
        self._after_step()
        if steps and (problem := doubt(solver.wave, solver.eigenvalue, steps[-1]["tolerance"])):
            raise BranchEnds(problem)
        if not is_near or self._comm.bcast(is_turned(self.jacobian, iterate.jacobian)):
            raise BranchEnds(f"no {' and '.join(self._names)} near the last meets the conditions")
        if not (is_blind and self._names or 1 / Z_RATIO < steps[-1]["Z"] / last["Z"] < Z_RATIO):
            raise BranchEnds(f"Z jumps from {last['Z']:.3g} to {steps[-1]['Z']:.3g}")
        self.jacobian = self.jacobian if iterate.jacobian is None else iterate.jacobian
        return steps[-1]

    def _point(self, step: Couplings) -> np.ndarray:
        return np.array([step[name] for name in self._names], dtype=float)

    def _miss(self, step: Step) -> float:
        return float(self._of_g.residuals(step)[0])

    def _passes_target(self, before: Step, after: Step) -> bool:
        return self.fits_g and self._miss(before) * self._miss(after) <= 0

    def _at_target(self, before: Step, after: Step) -> Step:
        share = self._miss(before) / (self._miss(before) - self._miss(after) or 1.0)
        g = (before["g"] ** 2 + share * (after["g"] ** 2 - before["g"] ** 2)) ** 0.5
        return self._between(before, after, g)

    def _between(self, before: Step, after: Step, g: float) -> Step:
        """The couplings at g on the line through two roots, drawn over g^2."""
        share = (g**2 - after["g"] ** 2) / (after["g"] ** 2 - before["g"] ** 2 or 1.0)
        return {"g": g} | {n: after[n] + share * (after[n] - before[n]) for n in self._names}
