"""Rules for one variable: on the unit interval, and around a circle.

A *staggered* rule is a pair whose errors are opposite. Neighbouring integrals take turns with the
two, so that the errors cancel in any sum over them.
"""

from functools import cache
from typing import NamedTuple

import numpy as np


@cache
def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre points and weights on the unit interval."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


@cache
def staggered_gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Two rules with opposite errors, for a function that vanishes at both ends of the interval.

    They are Radau's without its point at 0, and the mirror image. Points and weights are by rule.
    """
    legendre = np.polynomial.Legendre
    points = np.sort((legendre.basis(count) + legendre.basis(count + 1)).roots().real)[1:]
    weights = (1 - points) / ((count + 1) * legendre.basis(count)(points)) ** 2
    return np.array([1 + points, 1 - points[::-1]]) / 2, np.array([weights, weights[::-1]]) / 2


class Circle(NamedTuple):
    """A rule for an angle. Its points are on the last axis."""

    cosine: np.ndarray
    sine: np.ndarray
    weights: np.ndarray

    @classmethod
    def even(cls, angles: np.ndarray) -> "Circle":
        """From those of `Coordinates.angles`."""
        return cls(np.cos(angles), np.sin(angles), np.full(len(angles), 2 * np.pi / len(angles)))

    @classmethod
    def staggered(cls, count: int, has_mirror: bool, is_odd: np.ndarray) -> "Circle":
        """2 count - 1 equal steps, which start at 0, or at pi where `is_odd`.

        The two kinds of circle have opposite errors. Set out like the squares of a chessboard, they
        are therefore nearly as good as twice the steps. A mirror leaves `count` points of each.
        """
        steps = 2 * count - 1
        angles = 2 * np.pi * np.arange(count if has_mirror else steps) / steps
        images = 1 + has_mirror * (angles > 0)
        cosine = np.where(is_odd[..., None], -1, 1) * np.cos(angles)
        return cls(cosine, np.sin(angles), 2 * np.pi / steps * images)

    def drawn_to_axis(self, factor: np.ndarray) -> "Circle":
        """After the tangents are multiplied by this `factor`."""
        sine = factor * self.sine
        square = self.cosine**2 + sine**2
        length = np.sqrt(square)
        return Circle(self.cosine / length, sine / length, factor / square * self.weights)
