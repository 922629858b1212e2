"""The limit of infinite resolution, boson number and cutoff.

    limit = (runs with the fewest bosons) + (what the next sector adds) + (what the next adds) ...

Each part is extrapolated by itself. The first is large, but cheap on very fine grids. The others
are differences between runs on one grid: small, so that coarser grids are enough.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from lcmpi.continuum import fitting
from lcmpi.continuum.evidence import ADVICE, Level, sort_results
from lcmpi.continuum.terms import Grids, error_terms, expected_scatter
from lcmpi.errors import InputError
from lcmpi.parameters import Parameters
from lcmpi.runtime.types import Comm
from lcmpi.storage.result import Result

SCALARS = ("g", "M0sq", "M0prime", "M2", "phi2", "nB", "Z", "Fprime")
MULTIPLICATIVE = ("g", "phi2", "nB", "Z", "Fprime")  # fitted as logarithms: errors are factors
Y = np.arange(2, 19) / 20
# A sector must have less than this share of the probability of the one below. The sectors left
# out are then taken to add at most this share of what the last one did.
SECTOR_RATIO = 0.25


@dataclass(frozen=True)
class Estimate:
    """A limit. `error` is the quadrature sum of the `budget`."""

    value: float
    error: float
    budget: dict[str, float]


@dataclass(frozen=True, eq=False)
class Limit:
    """The extrapolated quantities, and the fits behind them."""

    physics: Parameters  # of one of the runs
    Lambda2: float | None  # None for an infinite cutoff
    estimates: dict[str, Estimate]
    y: np.ndarray
    fB: list[Estimate]
    base: fitting.Extrapolation  # of the runs with the fewest bosons; columns follow `estimates`
    logarithmic: np.ndarray

    def shifted(self, name: str, errors: np.ndarray) -> np.ndarray:
        """A quantity's limit with grid errors, in the fit's own units, put back."""
        value, column = self.estimates[name].value, list(self.estimates).index(name)
        errors = errors[:, column]
        return value * np.exp(errors) if self.logarithmic[column] else value + errors


def continuum_limit(
    results: Sequence[Result], Lambda2: float | None = None, comm: Comm | None = None
) -> Limit:
    """Extrapolate, at a fixed cutoff if `Lambda2` is given. Collective if `comm` is."""
    levels = sort_results(results, Lambda2)
    runs = [result for level in levels.values() for result in level.values()]
    physics, fixed, top = runs[0].parameters, Lambda2 is not None, max(levels)
    names = [name for name in SCALARS if all(math.isfinite(r.summary[name]) for r in runs)]
    table = np.array([_measure(result, names, top, comm) for result in runs])
    logarithmic = np.array([name in MULTIPLICATIVE for name in names] + [False] * 2 * len(Y))
    logarithmic &= (table * table[0] > 0).all(axis=0)
    signs = np.sign(table[0])
    table[:, logarithmic] = np.log(abs(table[:, logarithmic]))
    measured = dict(zip(runs, table, strict=True))

    parts = []
    below: Level = {}
    for level in levels.values():
        keys = [key for key in level if key in below or not below]
        values = np.array([measured[level[k]] - (measured[below[k]] if below else 0) for k in keys])
        grids = Grids.of([level[key].parameters for key in keys])
        scatter = expected_scatter(grids, physics, fixed)
        parts.append(fitting.extrapolate(grids, values, scatter, error_terms(physics, fixed)))
        below = level
    if untested := parts[0].budget.keys() - {"scatter", *(term.source for term in parts[0].terms)}:
        raise InputError(
            f"no runs vary {untested.pop()} apart from the other resolutions. {ADVICE}"
        )

    total = np.sum([part.limit for part in parts], axis=0)
    budget = {
        s: np.linalg.norm([part.budget[s] for part in parts], axis=0) for s in parts[0].budget
    }
    budget["bosons"] = SECTOR_RATIO * abs(parts[-1].limit) * (top < math.inf)
    total[logarithmic] = (signs * np.exp(total * logarithmic))[logarithmic]
    total, other = total[: -len(Y)], total[-len(Y) :]
    budget["interpolation"] = np.concatenate([np.zeros(len(names)), abs(total[-len(Y) :] - other)])
    estimates = []
    for column, value in enumerate(total.tolist()):
        unit = abs(value) if logarithmic[column] else 1.0
        shares = {source: unit * float(errors[column]) for source, errors in budget.items()}
        estimates.append(Estimate(value, math.hypot(*shares.values()), shares))
    scalars = dict(zip(names, estimates, strict=False))
    return Limit(physics, Lambda2, scalars, Y, estimates[len(names) :], parts[0], logarithmic)


def _measure(result: Result, names: list[str], top: float, comm: Comm) -> np.ndarray:
    """The scalars of one run, then its f_B at the points Y, interpolated in two ways."""
    seen = result.observables(comm=comm)
    if result.parameters.max_bosons == top:
        sectors = seen.sector_probabilities.items()
        last, before = (sum(p for key, p in sectors if sum(key) == b) for b in (top, top - 1))
        if last > SECTOR_RATIO * before:
            raise InputError(
                f"{result.path} has not converged in boson number: its last sector has "
                f"probability {last:.2g}. Add runs with --max-bosons {top + 1}."
            )
    if len(seen.fB.points) < 3:
        raise InputError(f"{result.path} has too few longitudinal points to extrapolate from")
    # f_B vanishes as y at the origin, so f_B / y is the smooth function. The end weights leave a
    # kink in it near y = 1, which is why the curve is also drawn without its last point.
    y, ratio = seen.fB.points, seen.fB.value / seen.fB.points
    curves = [Y * CubicSpline(y[:stop], ratio[:stop])(Y) for stop in (None, -1)]
    return np.concatenate([[result.summary[name] for name in names], *curves])
