"""A grid's resolutions, and the forms of its errors under the cutoff Lambda2."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lcmpi.parameters import Parameters

NO_CUTOFF = 1e12  # the largest Lambda2 that a run may have
# A disc of radius^2 = SQUARE Q^2 leaves out as much of 1/q^4 as the square |qx|, |qy| < Q does.
SQUARE = 2 * np.pi / (np.pi + 2)


def is_boxed(p: Parameters) -> bool:
    """Whether nothing but the box |n| <= Nperp bounds a run's transverse momenta."""
    return p.Lambda2 >= NO_CUTOFF and p.Lperp is not None


class Grids(NamedTuple):
    """The three resolutions of several runs. Each names a source of error."""

    K: np.ndarray
    Lambda2: np.ndarray  # if the box is the only cutoff, the q_perp^2 at which it cuts
    Lperp: np.ndarray

    @classmethod
    def of(cls, runs: Sequence[Parameters]) -> "Grids":
        def cutoff(p: Parameters) -> float:
            return SQUARE * ((p.Nperp + 0.5) / p.box) ** 2 if is_boxed(p) else p.Lambda2

        return cls(*np.array([(p.K, cutoff(p), p.box) for p in runs], dtype=float).T)

    def steps(self, source: str) -> np.ndarray:
        """Which of the clearly different resolutions each run has, from 0 for the coarsest."""
        values = getattr(self, source)
        distinct = np.unique(values)
        # A whole Nperp makes Lperp wobble by a few percent, which tests nothing.
        starts = [distinct[0]]
        for value in distinct:
            starts += [value] * bool(value > 1.1 * starts[-1])
        return np.searchsorted(starts, values, side="right") - 1


@dataclass(frozen=True)
class Term:
    """One error term. The fit has the `leading` ones, and tries the others for its error bar."""

    source: str
    shape: Callable[[Grids], np.ndarray]
    leading: bool
    product: bool = False  # of this source's error and another's
    doubtful: bool = False  # if it is a source's last, the error bar also tries the fit without it


def error_terms(physics: Parameters, fixed_cutoff: bool, first_order: bool) -> list[Term]:
    """For each source, the terms in order of size. `first_order` adds K^-1 for any weights."""
    # The trapezoidal rule gives K^-2 and its linear ends K^-3; equal weights miss a strip, K^-1.
    # The wave function vanishes as x^gamma, which adds a power unless that is a whole one.
    powers = [2.0, 3.0, 4.0] + [1.0] * (first_order or physics.weights == "none")
    edge = 2 * physics.gamma + 1
    powers += [edge] * (abs(edge - round(edge)) > 0.15)
    # One between 2 and 3 is so like those two that the fit could not tell it from them.
    terms = [
        Term("K", _power_of_k(power), leading=power <= 2 or (power == 3 and not fixed_cutoff))
        for power in sorted(powers)
    ]
    # Poisson summation of a function with poles at q_perp^2 = -1, of order four in F' and two in
    # the probabilities.
    terms += [
        Term("Lperp", lambda g: _aliasing(g.Lperp), leading=True),
        Term("Lperp", lambda g: _aliasing(g.Lperp) / g.Lperp**2, leading=True),
        Term("Lperp", lambda g: _aliasing(g.Lperp) / g.Lperp, leading=False),
    ]
    if fixed_cutoff:
        return [*terms, Term("Lperp", lambda g: g.Lperp**-2, leading=False)]
    return [
        *terms,
        Term("Lambda2", lambda g: 1 / g.Lambda2, leading=True),
        Term("Lambda2", lambda g: np.log(g.K) / g.Lambda2, leading=True),
        Term("Lambda2", lambda g: np.log(g.Lambda2) / g.Lambda2, leading=True),
        Term("Lambda2", lambda g: g.K / g.Lambda2**2, leading=False),
    ]


def expected_scatter(grids: Grids, physics: Parameters, fixed_cutoff: bool) -> np.ndarray:
    """How far each run should lie from the fitted form, up to a common factor.

    A sharp cutoff miscounts the lattice points in a disc by the 3/4 power of their number,
    unless the weights are smooth, and the form lacks the products of the leading errors.
    """
    lattice = 3 * (grids.Lperp**2 * grids.Lambda2) ** -0.75 / np.sqrt(grids.K)
    lattice /= 5 if physics.weights in ("smooth", "corrected") else 1
    leading = (4 / grids.K) ** 2 + _aliasing(grids.Lperp) / 5
    if fixed_cutoff:
        return lattice + leading**2 + (physics.Lambda2 / grids.K) ** 2 / 3000
    return lattice + (leading + physics.mu1sq / grids.Lambda2) ** 2


def _power_of_k(power: float) -> Callable[[Grids], np.ndarray]:
    return lambda grids: grids.K**-power


def _aliasing(box: np.ndarray) -> np.ndarray:
    z = 2 * np.pi * box
    return z**2.5 * np.exp(-z)
