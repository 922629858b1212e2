"""The style of every figure, and the plot of boson distributions."""

import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from lcmpi.errors import InputError
from lcmpi.export.closed_forms import closed_forms_of
from lcmpi.observables import Observables
from lcmpi.parameters import Parameters
from lcmpi.runtime.environment import restored_environment
from lcmpi.storage.atomic import replacing
from lcmpi.storage.result import Record

FORMATS = (".png", ".pdf")
# Okabe and Ito's colours, which stay distinct to colour-blind readers. Markers serve in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
MARKERS = "os^Dv<>P"
_STYLE = {
    "font.family": "serif",
    "font.serif": ["STIXGeneral"],
    "mathtext.fontset": "stix",
    "font.size": 11,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.markersize": 5,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
    **{f"{axis}tick.direction": "in" for axis in "xy"},
    **{f"{axis}tick.minor.visible": True for axis in "xy"},
    "xtick.major.pad": 6,
    "xtick.top": True,
    "ytick.right": True,
}
_SYMBOLS = {
    "K": "K",
    "Nperp": r"N_\perp",
    "Lambda2": r"\Lambda^2/\mu^2",
    "mu1sq": r"\mu_1^2/\mu^2",
    "M2": r"M^2/\mu^2",
    "gamma": r"\gamma",
    "phi2": r"\langle{:}\phi^2{:}\rangle",
    "g": r"g/\mu",
    "Lperp": r"\mu L_\perp/\pi",
    "M0sq": r"M_0^2/\mu^2",
    "M0prime": r"M_0'P^+/\mu^2",
    "m0": r"m_0/\mu",
    "m1sq": r"m_1^2/\mu^2",
}


def figure_paths(path: Path) -> list[Path]:
    """The one file that a name with a known ending asks for, or else both formats."""
    if path.suffix.lower() in FORMATS:
        return [path]
    return [path.with_name(path.name + suffix) for suffix in FORMATS]


@contextmanager
def figure(path: Path, width: float, height: float, style: Mapping[str, Any] = {}) -> Iterator[Any]:
    """A figure to draw on, saved when the block ends. Sizes are in inches."""
    matplotlib = _matplotlib()
    from matplotlib.figure import Figure

    with matplotlib.rc_context():
        matplotlib.rcdefaults()  # a user's matplotlibrc may ask for LaTeX, or undo the layout
        matplotlib.rcParams.update({**_STYLE, **style})
        drawing = Figure(figsize=(width, height), constrained_layout=True)
        yield drawing
        for target in figure_paths(path):
            with replacing(target) as temporary:
                drawing.savefig(temporary, format=target.suffix[1:].lower())


def _matplotlib() -> ModuleType:
    try:
        with restored_environment():
            os.environ.pop("MPLBACKEND", None)  # files need none, and a notebook's may be absent
            return import_module("matplotlib")
    except ImportError as error:
        raise InputError("plots need matplotlib: pip install matplotlib") from error
    except UnicodeError as error:
        raise InputError("matplotlib cannot read your matplotlibrc; save it as UTF-8") from error


def styles() -> Iterator[dict[str, Any]]:
    """Open markers, one kind for each series."""
    for colour, marker in zip(itertools.cycle(COLOURS), itertools.cycle(MARKERS)):
        yield {"color": colour, "marker": marker, "markerfacecolor": "none", "linestyle": "none"}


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


def plot_distributions(path: Path, observed: Sequence[tuple[Record, Observables]]) -> None:
    """f_B of each run, over the analytic curve."""
    runs, curves = [run for run, _ in observed], [seen.fB for _, seen in observed]
    with figure(path, 5.0, 3.7) as drawing:
        axes = drawing.subplots()
        draw_analytic(axes, runs)
        for curve, style in zip(curves, labelled_styles(runs), strict=True):
            axes.plot(curve.points, curve.value, **style)
        top = max(curve.value.max() for curve in curves)
        is_arch = all(np.interp(0.5, curve.points, curve.value) > top / 2 for curve in curves)
        label_distribution(axes, "lower center" if is_arch else "best")


def symbol(name: str, helicity: bool = False) -> str:
    """A parameter or coupling in TeX. The g of a fermion with helicity has no dimension."""
    if name == "g" and helicity:
        return name
    return _SYMBOLS.get(name) or r"\mathrm{" + name.replace("_", r"\_") + "}"


def labelled_styles(runs: Sequence[Record]) -> list[dict[str, Any]]:
    """Each run's markers, with its entry in the legend."""
    labels = _labels([run.parameters for run in runs], all("gA" in run.summary for run in runs))
    return [style | {"label": label} for label, style in zip(labels, styles(), strict=False)]


def _labels(runs: Sequence[Parameters], helicity: bool = False) -> list[str]:
    """The resolution, and whatever else tells the runs apart."""
    varying = {name for run in runs for name in run.differences(runs[0])} | {"K", "Nperp"}
    if all(run.Lperp is None for run in runs):
        varying.discard("Lperp")

    def part(name: str, value: Any) -> str:
        if name in _SYMBOLS and not isinstance(value, tuple):
            return f"${symbol(name, helicity)}={value:.4g}$"
        if isinstance(value, float | tuple):
            return f"{name} = {', '.join(f'{number:.6g}' for number in np.atleast_1d(value))}"
        return value if name == "model" else f"{name.replace('_', ' ')}: {value}"

    return [
        ", ".join(part(n, v) for n, v in run.resolved().items() if n in varying and v is not None)
        for run in runs
    ]
