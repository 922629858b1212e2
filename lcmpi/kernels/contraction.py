"""Sparse sums over channels in many states at once, the hot loop of quadrature's algebra.

A block of states is first copied aside, with its real parts apart from its imaginary ones. It then
stays in the cache, and each sum stays in the registers.
"""

from typing import TYPE_CHECKING

import cython
import numpy as np
from cython.cimports.lcmpi.kernels.native import Flag, Int, Ints, Real, Reals, ints, prefetch, reals
from cython.cimports.lcmpi.kernels.quads import Quad, load, quad, store

if TYPE_CHECKING:
    from numpy import ndarray as Array

BLOCK = cython.declare(Int, 32)  # states that are copied aside at a time


def sum_products(
    rows: "Array",
    factors: "Array",
    left: "Array",
    right: "Array",
    weights: "Array",
    conjugate: Flag,
    out: "Array",
) -> None:
    """out[o] = the sum of factor left[l] right[r] weights[w] over the `rows` (o, l, r, w).

    The rows are sorted by o. The last axis of each array runs over the states. `left` and `right`
    are complex, given as pairs of reals, and `left` may be conjugated. `out` is such a pair too,
    or takes only the real part.
    """
    row: Ints = ints(rows)
    factor, a, b, weight, total = (
        reals(factors),
        reals(left),
        reals(right),
        reals(weights),
        reals(out),
    )
    states: Int = weights.shape[1]
    is_complex: Flag = out.shape[1] > states
    lefts: Int = len(left)
    rights: Int = len(right)
    levels: Int = len(weights)
    outputs: Int = len(out)
    terms: Int = len(factors)
    aside = np.zeros((2 * lefts + 2 * rights + levels + 2) * BLOCK)
    u: Reals = reals(aside)
    v: Reals = u + 2 * lefts * BLOCK
    w: Reals = v + 2 * rights * BLOCK
    sums: Reals = w + levels * BLOCK
    start: Int = 0
    while start < states:
        count: Int = min(BLOCK, states - start)
        _split(a + 2 * start, lefts, states, count, -1.0 if conjugate else 1.0, u)
        _split(b + 2 * start, rights, states, count, 1.0, v)
        for level in range(levels):
            for i in range(count):
                w[level * BLOCK + i] = weight[level * states + start + i]
        first: Int = 0
        for o in range(outputs):
            own: Int = 0
            while first + own < terms and row[4 * (first + own)] == o:
                own += 1
            if is_complex:
                _sum_terms(row + 4 * first, factor + first, own, u, v, w, count, True, sums)
                target: Reals = total + 2 * (o * states + start)
                _prefetch_next(target, 2 * BLOCK)
                for i in range(count):
                    target[2 * i] = sums[i]
                    target[2 * i + 1] = sums[BLOCK + i]
            else:
                _sum_terms(row + 4 * first, factor + first, own, u, v, w, count, False, sums)
                target = total + o * states + start
                _prefetch_next(target, BLOCK)
                for i in range(count):
                    target[i] = sums[i]
            first += own
        start += BLOCK


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _prefetch_next(block: Reals, size: Int) -> cython.void:
    """The block after this one in its row. There are more rows than a CPU follows by itself."""
    for i in range(size, 2 * size, 8):  # a cache line at a time
        prefetch(block + i)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _split(pairs: Reals, rows: Int, states: Int, count: Int, sign: Real, out: Reals) -> cython.void:
    """For each row, a block of real parts and then one of imaginary parts, times `sign`."""
    for row in range(rows):
        source: Reals = pairs + 2 * row * states
        target: Reals = out + 2 * row * BLOCK
        _prefetch_next(source, 2 * BLOCK)
        for i in range(count):
            target[i] = source[2 * i]
            target[BLOCK + i] = sign * source[2 * i + 1]


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _sum_terms(
    row: Ints,
    factor: Reals,
    terms: Int,
    left: Reals,
    right: Reals,
    weights: Reals,
    count: Int,
    is_complex: Flag,
    out: Reals,
) -> cython.void:
    """Those of one output, from blocks that were `_split`, into another such block."""
    real, imaginary = cython.declare(Quad[4]), cython.declare(Quad[4])
    at: Int = 0
    while at < count:
        for q in range(4):
            real[q] = imaginary[q] = quad(0, 0, 0, 0)
        for term in range(terms):
            u: Reals = left + 2 * BLOCK * row[4 * term + 1] + at
            v: Reals = right + 2 * BLOCK * row[4 * term + 2] + at
            w: Reals = weights + BLOCK * row[4 * term + 3] + at
            for q in range(4):
                size: Quad = factor[term] * load(w + 4 * q)
                a, b = load(u + 4 * q), load(u + BLOCK + 4 * q)
                c, d = load(v + 4 * q), load(v + BLOCK + 4 * q)
                real[q] += size * (a * c - b * d)
                if is_complex:
                    imaginary[q] += size * (a * d + b * c)
        for q in range(4):
            store(out + at + 4 * q, real[q])
            store(out + BLOCK + at + 4 * q, imaginary[q])
        at += 16
