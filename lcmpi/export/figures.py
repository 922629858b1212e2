"""The plot of boson distributions."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lcmpi.export.closed_forms import closed_forms_of
from lcmpi.export.quadrature import draw_distributions
from lcmpi.export.style import figure, labels, styles
from lcmpi.observables import Observables
from lcmpi.parameters import Parameters
from lcmpi.storage.quadrature import QuadratureResult
from lcmpi.storage.result import Record


def draw_analytic(axes: Any, runs: Sequence[Record]) -> None:
    """The exact f_B for each choice of physics among those runs that have one."""
    y = np.linspace(0, 1 - 1e-3, 400)
    for solution, line in closed_forms_of(runs):
        axes.plot(y, solution.fB(y), **line)


def show_zero(axes: Any) -> None:
    """Start a density's axis at zero, or mark zero if the metric takes the density below it."""
    if axes.dataLim.ymin < -1e-3 * axes.dataLim.ymax:
        axes.axhline(0, color="#999999", linewidth=0.5, zorder=0)
    else:
        axes.set_ylim(bottom=0)


def label_distribution(axes: Any, legend: str = "lower center") -> None:
    show_zero(axes)
    axes.set(xlim=(0, 1), xlabel="$y$", ylabel="$f_B(y)$")
    axes.legend(loc=legend, handletextpad=0.4)


def plot_distributions(
    path: Path,
    observed: Sequence[tuple[Record, Observables]],
    limits: Sequence[QuadratureResult] = (),
) -> None:
    """f_B of each run, over the analytic curve and those by quadrature."""
    runs, curves = [run for run, _ in observed], [seen.fB for _, seen in observed]
    with figure(path, 5.0, 3.7) as drawing:
        axes = drawing.subplots()
        draw_analytic(axes, runs)
        draw_distributions(axes, limits)
        for curve, style in zip(curves, labelled_styles(runs), strict=True):
            axes.plot(curve.points, curve.value, **style)
        drawn = [(curve.points, curve.value) for curve in curves]
        drawn += [(limit.y, np.array([point.value for point in limit.fB])) for limit in limits]
        top = max(value.max() for _, value in drawn)
        is_arch = all(np.interp(0.5, *curve) > top / 2 for curve in drawn)
        label_distribution(axes, "lower center" if is_arch else "best")


def labelled_styles(runs: Sequence[Record]) -> list[dict[str, Any]]:
    """Each run's markers, with its entry in the legend."""
    names = _labels([run.parameters for run in runs], all("gA" in run.summary for run in runs))
    return [style | {"label": name} for name, style in zip(names, styles(), strict=False)]


def _labels(runs: Sequence[Parameters], helicity: bool = False) -> list[str]:
    """The resolution, and whatever else tells the runs apart."""
    problems = [run.resolved() for run in runs]
    names = {name for problem in problems for name in problem}  # one may lack another's
    follows = {"Lperp": None} if all(run.Lperp is None for run in runs) else {}
    problems = [p | dict.fromkeys(names - p.keys()) | follows for p in problems]
    return labels(problems, helicity, ("K", "Nperp"))
