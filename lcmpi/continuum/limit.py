"""The limit of infinite resolution, boson number and cutoff.

    limit = (runs with the fewest bosons) + (what the next sector adds) + (what the next adds) ...

Each part is extrapolated by itself. The first is large, but cheap on very fine grids. The others
are differences between runs on one grid: small, so that coarser grids are enough.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lcmpi.continuum import fitting
from lcmpi.continuum.box import Form, Scales, box_form
from lcmpi.continuum.evidence import ADVICE, Level, own_runs, sort_results, truncation_of
from lcmpi.continuum.measures import SECTOR_RATIO, Y, measure
from lcmpi.continuum.terms import Grids, error_terms, expected_scatter, is_boxed
from lcmpi.errors import InputError
from lcmpi.parameters import Parameters
from lcmpi.runtime.types import Comm
from lcmpi.storage.result import Result

SOURCES = ("scatter", "K", "Lperp", "Lambda2")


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
    max_bosons: int | None = None  # the truncation whose limit this is, if any
    form_factors: dict[float, dict[str, Estimate]] = field(default_factory=dict)  # by Q2, F1 or F2
    additions: dict[float, fitting.Extrapolation] = field(default_factory=dict)  # by boson number

    def shifted(self, name: str, errors: np.ndarray) -> np.ndarray:
        """A quantity's limit with grid errors, in the fit's own units, put back."""
        value, column = self.estimates[name].value, list(self.estimates).index(name)
        errors = errors[:, column]
        return value * np.exp(errors) if self.logarithmic[column] else value + errors


def continuum_limit(
    results: Sequence[Result],
    Lambda2: float | None = None,
    comm: Comm | None = None,
    max_bosons: int | None = None,
) -> Limit:
    """Extrapolate, at a fixed cutoff if `Lambda2` is given. Collective if `comm` is.

    With `max_bosons` it is the limit of that truncation, as it is for a ladder made with one.
    """
    max_bosons = max_bosons or truncation_of(results)
    levels = sort_results(results, Lambda2, max_bosons)
    runs = [result for level in levels.values() for result in level.values()]
    top = math.inf if max(levels) == max_bosons else max(levels)  # if further sectors count
    names, forms, table, logarithmic = measure(runs, top, comm)
    signs = np.sign(table[0])
    table[:, logarithmic] = np.log(abs(table[:, logarithmic]))
    curve, other = slice(-2 * len(Y), -len(Y)), slice(-len(Y), None)
    scalars, curves = (
        _fit_levels(levels, dict(zip(runs, columns, strict=True)), Lambda2, bool(is_curve))
        for is_curve, columns in enumerate(np.split(table, [curve.start], axis=1))
    )
    parts = np.hstack([[part.limit for part in fits] for fits in (scalars, curves)])
    total = parts.sum(axis=0)
    budget = {
        source: np.linalg.norm(
            np.hstack([[part.budget[source] for part in fits] for fits in (scalars, curves)]),
            axis=0,
        )
        for source in SOURCES
        if source in scalars[0].budget
    }
    budget["bosons"] = SECTOR_RATIO * abs(parts[-1]) * (top < math.inf)
    budget["interpolation"] = np.zeros(len(total))
    total[logarithmic] = (signs * np.exp(total * logarithmic))[logarithmic]
    budget["interpolation"][curve] = abs(total[curve] - total[other])
    budget["interpolation"][logarithmic] /= abs(total[logarithmic])
    estimates = []
    for column, value in enumerate(total.tolist()):
        unit = abs(value) if logarithmic[column] else 1.0
        shares = {source: unit * float(errors[column]) for source, errors in budget.items()}
        estimates.append(Estimate(value, math.hypot(*shares.values()), shares))
    form_factors: dict[float, dict[str, Estimate]] = {}
    for (Q2, name), found in zip(forms, estimates[len(names) :], strict=False):
        value = 1 - found.value if name == "F1" else found.value
        form_factors.setdefault(Q2, {})[name] = replace(found, value=value)
    return Limit(
        physics=runs[0].parameters,
        Lambda2=Lambda2,
        estimates=dict(zip(names, estimates, strict=False)),
        y=Y,
        fB=estimates[curve],
        base=scalars[0],
        logarithmic=logarithmic,
        max_bosons=max_bosons,
        form_factors=form_factors,
        additions=dict(zip(list(levels)[1:], scalars[1:], strict=True)),
    )


def _fit_levels(
    levels: dict[float, Level],
    measured: dict[Result, np.ndarray],
    Lambda2: float | None,
    curve: bool,
) -> list[fitting.Extrapolation]:
    """The fit of the runs with the fewest bosons, and then of what each further sector adds."""
    first, fixed = next(iter(measured)), Lambda2 is not None
    physics = first.parameters
    scales, boxed = Scales.of(physics, first.species, first.structure), is_boxed(physics)
    parts = []
    below: Level = {}
    for bosons, level in levels.items():
        keys = [key for key in level if key in below] if below else [*own_runs(levels)]
        values = np.array([measured[level[k]] - (measured[below[k]] if below else 0) for k in keys])
        grids = Grids.of([level[key].parameters for key in keys])
        if boxed:
            form = box_form(physics, scales, bosons, grids, curve)
        else:
            terms = error_terms(physics, fixed, scales.mixing and bosons > 1)
            form = Form(expected_scatter(grids, physics, fixed), terms)
        fit = fitting.extrapolate_factors if form.factors and below else fitting.extrapolate
        parts.append(fit(grids, values, form.scatter, form.terms))
        below = level
    if untested := parts[0].budget.keys() - {"scatter", *(term.source for term in parts[0].terms)}:
        raise InputError(
            f"no runs vary {untested.pop()} apart from the other resolutions. {ADVICE}"
        )
    return parts
