"""Integrals that the closed forms share, with NumPy alone."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from lcmpi.errors import InputError

MAX_Q2 = 1e12


@cache
def graded_rule(halvings: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points t in (0, 1), 1 - t to full precision, and weights.

    Gauss panels halve towards both ends, so a singularity at or near an end costs no accuracy.
    """
    points, weights = np.polynomial.legendre.leggauss(16)
    edges = np.r_[0, 0.5 ** np.arange(halvings, 0, -1)]
    widths = np.diff(edges)[:, None]
    near = (edges[:-1, None] + widths * (points + 1) / 2).ravel()
    return np.r_[near, 1 - near], np.r_[1 - near, near], np.tile((widths * weights / 2).ravel(), 2)


def feynman_means(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means of 1/(1 + a v (1 - v)) and ln(1 + a v (1 - v)) over 0 < v < 1, for a >= 0."""
    half = np.maximum(np.sqrt(a) / 2, 1e-100)
    ratio, root = np.arcsinh(half) / half, np.hypot(1, half)
    return ratio / root, 2 * (ratio * root - 1)


def at_each_Q2(function: Callable[[float], float], Q2: ArrayLike) -> float | np.ndarray:
    """A form factor as a number for one momentum transfer, and as an array for several."""
    values = np.asarray(Q2, dtype=float)
    if (wrong := values[~((values >= 0) & (values <= MAX_Q2))]).size:
        raise InputError(f"--Q2 must be between 0 and {MAX_Q2:g}; got {wrong[0]:g}")
    results = np.reshape([function(value) for value in values.ravel().tolist()], values.shape)
    return results if values.ndim else float(results)
