"""The plot of form factors."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lcmpi.errors import InputError
from lcmpi.export import quadrature
from lcmpi.export.closed_forms import closed_forms_of
from lcmpi.export.figures import labelled_styles
from lcmpi.export.style import figure
from lcmpi.observables.transfers import is_trusted
from lcmpi.storage.quadrature import QuadratureResult
from lcmpi.storage.result import Result

UNTRUSTED = {"marker": "x", "markersize": 4, "linestyle": "none"}


def plot_form_factors(
    path: Path, results: Sequence[Result], limits: Sequence[QuadratureResult] = ()
) -> None:
    """F1 of each result, and F2 below it if any has helicity, over the closed forms."""
    spins = [r.structure.helicity for r in results] + ["gA" in r.estimates for r in limits]
    panels = 1 + any(spins)
    with figure(path, 5.0, 5.4 if panels == 2 else 3.7) as drawing:
        column = drawing.subplots(panels, sharex=True, squeeze=False)[:, 0]
        quadrature.draw_form_factors(column, limits)
        reach = max((Q2 for limit in limits for Q2 in limit.form_factors), default=0.0)
        draw_form_factors(column, results, labelled_styles(results), reach)
        column[0].legend(handletextpad=0.4)


def check_form_factors(results: Sequence[Result | QuadratureResult]) -> None:
    if bare := [result.path for result in results if not result.form_factors]:
        raise InputError(
            f"{bare[0]} has no form factors. Repeat its solve with --resume --Q2 LIST, which adds "
            "them with no new fit."
        )


def draw_form_factors(
    column: Sequence[Any],
    results: Sequence[Result],
    styles: Sequence[dict[str, Any]],
    reach: float = 0.0,
) -> None:
    """F1 on the first axes and F2 on any second. Values beyond the cutoff's reach are crosses."""
    last = max([reach, *(point.Q2 for result in results for point in result.form_factors)]) or 1.0
    Q2, crossed = 1.03 * last * np.linspace(0, 1, 60) ** 2, False
    forms = [*closed_forms_of(results)]
    for axes, name in zip(column, ("F1", "F2"), strict=False):
        for form, line in forms:
            if hasattr(form, name):
                axes.plot(Q2, getattr(form, name)(Q2), **line)
        for result, style in zip(results, styles, strict=True):
            points = [p for p in result.form_factors if getattr(p, name) is not None]
            x, y = (np.array([getattr(p, key) for p in points]) for key in ("Q2", name))
            good = np.array(
                [is_trusted(result.parameters, result.summary["M2"], p) for p in points]
            )
            if points:
                axes.plot(x[good], y[good], clip_on=False, in_layout=False, **style)
                axes.plot(x[~good], y[~good], color=style["color"], **UNTRUSTED)
                crossed |= not good.all()
        axes.set(xlim=(0, Q2[-1]), ylabel=f"$F_{name[1]}(Q^2)$")
        axes.ticklabel_format(axis="y", useOffset=False)
    if crossed:
        column[0].plot([], [], color="#555555", label="$Q$ too large for the cutoff", **UNTRUSTED)
    if len(column) > 1 and column[1].dataLim.ymin > 0:
        column[1].set_ylim(bottom=0)
    column[-1].set_xlabel(r"$Q^2/\mu^2$")
