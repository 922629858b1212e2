"""The plot of a continuum limit: data, fit and error band."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from lcmpi.continuum.limit import Limit
from lcmpi.continuum.terms import Grids, is_boxed
from lcmpi.errors import InputError
from lcmpi.export.figures import COLOURS, figure, label_distribution
from lcmpi.theory.soluble import exact_limit
from lcmpi.theory.yukawa import OneBosonYukawa

LABELS = {
    "g": r"$g/\mu$",
    "M0sq": r"$M_0^2/\mu^2$",
    "M0prime": r"$M_0'P^+/\mu^2$",
    "m0": r"$m_0/\mu$",
    "M2": r"$M^2/\mu^2$",
    "phi2": r"$\langle{:}\phi^2{:}\rangle$",
    "nB": r"$\langle n_B\rangle$",
    "Z": "$Z$",
    "gA": "$g_A$",
    "kappa": r"$\kappa$",
    "Fprime": r"$\mu^2F'(0)$",
}
AXES = {"K": "$1/K$", "Lambda2": r"$\mu^2/\Lambda^2$", "Lperp": r"$\pi/\mu L_\perp$"}


def _closed_form(limit: Limit) -> Any:
    """The exact solution of the theory whose limit this is, or None."""
    p, own = limit.physics, dict(limit.physics.model_parameters)
    if limit.Lambda2 is None and p.model == "soluble" and limit.max_bosons is None:
        return exact_limit(p)
    if limit.Lambda2 is None and p.model == "yukawa" and limit.max_bosons == 1 and p.g is not None:
        with suppress(InputError):
            return OneBosonYukawa(g=p.g, M2=p.M2, mu1sq=p.mu1sq, **own)
    return None


def analytic_values(limit: Limit) -> dict[str, float]:
    """The exact answers to set beside a limit, if it has any. F1(4) is F1 at Q2 = 4."""
    p, exact = limit.physics, _closed_form(limit)
    if exact is None:
        return {}
    values = {name: getattr(exact, name) for name in limit.estimates if hasattr(exact, name)}
    if p.model == "soluble":
        values |= dict.fromkeys(["M0sq", "M2"], p.M2 if p.M0sq is None else p.M0sq)
    return values | {
        f"{name}({Q2:g})": getattr(exact, name)(Q2)
        for Q2, point in limit.form_factors.items()
        for name in point
    }


def plot_convergence(path: Path, limit: Limit) -> None:
    """A row for each quantity and a column for each resolution, with f_B below."""
    repeats = {"soluble": ("M0prime", "Z"), "yukawa": ("M0sq", "phi2", "nB")}
    names = [n for n in LABELS if n in limit.estimates and limit.estimates[n].error > 1e-8]
    names = [n for n in names if n not in repeats.get(limit.physics.model, ())]
    boxed = {"Lambda2": r"$\mu^2/q_{\max}^2$"} if is_boxed(limit.physics) else {}
    sources = [source for source in AXES if source in limit.base.budget]
    exact = analytic_values(limit)
    with figure(path, 1.2 + 2.3 * len(sources), 3.0 + 1.5 * len(names)) as drawing:
        upper, lower = drawing.subfigures(2, height_ratios=[0.5 + 1.5 * len(names), 2.7])
        panels = upper.subplots(
            max(len(names), 1), len(sources), sharex="col", sharey="row", squeeze=False
        )
        for row, name in zip(panels, names, strict=False):
            row[0].set_ylabel(LABELS[name])
            for axes, source in zip(row, sources, strict=True):
                _draw_panel(axes, limit, name, source)
                if name in exact:
                    axes.axhline(exact[name], color="black", ls="--", lw=0.8, label="analytic")
        for axes, source in zip(panels[-1], sources, strict=True):
            axes.set(xlabel=(AXES | boxed)[source], xlim=(0, None))
            axes.locator_params(axis="x", nbins=3)
        panels[0, 0].legend(fontsize=8, handlelength=1.4, labelspacing=0.2)

        axes = lower.subplots()
        if exact:
            y = np.linspace(0, 0.995, 200)
            axes.plot(y, _closed_form(limit).fB(y), color="black", lw=1, label="analytic")
        draw_limit(axes, limit, "continuum limit", COLOURS[0])
        label_distribution(axes)


def draw_limit(axes: Any, limit: Limit, label: str, colour: str, marker: str = "o") -> None:
    """The extrapolated f_B, with its error bars."""
    values, errors = zip(*((point.value, point.error) for point in limit.fB), strict=True)
    axes.errorbar(limit.y, values, errors, fmt=marker, ms=3, color=colour, capsize=2, label=label)


def _draw_panel(axes: Any, limit: Limit, name: str, source: str) -> None:
    """The runs with the fewest bosons, with every fitted error but this source's taken out."""
    fit, estimate = limit.base, limit.estimates[name]

    def error_at(resolution: np.ndarray) -> np.ndarray:
        typical = Grids(*(np.full(len(resolution), np.median(axis)) for axis in fit.grids))
        return fit.error_from(source, typical._replace(**{source: resolution}))

    # The runs that only partner higher sectors are coarse, and would hide the others.
    shown = (fit.scatter <= 2 * np.median(fit.scatter)) | is_boxed(limit.physics)
    resolution = getattr(fit.grids, source)[shown]
    x = np.linspace(1e-3, 1.05, 200) / resolution.min()
    band = estimate.value - estimate.error, estimate.value + estimate.error
    axes.axhspan(*band, color=COLOURS[0], alpha=0.18, lw=0, label="limit")
    axes.plot(x, limit.shifted(name, error_at(1 / x)), color=COLOURS[0], lw=1, label="fit")
    data = limit.shifted(name, error_at(resolution) + fit.residuals[shown])
    axes.plot(1 / resolution, data, "o", color=COLOURS[1], mfc="none", ms=3, mew=0.7, label="runs")
