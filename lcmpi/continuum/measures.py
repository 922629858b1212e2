"""The numbers of each run that are extrapolated."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from lcmpi.continuum.terms import is_boxed
from lcmpi.errors import InputError
from lcmpi.observables import Distribution, Observables
from lcmpi.runtime.types import Comm
from lcmpi.storage.result import Result

SCALARS = ("g", "M0sq", "M0prime", "M2", "phi2", "nB", "Z", "Fprime", "kappa", "gA", "x_fermion")
MULTIPLICATIVE = ("g", "phi2", "nB", "Z", "Fprime")  # fitted as logarithms: errors are factors
Y = np.arange(2, 19) / 20
# A sector must have less than this share of the probability of the one below. The sectors left
# out are then taken to add at most this share of what the last one did.
SECTOR_RATIO = 0.25


class Table(NamedTuple):
    """A row for each run: its scalars, its form factors, and f_B at Y interpolated in two ways."""

    names: list[str]
    form_factors: list[tuple[float, str]]  # (Q2, "F1" or "F2"); the column of F1 holds 1 - F1
    values: np.ndarray
    logarithmic: np.ndarray  # the columns to fit as logarithms


def measure(runs: Sequence[Result], top: float, comm: Comm | None) -> Table:
    """What all the runs have. Those with `top` bosons must have converged in boson number."""
    scalars = [{**run.couplings, **run.summary} for run in runs]
    names = [
        name
        for name in dict.fromkeys([*SCALARS[:3], *runs[0].couplings, *SCALARS])
        if all(math.isfinite(each.get(name, math.nan)) for each in scalars)
    ]
    forms = [_form_factors(run) for run in runs]
    shared = [key for key in forms[0] if all(key in each for each in forms)]
    boxed, rows = is_boxed(runs[0].parameters), []
    curves = [_checked(run, run.observables(comm=comm), top).fB for run in runs]
    positive = boxed and all((curve.value > 0).all() for curve in curves)
    for scalar, form, curve in zip(scalars, forms, curves, strict=True):
        drawn = _as_power(curve) if positive else _as_polynomial(curve)
        rows.append(np.concatenate([[*map(scalar.get, names), *map(form.get, shared)], *drawn]))
    values = np.array(rows)
    factors = [name in MULTIPLICATIVE for name in names] + [True] * len(shared)
    logarithmic = np.array(factors + [positive] * 2 * len(Y)) & (values * values[0] > 0).all(axis=0)
    # With signs in the metric, what a sector adds is no factor: it can cancel what was there.
    return Table(names, shared, values, logarithmic & (not runs[0].structure.indefinite_metric))


def _form_factors(run: Result) -> dict[tuple[float, str], float]:
    found = {}
    for point in run.form_factors:
        found[point.Q2, "F1"] = 1 - point.F1
        if point.F2 is not None:
            found[point.Q2, "F2"] = point.F2
    return found


def _checked(run: Result, seen: Observables, top: float) -> Observables:
    if run.parameters.max_bosons == top:
        sectors = seen.sector_probabilities.items()
        last, before = (sum(abs(p) for key, p in sectors if sum(key) == b) for b in (top, top - 1))
        if last > SECTOR_RATIO * before:
            raise InputError(
                f"{run.path} has not converged in boson number: its last sector has "
                f"probability {last:.2g}. Add runs with --max-bosons {top + 1}."
            )
    if len(seen.fB.points) < 3:
        raise InputError(f"{run.path} has too few longitudinal points to extrapolate from")
    return seen


def _as_polynomial(curve: Distribution) -> list[np.ndarray]:
    """f_B vanishes as y at the origin, so f_B / y is the smooth function.

    The end weights leave a kink in it near y = 1, so it is also drawn without its last point.
    """
    y, ratio = curve.points, curve.value / curve.points
    return [Y * CubicSpline(y[:stop], ratio[:stop])(Y) for stop in (None, -1)]


def _as_power(curve: Distribution) -> list[np.ndarray]:
    """Near y = 1, f_B is a power of 1 - y. In logarithms any power is a straight line."""
    points = -np.log1p(-curve.points), np.log(curve.value / curve.points)
    splines = CubicSpline(*points), PchipInterpolator(*points)
    return [Y * np.exp(spline(-np.log1p(-Y))) for spline in splines]
