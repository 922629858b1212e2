"""Cubic interpolation in four variables, the hot loop of quadrature with three bosons."""

from typing import TYPE_CHECKING

import cython
from cython.cimports.lcmpi.kernels.native import Flag, Int, Ints, Real, Reals, ints, reals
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

    Up to three neighbouring points with the same nodes are done together, and so share each load.
    """
    values, first, weight, total = reals(slab), ints(starts), reals(weights), reals(out)
    nodes: Int = slab.shape[1]
    width: Int = slab[0, 0].size
    points: Int = len(starts)
    places, factors = cython.declare(Int[64]), cython.declare(Real[192])  # by term, and by point
    on_line = cython.declare(Real[3])
    point: Int = 0
    while point < points:
        own: Ints = first + 4 * point
        offset: Int = layer - own[0]
        if offset < 0 or offset > 3:
            point += 1
            continue
        together: Int = 1
        while together < min(3, points - point) and _are_equal(own, own + 4 * together):
            together += 1
        w: Reals = weight + 16 * point
        terms: Int = 0
        for i in range(4):
            for j in range(4):
                size: Real = 0.0
                for n in range(together):
                    on_line[n] = w[16 * n + offset] * w[16 * n + 4 + i] * w[16 * n + 8 + j]
                    size += abs(on_line[n])
                if size < 1e-13:  # as for nearly all nodes, if the points are on some
                    continue
                line: Int = (own[1] + i) * radii + own[2] + j
                for k in range(4):
                    places[terms] = (line * nodes + own[3] + k) * width
                    for n in range(together):
                        factors[3 * terms + n] = on_line[n] * w[16 * n + 12 + k]
                    terms += 1
        target: Reals = total + point * width
        # Each count has its own call, so that the compiler can unroll the loop over the points.
        if together == 3:
            _add_rows(values, places, factors, terms, 3, width, target)
        elif together == 2:
            _add_rows(values, places, factors, terms, 2, width, target)
        else:
            _add_rows(values, places, factors, terms, 1, width, target)
        point += together


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _are_equal(ours: Ints, theirs: Ints) -> Flag:
    return (
        ours[0] == theirs[0]
        and ours[1] == theirs[1]
        and ours[2] == theirs[2]
        and ours[3] == theirs[3]
    )


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _add_rows(
    values: Reals, places: Ints, factors: Reals, terms: Int, points: Int, width: Int, target: Reals
) -> cython.void:
    """Add the row of values at each place, times each point's factor, to that point's row."""
    done: Int = 0
    while done + 16 <= width:
        _add_quads(values + done, places, factors, terms, points, width, 4, target + done)
        done += 16
    while done + 8 <= width:
        _add_quads(values + done, places, factors, terms, points, width, 2, target + done)
        done += 8
    for k in range(done, width):
        for n in range(points):
            for term in range(terms):
                target[n * width + k] += factors[3 * term + n] * values[places[term] + k]


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _add_quads(
    values: Reals,
    places: Ints,
    factors: Reals,
    terms: Int,
    points: Int,
    width: Int,
    quads: Int,
    target: Reals,
) -> cython.void:
    """The same for a piece of the rows. So few `quads` stay in the registers."""
    sums = cython.declare(Quad[12])
    for n in range(points):
        for q in range(quads):
            sums[4 * n + q] = load(target + n * width + 4 * q)
    for term in range(terms):
        source: Reals = values + places[term]
        for q in range(quads):
            value: Quad = load(source + 4 * q)
            for n in range(points):
                sums[4 * n + q] += factors[3 * term + n] * value
    for n in range(points):
        for q in range(quads):
            store(target + n * width + 4 * q, sums[4 * n + q])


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
