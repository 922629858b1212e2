"""Quadrature weights for a cutoff that falls between longitudinal grid points."""

import numpy as np


def boundary_weights(y: np.ndarray, spacing: float, low: float, high: float) -> np.ndarray:
    """Weights, in units of the spacing, to integrate over low <= y <= high.

    The rule is trapezoidal between the grid points `y`. Beyond the outermost ones it integrates
    the straight line through the last two. The gaps at the ends are under one spacing, so every
    weight is positive.
    """
    if len(y) == 1:
        return np.array([max(high - low, 0.0) / spacing])
    weights = np.ones(len(y))
    for outer, inner, gap in ((0, 1, y[0] - low), (-1, -2, high - y[-1])):
        gap = max(gap / spacing, 0.0)
        weights[outer] += gap + gap**2 / 2 - 0.5
        weights[inner] -= gap**2 / 2
    return weights
