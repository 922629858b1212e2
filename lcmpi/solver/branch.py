"""Follows the dressed fermion upward in g, for models with an indefinite metric.

At strong coupling their conditions have other roots too, and the lowest state can be complex or
have a negative norm. The dressed fermion is the root that joins the free fermion as g goes to 0.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lcmpi.errors import SolveError
from lcmpi.models.interface import Couplings
from lcmpi.runtime.types import Comm
from lcmpi.solver.newton import Iterate, NoRoot, find_root
from lcmpi.solver.targets import Step, Targets
from lcmpi.solver.wave import Wave

TRUST = 0.15  # how far a root may lie from its prediction, in units of its size or of 1
PRECISION = 1e-6
FIRST_G, LARGEST_G = 4.0, 1e3
LEAST_STEP = 1e-3  # relative, in g


class BranchEnds(NoRoot):
    """The dressed fermion cannot be followed further. The message says where, and why."""


def doubt(wave: Wave, eigenvalue: complex) -> str:
    """Why an eigenstate cannot be the dressed fermion; empty if it can. Collective."""
    if not wave.basis.grid.structure.indefinite_metric:
        return ""
    seen = wave.measure()
    if abs(eigenvalue.imag) > 1e-7 * max(1.0, abs(eigenvalue)) and len(wave.parts) > 1:
        return f"the lowest eigenvalue is complex, {eigenvalue:.6g}"
    if seen["norm"] <= 0:
        return f"the lowest state, at M2 = {eigenvalue.real:.6g}, has a negative norm"
    if seen["Z"] < 1e-8:
        return f"the lowest state, at M2 = {eigenvalue.real:.6g}, has none of the bare fermion"
    return ""


def follow(
    comm: Comm,
    solve_at: Callable[[Couplings, float], Step],
    doubt_now: Callable[[], str],
    targets: Targets,
    start: Couplings,
) -> dict[str, float]:
    """Couplings on the branch: at the g of `start`, or near the first g that meets its target.

    The other couplings in `start` are those of the free fermion. `solve_at(couplings, noise)`
    finds the lowest state, and `doubt_now` judges it. Collective.
    """
    of_g = replace(targets, conditions=[c for c in targets.conditions if c.coupling == "g"])
    others = replace(targets, conditions=[c for c in targets.conditions if c.coupling != "g"])
    names, goal = (
        [c.coupling for c in others.conditions],
        LARGEST_G if of_g.conditions else start["g"],
    )
    # Each point is g^2, the other couplings, and the miss of g's own target.
    free = {"phi2": 0.0, "nB": 0.0, "Z": 1.0, "M2": targets.parameters.M2}
    path = [np.array([0, *(start[name] for name in names), *of_g.residuals(free)])]
    g, step, reason = 0.0, min(goal, FIRST_G), ""
    while g < goal:
        trial = min(goal, g + step)
        guess = _line(path[-2:], 0, trial**2)[1 : 1 + len(names)]
        try:
            root, seen = _root_near(comm, solve_at, others, {**start, "g": trial}, guess)
            reason = doubt_now()
        except (NoRoot, SolveError):
            reason = f"no {' and '.join(names) or 'state'} near the last one meets the conditions"
        if reason:
            if (step := (trial - g) / 2) < LEAST_STEP * max(g, 1):
                raise BranchEnds(f"it ends near g = {g:.4g}, beyond which {reason}")
            continue
        path.append(np.array([trial**2, *root, *of_g.residuals(seen)]))
        if of_g.conditions and path[-1][-1] * path[-2][-1] <= 0:
            path.append(_line(path[-2:], -1, 0))
            break
        g, step = trial, min(2 * step, trial)
    else:
        if of_g.conditions:
            raise BranchEnds(f"up to g = {goal:g} it does not reach the target")
    found = dict(zip(names, path[-1][1:].tolist(), strict=False))
    return {**start, **found, "g": float(path[-1][0]) ** 0.5 if of_g.conditions else goal}


def _line(points: list[np.ndarray], axis: int, value: float) -> np.ndarray:
    """The point on the line through these one or two that has `value` along `axis`."""
    first, last = points[0], points[-1]
    if first[axis] == last[axis]:
        return last
    return first + (last - first) * (value - first[axis]) / (last[axis] - first[axis])


def _root_near(
    comm: Comm,
    solve_at: Callable[[Couplings, float], Step],
    targets: Targets,
    couplings: Couplings,
    guess: np.ndarray,
) -> tuple[np.ndarray, Step]:
    names, seen = [c.coupling for c in targets.conditions], Step()

    def evaluate(point: np.ndarray, noise: float) -> np.ndarray:
        if (abs(point - guess) > 2 * TRUST * np.maximum(1, abs(guess))).any():
            raise NoRoot
        seen.update(solve_at({**couplings, **dict(zip(names, point.tolist(), strict=True))}, noise))
        return targets.residuals(seen)

    iterate = Iterate(guess.copy())
    find_root(comm, evaluate, iterate, np.zeros(len(names), bool), 1.0, PRECISION, lambda: None)
    if (abs(iterate.point - guess) > TRUST * np.maximum(1, abs(guess))).any():
        raise NoRoot
    return iterate.point, seen
