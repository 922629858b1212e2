"""Turns the numbers from ever finer rules into errors, and holds them against the tolerance."""

from collections.abc import Sequence

import numpy as np

from lcmpi.estimates import Estimate, Estimates, Y
from lcmpi.storage.quadrature import SOURCES

Numbers = dict[str, np.ndarray]  # one value, or a curve, by name
Budget = dict[str, Numbers]  # errors by their source, one of SOURCES

CURVES = ("fB", "F1", "F2")
GAIN = 5  # two rules may agree by chance, so an error is never this far below the last but one step
SLOWEST = 0.75  # the largest ratio of two steps with which their series is summed
SIGMAS = 2  # standard errors in a sampling error, as there are few scramblings to tell it from
# Numbers that can pass through zero are held to the tolerance of at least this much.
LEAST_COUPLING, LEAST_SHARE_OF_KAPPA = 0.01, 0.01
ROUNDING = 1e-12  # an error that no number is asked to be under
OBSERVABLES = ("phi2", "nB", "Z", "Fprime", "kappa", "gA", "x_fermion")


def rule_errors(history: Sequence[Numbers]) -> Numbers:
    """Of the last of at least three rules: its step from the one before, or more."""
    errors = {}
    for name, last in history[-1].items():
        first, second = (each.get(name, np.nan) for each in history[-3:-1])
        step, before = last - second, second - first
        ratio = np.clip(step / np.where(before == 0, np.inf, before), 0, SLOWEST)
        to_come = abs(step) * np.maximum(1, ratio / (1 - ratio))
        errors[name] = np.maximum(to_come, abs(before) / GAIN)
    return errors


def sampling_errors(by_scrambling: Numbers) -> Numbers:
    return {
        name: SIGMAS * (each - each[..., :1]).std(axis=-1, ddof=1) / each.shape[-1] ** 0.5
        for name, each in by_scrambling.items()
    }


def fit_errors(values: Numbers, miss: float) -> Numbers:
    """From conditions that are missed by so much, relatively. Masses respond to that absolutely."""
    return {
        name: miss * np.maximum(abs(value), name not in OBSERVABLES + CURVES)
        for name, value in values.items()
    }


def allowed_errors(values: Numbers, tolerance: float) -> Numbers:
    """f_B is judged against its peak."""
    least = dict.fromkeys(OBSERVABLES + CURVES, 0.0) | {"fB": float(abs(values["fB"]).max())}
    least["F2"] = LEAST_SHARE_OF_KAPPA * float(abs(values["kappa"])) if "kappa" in values else 0.0
    return {
        name: ROUNDING + tolerance * np.maximum(abs(value), least.get(name, LEAST_COUPLING))
        for name, value in values.items()
    }


def excess(errors: Sequence[Numbers], allowed: Numbers) -> dict[str, float]:
    """For each name, the largest ratio of these errors together to what is allowed."""
    return {
        name: float((np.linalg.norm([each[name] for each in errors], axis=0) / most).max(initial=0))
        for name, most in allowed.items()
    }


def as_estimates(values: Numbers, budget: Budget, transfers: Sequence[float]) -> Estimates:
    def estimate(name: str, *index: int) -> Estimate:
        shares = {source: budget[source][name][index] for source in SOURCES}
        return Estimate.of(values[name][index], shares)

    factors = [name for name in ("F1", "F2") if name in values]
    return Estimates(
        {name: estimate(name) for name in values if name not in CURVES},
        Y,
        [estimate("fB", i) for i in range(len(Y))],
        {Q2: {name: estimate(name, i) for name in factors} for i, Q2 in enumerate(transfers)},
    )
