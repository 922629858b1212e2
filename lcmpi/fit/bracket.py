"""The root of one unknown where Newton's method has failed: find a change of sign, and keep it.

Levels cross as a coupling changes. The lowest eigenvalue then has kinks, at which Newton's method
stalls, and other observables have jumps, which change sign without a root.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise, product

import numpy as np

from lcmpi.errors import SolveError
from lcmpi.fit.newton import WITHIN, Iterate, NoRoot

DOUBLINGS = 14  # of the distance from the start
G_DOUBLINGS = 5  # beyond these, observables have levelled off and each solve is slow
NARROWEST = 1e-14  # a bracket's relative width, at the limit of rounding
SMALLEST_JUMP, STEEP = 1e-6, 100  # a miss below the first, or the second x precision, is a root


def bracketed_root(
    evaluate: Callable[[np.ndarray, float], np.ndarray],
    iterate: Iterate,
    positive: bool,
    known: dict[float, float],
    precision: float,
    after_step: Callable[[], None],
) -> None:
    """Move `iterate` to a root, which is the last point tried, or raise NoRoot.

    The arguments are those of `find_root`. `known` has the residuals at points already tried.
    Collective, if `evaluate` gives all ranks the same number.
    """
    from scipy.optimize import brentq

    start, jumps = float(iterate.point[0]), list[float]()
    iterate.jacobian = None

    def residual(x: float) -> float:
        iterate.point = np.array([x])
        known[x] = value = float(evaluate(iterate.point, precision)[0])
        after_step()
        if abs(value) <= WITHIN * precision:
            raise _Found
        return value

    def close_in() -> None:
        """Try each change of sign, from the start outward."""
        while brackets := [
            (a, b)
            for a, b in pairwise(sorted(known))
            if known[a] * known[b] < 0 and not any(a <= jump <= b for jump in jumps)
        ]:
            a, b = min(brackets, key=lambda ends: abs(sum(ends) / 2 - start))
            ends = {a: residual(a), b: residual(b)}  # they may have been solved only roughly
            if ends[a] * ends[b] < 0:
                width = NARROWEST * max(abs(a), abs(b))
                x = brentq(
                    lambda x, ends=ends: ends.get(x) or residual(x), a, b, xtol=width, disp=False
                )
                # Near a merger of two levels, the residual is steep and noisy.
                if abs(residual(x)) <= max(STEEP * precision, SMALLEST_JUMP):
                    raise _Found
                jumps.append(x)

    with suppress(_Found):
        residual(start)
        close_in()
        lost: set[int] = set()
        for side, x in _outward(start, positive):
            if side not in lost:
                try:
                    residual(x)
                except SolveError:  # further out, the eigensolver would do no better
                    lost.add(side)
                close_in()
        raise NoRoot


class _Found(Exception):
    """The last point tried is a root."""


def _outward(start: float, positive: bool) -> Iterator[tuple[int, float]]:
    """Ever more distant points on alternate sides. A `positive` unknown is a square."""
    if positive:
        for step in range(1, G_DOUBLINGS + 1):
            yield 1, (start or 1.0) * 4.0**step
            yield -1, (start or 1.0) / 16.0**step
    else:
        for step, side in product(range(DOUBLINGS), (1, -1)):
            yield side, start + side * max(abs(start), 1.0) * 2.0**step
