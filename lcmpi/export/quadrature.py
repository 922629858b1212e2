"""Draws the curves of results by quadrature, with their errors as bands."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lcmpi.estimates import Estimate, Estimates
from lcmpi.export.style import BOSONS, COLOURS, DASHES, labels
from lcmpi.storage.quadrature import QuadratureResult


def draw_distributions(axes: Any, results: Sequence[QuadratureResult]) -> None:
    for found, line in _curves(results):
        draw_curve(axes, found.y, found.fB, **line)


def draw_form_factors(column: Sequence[Any], results: Sequence[QuadratureResult]) -> None:
    """F1 on the first axes, and F2 on any second."""
    for found, line in _curves(results):
        for axes, name in zip(column, ("F1", "F2"), strict=False):
            points = {Q2: point[name] for Q2, point in found.form_factors.items() if name in point}
            if points:
                draw_curve(axes, np.array([*points]), [*points.values()], **line)


def draw_curve(axes: Any, x: np.ndarray, points: Sequence[Estimate], **line: Any) -> None:
    """Values at rising x, with error bars. A line through them guides the eye.

    Between two points the line is monotonic, so it shows no peak or dip that they do not.
    """
    from scipy.interpolate import PchipInterpolator

    values, errors = [p.value for p in points], [p.error for p in points]
    marks = {"marker": "o", "markersize": 2.5, "color": line["color"]}
    marks |= {name: line.pop(name) for name in [*line] if name.startswith("marker")}
    axes.errorbar(x, values, errors, linestyle="none", elinewidth=0.8, **marks)
    if len(x) > 1:
        scale = axes.xaxis.get_transform()  # so that a logarithmic axis gets even steps
        knots = scale.transform(x)
        fine = np.linspace(knots[0], knots[-1], 300)
        curve = PchipInterpolator(knots, values)(fine)
        axes.plot(
            scale.inverted().transform(fine),
            curve,
            linewidth=1,
            color=line["color"],
            linestyle=line["linestyle"],
        )
    axes.plot([], [], linewidth=1, **marks | line)  # for the legend


def _curves(results: Sequence[QuadratureResult]) -> Iterator[tuple[Estimates, dict[str, Any]]]:
    """Each truncation of a single result, or else each result's own."""
    if len(results) == 1:
        for bosons, found in results[0].by_bosons.items():
            line = {"color": COLOURS[bosons - 1], "linestyle": DASHES[bosons]}
            yield found, line | {"label": f"continuum, {BOSONS[bosons]}"}
        return
    names = labels(
        [result.physics for result in results], all("gA" in result.estimates for result in results)
    )
    for result, name, colour in zip(results, names, itertools.cycle(COLOURS)):
        yield result, {"color": colour, "linestyle": "-", "label": name or "continuum"}
