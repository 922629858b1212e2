"""What `post` says of a result, as does the command that made it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from lcmpi.cli.command import table
from lcmpi.estimates import Estimate
from lcmpi.observables import FormFactor
from lcmpi.parameters import COMMON
from lcmpi.storage.quadrature import QuadratureResult

MEANINGS = {
    "g": "coupling",
    "m0": "bare mass",
    "M0sq": "bare mass squared",
    "M0prime": "counterterm M0' P+",
    "M2": "lowest eigenvalue",
    "M2_imag": "its imaginary part",
    "phi2": "<:phi^2(0):>",
    "nB": "mean number of physical bosons",
    "Z": "probability of the bare fermion",
    "x_fermion": "the fermion's mean momentum fraction",
    "gA": "twice its mean helicity",
    "kappa": "anomalous magnetic moment, F2(0)",
    "Fprime": "slope of the form factor",
    "residual": "|H psi - M2 psi|",
}
COUNTERTERMS = ("M0sq", "M0prime")  # every summary has them, as NaN if its model does not


def shown_values(
    couplings: Mapping[str, float], summary: Mapping[str, Any], names: Iterable[str]
) -> dict[str, Any]:
    """A model's couplings, then those of the named results that it has."""
    known = summary.keys() - COUNTERTERMS
    return dict(couplings) | {name: summary[name] for name in names if name in known}


def form_factor_data(points: Sequence[FormFactor]) -> dict[str, Any]:
    return {"form_factors": [point.as_json() for point in points]} if points else {}


def form_factor_text(points: Sequence[FormFactor]) -> str:
    """A table and a blank line, or nothing."""
    if not points:
        return ""
    factors = ["F1"] + ["F1_imag"] * any(p.F1_imag for p in points)
    factors += ["F2"] * (points[0].F2 is not None)
    rows = [[p.Q2, *(getattr(p, name) for name in factors), f"{p.drift:.3g}"] for p in points]
    text = table([["Q2", *factors, "drift of M2"], *rows])
    if (worst := max(points, key=lambda point: point.error_bound)).error_bound:
        text += (
            f"\nStates with over {worst.bosons} bosons were left out, "
            f"for an error below {worst.error_bound:.1e}."
        )
    return f"{text}\n\n"


def quadrature_text(result: QuadratureResult) -> str:
    """The numbers of each truncation side by side, with their errors."""
    columns = {f"{n} boson{'s' * (n > 1)}": found for n, found in result.by_bosons.items()}
    if result.third_boson:
        columns["the third adds"] = result.third_boson
    named = [found.named() for found in columns.values()]
    rows = [
        [name, *(with_error(each.get(name)) for each in named), MEANINGS.get(name, "")]
        for name in result.named()
    ]
    curve = zip(result.y.tolist(), *(found.fB for found in columns.values()), strict=True)
    rows += [[""] * len(rows[0])]
    rows += [[f"fB({y:g})", *map(with_error, points), ""] for y, *points in curve]
    physics = result.physics
    given = "".join(
        f", {n} = {v}" for n, v in physics.items() if n != "model" and v != COMMON.get(n)
    )
    return (
        f"{physics['model']} model in the continuum{given}\n\n{table([['', *columns, ''], *rows])}"
    )


def with_error(estimate: Estimate | None) -> str:
    """As in 0.052737(12): two digits of the error, which are the value's last two."""
    if estimate is None:
        return ""
    value, error = estimate.value, estimate.error
    if not 0 < error < math.inf:
        return f"{value:.9g}"
    # Digits below the twelfth are rounding.
    decimals = min(max(1 - math.floor(math.log10(error / 0.99)), 0), 12)
    return f"{round(value, decimals) + 0.0:.{decimals}f}({math.ceil(error * 10**decimals)})"
