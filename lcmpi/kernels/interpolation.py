"""Cubic interpolation in four variables, the hot loop of quadrature with three bosons."""

from typing import TYPE_CHECKING

import cython
from cython.cimports.lcmpi.kernels.native import Int, Ints, Real, Reals, ints, reals
from cython.cimports.lcmpi.kernels.quads import Quad, load, store

if TYPE_CHECKING:
    from numpy import ndarray as Array


def add_layer(
    slab: "Array", layer: Int, radii: Int, starts: "Array", weights: "Array", out: "Array"
) -> None:
    """Add to each point what one node of the first variable gives it.

    `slab` has the values there: by the second and third variables together, by the fourth, and by
    whatever `out` has for a point. The third variable has `radii` nodes. A point's four nodes in a
    variable begin at starts[point, variable], and have weights[point, variable].
    """
    values, first, weight, total = reals(slab), ints(starts), reals(weights), reals(out)
    nodes: Int = slab.shape[1]
    width: Int = slab[0, 0].size
    places, factors = cython.declare(Int[64]), cython.declare(Real[64])
    for point in range(len(starts)):
        offset: Int = layer - first[4 * point]
        if offset < 0 or offset > 3:
            continue
        w: Reals = weight + 16 * point
        terms: Int = 0
        for i in range(4):
            for j in range(4):
                factor: Real = w[offset] * w[4 + i] * w[8 + j]
                if -1e-13 < factor < 1e-13:  # as for nearly all nodes, if the point is on one
                    continue
                line: Int = (first[4 * point + 1] + i) * radii + first[4 * point + 2] + j
                for k in range(4):
                    places[terms] = (line * nodes + first[4 * point + 3] + k) * width
                    factors[terms] = factor * w[12 + k]
                    terms += 1
        target: Reals = total + point * width
        done: Int = 0
        while done + 32 <= width:
            _add_terms(values + done, places, factors, terms, 8, target + done)
            done += 32
        while done + 8 <= width:
            _add_terms(values + done, places, factors, terms, 2, target + done)
            done += 8
        for k in range(done, width):
            for term in range(terms):
                target[k] += factors[term] * values[places[term] + k]


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _add_terms(
    values: Reals, places: Ints, factors: Reals, terms: Int, quads: Int, target: Reals
) -> cython.void:
    """Add the values at each place, times its factor. So few `quads` stay in the registers."""
    sums = cython.declare(Quad[8])
    for q in range(quads):
        sums[q] = load(target + 4 * q)
    for term in range(terms):
        source: Reals = values + places[term]
        for q in range(quads):
            sums[q] += factors[term] * load(source + 4 * q)
    for q in range(quads):
        store(target + 4 * q, sums[q])


def sum_harmonics(
    smooth: "Array", profiles: "Array", signs: "Array", flip: Int, out: "Array"
) -> None:
    """Sum smooth[point, harmonic, time reversal, species, component] times its complex profile.

    The last axis of `smooth` has a real number, or the two parts of a complex one. `profiles` is by
    point, harmonic, time reversal and component, and `out` by point, species and component. A
    reversed term is conjugated, moves to the other helicity if `flip` is 1, and gets its `signs`.
    """
    values, profile, sign, total = reals(smooth), reals(profiles), reals(signs), reals(out)
    harmonics: Int = smooth.shape[1]
    species: Int = smooth.shape[3]
    components: Int = smooth.shape[4]
    parts: Int = smooth.shape[5]
    for point in range(len(smooth)):
        for term in range(2 * harmonics):
            row: Int = point * 2 * harmonics + term
            for s in range(species):
                target: Reals = total + 2 * (point * species + s) * components
                for c in range(components):
                    value: Reals = values + ((row * species + s) * components + c) * parts
                    factor: Reals = profile + 2 * (row * components + c)
                    imaginary: Real = value[1] if parts == 2 else 0.0
                    re: Real = factor[0] * value[0] - factor[1] * imaginary
                    im: Real = factor[1] * value[0] + factor[0] * imaginary
                    if term % 2 == 0:
                        target[2 * c] += re
                        target[2 * c + 1] += im
                    else:
                        other: Int = c ^ flip
                        target[2 * other] += sign[s * components + other] * re
                        target[2 * other + 1] -= sign[s * components + other] * im
