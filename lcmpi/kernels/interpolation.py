"""Cubic interpolation in four variables, the hot loop of quadrature with three bosons."""

from typing import TYPE_CHECKING

from cython.cimports.lcmpi.kernels.native import Int, Real, Reals, ints, reals

if TYPE_CHECKING:
    from numpy import ndarray as Array


def add_layer(slab: "Array", layer: Int, starts: "Array", weights: "Array", out: "Array") -> None:
    """Add to each point what one node of the first variable gives it.

    `slab` has the values there: by the second and third variables together, by the fourth, and by
    whatever `out` has for a point. The last two variables have equally many nodes. A point's four
    nodes in a variable begin at starts[point, variable], and have weights[point, variable].
    """
    values, first, weight, total = reals(slab), ints(starts), reals(weights), reals(out)
    nodes: Int = slab.shape[1]
    width: Int = slab[0, 0].size
    for point in range(len(starts)):
        offset: Int = layer - first[4 * point]
        if offset < 0 or offset > 3:
            continue
        w: Reals = weight + 16 * point
        target: Reals = total + point * width
        for i in range(4):
            for j in range(4):
                factor: Real = w[offset] * w[4 + i] * w[8 + j]
                if -1e-13 < factor < 1e-13:  # as for nearly all nodes, if the point is on one
                    continue
                line: Int = (first[4 * point + 1] + i) * nodes + first[4 * point + 2] + j
                source: Reals = values + (line * nodes + first[4 * point + 3]) * width
                a: Real = factor * w[12]
                b: Real = factor * w[13]
                c: Real = factor * w[14]
                d: Real = factor * w[15]
                for k in range(width):
                    near: Real = a * source[k] + b * source[width + k]
                    target[k] += near + c * source[2 * width + k] + d * source[3 * width + k]
