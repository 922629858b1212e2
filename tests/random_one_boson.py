"""Random problems with one boson, by quadrature and in closed form."""

import math

import numpy as np

from lcmpi import InputError, run_quadrature
from lcmpi.analytic import OneBosonPseudoscalar, OneBosonScalar, OneBosonYukawa

FORMS = {"yukawa": OneBosonYukawa, "pseudoscalar": OneBosonPseudoscalar, "scalar": OneBosonScalar}
MOST_BARS = 4
CLOSED_FORM_ERROR = 1e-8  # relative, as they are numerical integrals too


def draw(seed):
    """A model's name, and its options. The Pauli-Villars masses squared reach 1e8."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(f"{math.exp(random.uniform(math.log(low), math.log(high))):.3g}")

    model = str(random.choice([*FORMS]))
    physics = {"g": between(0.5, 12), "M2": between(0.05, 20), "mu1sq": between(2, 1e8)}
    if model != "scalar":
        physics["m1sq"] = between(2 * physics["M2"] + 2, 1e8)
    return model, physics


def outcome(model, physics):
    """One of "right", "no solution", "precision" and "wrong"; and the most bars, or a message."""
    try:
        exact = FORMS[model](**physics)
        expected = {
            name: getattr(exact, name, None) for name in ("m0", "Z", "nB", "Fprime", "kappa")
        }
    except InputError as refusal:
        expected, theirs = None, str(refusal)
    try:
        result = run_quadrature(model=model, max_bosons=1, **physics)
    except InputError as refusal:
        if expected is None:
            return "no solution", ""
        return "precision" if "precision" in str(refusal) else "wrong", str(refusal)
    if expected is None:
        names_precision = "precision" in " ".join([theirs, *result.warnings])
        return "precision" if names_precision else "wrong", theirs
    bars = max(
        abs(result.estimates[name].value - value)
        / math.hypot(result.estimates[name].error, CLOSED_FORM_ERROR * value)
        for name, value in expected.items()
        if name in result.estimates
    )
    return "right" if bars <= MOST_BARS else "wrong", bars
