"""The closed forms that belong under a run's points, with their labels."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from lcmpi.errors import InputError
from lcmpi.parameters import Parameters
from lcmpi.theory.soluble import AnalyticSolution, exact_limit
from lcmpi.theory.yukawa import OneBosonYukawa

ClosedForm = AnalyticSolution | OneBosonYukawa
DASHES = ("-", "--", ":", "-.")


def closed_forms(
    runs: Sequence[Parameters], fitted_g: Sequence[float | None] | None = None
) -> Iterator[tuple[ClosedForm, dict[str, Any]]]:
    """One for each choice of physics among the runs that have one, with the style of its line.

    Yukawa theory has one only for a single boson, at the run's own g, and not beyond its branch.
    """
    found: dict[object, tuple[str, ClosedForm]] = {}
    for p, g in zip(runs, fitted_g or [p.g for p in runs], strict=True):
        if p.model == "soluble":
            solution = exact_limit(p)
            found[solution] = p.model, solution
        elif p.model == "yukawa" and g is not None:
            key = g, p.M2, p.mu1sq, p.model_parameters
            with suppress(InputError):
                own = dict(p.model_parameters)
                found[key] = found.get(key) or (
                    p.model,
                    OneBosonYukawa(g, p.M2, mu1sq=p.mu1sq, **own),
                )
    mixed = len({p.model for p in runs}) > 1
    for (model, form), dashes in zip(found.values(), itertools.cycle(DASHES)):
        name = "analytic" if model == "soluble" else "one boson, analytic"
        label = rf"{f'{model}, ' * mixed}{name}, $\Lambda^2=\infty$"
        siblings = [other for kind, other in found.values() if kind == model]
        if len(siblings) > 1:
            label += rf", $g/\mu={form.g:.3f}$" if model == "soluble" else f", $g={form.g:.4g}$"
            if isinstance(form, OneBosonYukawa) and sum(s.g == form.g for s in siblings) > 1:
                label += rf", $m_0/\mu={form.m0:.3f}$"
        yield form, {"linestyle": dashes, "color": "black", "linewidth": 1, "label": label}
