"""Turns the numbers from ever finer rules into errors, and holds them against the tolerance."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from lcmpi.estimates import Estimate, Estimates, Y
from lcmpi.quadrature.files.result import SOURCES
from lcmpi.runtime.types import ArrayLike

Numbers = dict[str, np.ndarray]  # one value, or a curve, by name
Budget = dict[str, Numbers]  # errors by their source, one of SOURCES

PROBABILITIES = "fock_probabilities"
CURVES = ("fB", "F1", "F2", PROBABILITIES)
# Two rules may agree by chance, and so may three. So an error is never further than this below the
# last step but one, or below the step before that.
GAIN, GAIN_IN_TWO_STEPS = 5, 50
SLOWEST = 0.75  # the largest ratio of two steps with which their series is summed
SIGMAS = 2  # standard errors in a sampling error, as there are few scramblings to tell it from
# Numbers that can pass through zero are held to the tolerance of at least this much.
LEAST_COUPLING, LEAST_SHARE_OF_KAPPA = 0.01, 0.01
ROUNDING = 1e-12  # an error that no number is asked to be under
# These are reported beside the rest, and held to the tolerance as an absolute error unless named.
ASIDE = ("nPV", PROBABILITIES, "pair_probability", "charge_radius", "charge_radius2")
# A number's distance from the free fermion's value is due to the cloud of bosons. These are such
# values: of the sums that tell how well the cloud is known, and of other numbers that rest on it.
FREE_SUMS = {"Z": 1, "x_fermion": 1, "gA": 1, "nB": 0, "nPV": 0, "kappa": 0, "Fprime": 0}
FREE_OTHERS = {
    **dict.fromkeys(("g", "phi2", "radius", "charge_radius", "charge_radius2"), 0),
    PROBABILITIES: (1, 0, 0, 0),
}
MOST_RAISED = 10  # times its own error. A number that a fit fixes has none, and so gets none


def rule_errors(history: Sequence[Numbers]) -> Numbers:
    """Of the last of at least three rules: its step from the one before, or more.

    A number that has no value on one of them is left out.
    """
    errors = {}
    for name, last in history[-1].items():
        if not all(name in each for each in history[-3:]):
            continue
        first, second = (each[name] for each in history[-3:-1])
        step, before = last - second, second - first
        earlier = history[-4].get(name, first) if len(history) > 3 else first
        least = np.maximum(abs(before) / GAIN, abs(first - earlier) / GAIN_IN_TWO_STEPS)
        errors[name] = (_curve_error if name == "fB" else _error)(step, before, least)
    return errors


def raised_to_the_clouds_error(errors: Numbers, values: Numbers) -> Numbers:
    """All of one number's steps may be small by chance, but not those of most numbers at once.

    So the cloud's part of each is taken to be no better known than that of the median sum.
    """
    parts = {
        name: abs(values[name] - np.array(free))
        for name, free in (FREE_SUMS | FREE_OTHERS).items()
        if name in errors
    }
    relative = [errors[name] / parts[name] for name in FREE_SUMS if np.all(parts.get(name, 0))]
    of_cloud = np.median(relative, axis=0) if relative else 0.0
    return errors | {
        name: np.clip(of_cloud * part, errors[name], MOST_RAISED * errors[name])
        for name, part in parts.items()
    }


def _error(
    step: np.ndarray, before: np.ndarray, least: np.ndarray, slowest: ArrayLike = SLOWEST
) -> np.ndarray:
    ratio = np.clip(step / np.where(before == 0, np.inf, before), 0, slowest)
    to_come = abs(step) * np.maximum(1, ratio / (1 - ratio))
    return np.maximum(to_come, least)


def _curve_error(step: np.ndarray, before: np.ndarray, least: np.ndarray) -> np.ndarray:
    """The steps of a curve oscillate along it, so at any one point they may be small by chance.

    Hence the curve as a whole says how fast they fall, and each point takes its neighbours' error.
    """
    rate = _peak(step) / np.where(_peak(before) == 0, np.inf, _peak(before))
    own = _error(step, before, least, np.minimum(SLOWEST, rate))
    padded = np.pad(own, [(0, 0)] * (own.ndim - 1) + [(1, 1)])
    return np.max([padded[..., :-2], own, padded[..., 2:]], axis=0)


def _peak(curve: np.ndarray) -> np.ndarray:
    return abs(curve).max(axis=-1, keepdims=True)


def is_drifting(history: Sequence[Numbers], name: str) -> bool:
    """Whether a number's last two steps go the same way, and hardly shrink, as a logarithm's do."""
    before, step = np.diff([each[name] for each in history[-3:]], axis=0)
    return bool(np.all(step * before > SLOWEST * before**2))


def is_gaining(history: Sequence[Numbers], name: str) -> bool:
    """Whether a number's last step is clearly smaller than the one before."""
    before, step = abs(np.diff([each[name] for each in history[-3:]], axis=0))
    return bool(step.max() < SLOWEST * before.max())


def sampling_errors(by_scrambling: Numbers) -> Numbers:
    return {
        name: SIGMAS * (each - each[..., :1]).std(axis=-1, ddof=1) / each.shape[-1] ** 0.5
        for name, each in by_scrambling.items()
    }


def fit_errors(values: Numbers, miss: float, constants: Collection[str]) -> Numbers:
    """From conditions that are missed by so much, relatively. Masses respond to that absolutely."""
    return {
        name: miss * np.maximum(abs(value), name in constants) for name, value in values.items()
    }


@dataclass(frozen=True)
class Goal:
    """The errors that are sought."""

    tolerance: float
    converge: Sequence[str]  # the numbers that it holds for; empty for all
    constants: Collection[str]  # the names that are not observables, such as couplings
    exempt: Collection[str] = ()  # the numbers that count only if they are named

    def excess(self, values: Numbers, errors: Sequence[Numbers]) -> dict[str, float]:
        """For each number that counts, the largest ratio of these errors to what is allowed."""
        found = {}
        for name, value in values.items():
            if name in self.converge or not (self.converge or name in self.exempt):
                size = np.maximum(abs(value), self._least_size(name, values))
                error = np.linalg.norm([each[name] for each in errors], axis=0)
                found[name] = float((error / (ROUNDING + self.tolerance * size)).max(initial=0))
        return found

    def _least_size(self, name: str, values: Numbers) -> ArrayLike:
        if name == "fB":
            return _peak(values["fB"])
        if name == "F2":
            return LEAST_SHARE_OF_KAPPA * abs(values["kappa"])[..., None]
        if name in ASIDE and name not in self.converge:
            return 1.0
        return LEAST_COUPLING if name in self.constants else 0.0


def as_estimates(
    values: Numbers, budget: Budget, transfers: Sequence[float], bosons: int
) -> Estimates:
    def estimate(name: str, *index: int) -> Estimate:
        shares = {source: budget[source][name][index] for source in SOURCES}
        return Estimate.of(values[name][index], shares)

    factors = [name for name in ("F1", "F2") if name in values]
    return Estimates(
        {name: estimate(name) for name in values if name not in CURVES},
        Y,
        [estimate("fB", i) for i in range(len(Y))],
        {Q2: {name: estimate(name, i) for name in factors} for i, Q2 in enumerate(transfers)},
        fock_probabilities=[estimate(PROBABILITIES, sector) for sector in range(bosons + 1)],
    )
