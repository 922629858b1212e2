"""The plot of observables against a parameter that was scanned."""

import itertools
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lcmpi.errors import InputError
from lcmpi.estimates import Estimate
from lcmpi.export import style
from lcmpi.export.quadrature import draw_curve
from lcmpi.export.tables import summary_row
from lcmpi.parameters import folded
from lcmpi.storage.quadrature import QuadratureResult
from lcmpi.storage.result import Result

USUAL = ("kappa", "gA")  # shown by default, or the next two if no fermion has helicity
USUAL_WITHOUT_SPIN = ("Z", "nB")
WIDE_RANGE = 30  # a positive parameter that spans more gets a logarithmic axis


@dataclass(frozen=True)
class Point:
    """A result on a grid, or one truncation of a result by quadrature."""

    options: dict[str, Any]
    bosons: int | None  # None on a grid
    values: dict[str, Estimate]


class ScanPlot:
    """Checks what is asked at once, so that a mistake shows before anything is written."""

    def __init__(
        self,
        results: Sequence[Result | QuadratureResult],
        against: str | None,
        shown: Sequence[str],
    ) -> None:
        self._points = [point for result in results for point in _points(result)]
        self._against = self._parameter(against)
        known = dict.fromkeys(name for point in self._points for name in point.values)
        self._helicity = any("gA" in point.values for point in self._points)
        usual = USUAL if self._helicity else USUAL_WITHOUT_SPIN
        self._shown = [_spelt(name, [*known], "--show") for name in shown] or usual

    def draw(self, path: Path) -> None:
        columns = min(len(self._shown), 3 if len(self._shown) in (3, 5, 6) else 2)
        rows = -(-len(self._shown) // columns)
        with style.figure(path, 1.1 + 3.2 * columns, 0.5 + 2.8 * rows) as drawing:
            panels = drawing.subplots(rows, columns, squeeze=False).ravel()
            for axes, name in itertools.zip_longest(panels, self._shown):
                self._draw_panel(axes, name) if name else axes.set_visible(False)
            entries = dict(
                pair[::-1]
                for axes in panels
                for pair in zip(*axes.get_legend_handles_labels(), strict=True)
            )
            if len(entries) > 1:
                panels[0].legend(entries.values(), entries, handlelength=2.6)

    def _parameter(self, typed: str | None) -> str:
        """The one named, or else the one that takes the most values."""
        values: dict[str, set[float]] = {}
        for point in self._points:
            for name, value in point.options.items():
                if isinstance(value, numbers.Real):
                    values.setdefault(name, set()).add(float(value))
        if typed is not None:
            return _spelt(typed, [*values], "--against")
        if len(values[name := max(values, key=lambda name: len(values[name]))]) < 2:
            raise InputError("--plot-scan needs results that differ in a parameter")
        return name

    def _draw_panel(self, axes: Any, name: str) -> None:
        along = [p.options[self._against] for p in self._points if self._against in p.options]
        if 0 < WIDE_RANGE * min(along) < max(along):
            axes.set_xscale("log")
        else:
            axes.locator_params(axis="x", steps=[1, 2, 5, 10])
        for line, points in self._series():
            points = [point for point in points if name in point.values]
            if points and self._against not in points[0].options:  # a limit that grids approach
                value = points[0].values[name]
                axes.axhline(value.value, linewidth=1, **line | {"marker": ""})
                band = value.value - value.error, value.value + value.error
                axes.axhspan(*band, color=line["color"], alpha=0.25, linewidth=0)
            elif points:
                by_x = dict(sorted((p.options[self._against], i) for i, p in enumerate(points)))
                x, values = np.array([*by_x]), [points[i].values[name] for i in by_x.values()]
                if points[0].bosons is None:
                    axes.plot(x, [v.value for v in values], **line | {"linestyle": "none"})
                else:
                    draw_curve(axes, x, values, **line)
        xlabel, ylabel = (style.symbol(each, self._helicity) for each in (self._against, name))
        axes.set(xlabel=f"${xlabel}$", ylabel=f"${ylabel}$")
        axes.ticklabel_format(axis="y", useOffset=False)

    def _order(self, point: Point) -> tuple[bool, str, list[Any], int]:
        """Grids before their limit, and then by rising options."""
        others = [value for name, value in point.options.items() if name != self._against]
        values = [value for value in others if isinstance(value, numbers.Real)]
        return point.bosons is not None, point.options["model"], values, point.bosons or 0

    def _series(self) -> list[tuple[dict[str, Any], list[Point]]]:
        """The points that differ only along the axis, each group with its style.

        Colours tell the other options apart, and dashes the truncations.
        """
        groups: dict[tuple[Any, ...], list[Point]] = {}
        for point in sorted(self._points, key=self._order):
            others = tuple(item for item in point.options.items() if item[0] != self._against)
            groups.setdefault((others, point.bosons), []).append(point)
        problems = [*dict.fromkeys(others for others, _ in groups)]
        # Beside grids, or many other problems, only the highest truncation leaves room to read.
        on_grids = any(bosons is None for _, bosons in groups)
        if on_grids or len(problems) > 1:
            top = {others: max(b or 0 for o, b in groups if o == others) for others in problems}
            groups = {key: points for key, points in groups.items() if (key[1] or 0) == top[key[0]]}
        names = style.labels([dict(others) for others in problems], self._helicity)
        truncations = {bosons for _, bosons in groups}
        series = []
        for ((others, bosons), points), line in zip(groups.items(), style.styles(), strict=False):
            parts = [names[problems.index(others)]]
            if bosons is not None and len(truncations) > 1:
                parts.append(
                    f"continuum, {style.BOSONS[bosons]}" if on_grids else style.BOSONS[bosons]
                )
            line |= {"linestyle": style.DASHES[bosons] if len(problems) == 1 and bosons else "-"}
            label = ", ".join(filter(None, parts)) or "grids"
            series.append((line | {"label": label, "markersize": 4}, points))
        return series


def _points(result: Result | QuadratureResult) -> list[Point]:
    if isinstance(result, QuadratureResult):
        options = {name: value for name, value in result.physics.items() if name != "max_bosons"}
        return [Point(options, n, found.named()) for n, found in result.by_bosons.items()]
    given, row = result.parameters.as_dict(), summary_row(result)
    options = {name: value for name, value in given.items() if value is not None}
    options |= {"phi2": result.parameters.phi2_target} if given["g"] is None else {}
    names = row.keys() - given.keys() | result.couplings.keys() | result.summary.keys()
    values = {
        name: Estimate(float(value), 0.0, {})
        for name, value in row.items()
        if name in names and isinstance(value, numbers.Real) and math.isfinite(value)
    }
    return [Point(options, None, values)]


def _spelt(typed: str, known: Sequence[str], flag: str) -> str:
    if typed in known:
        return typed
    for name in known:
        if folded(name) == folded(typed):
            return name
    raise InputError(f"{flag} {typed}: these results have only {', '.join(known)}")
