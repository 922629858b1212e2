"""An operator's sum over the states with one boson, out to the far ends of their momenta.

The amplitude is that of first order, which is known everywhere. With one boson it is the whole. The
variables are ln(y / x) and ln |k|. A power of x, y or k is an exponential in them, so equal steps
integrate it quickly, and the last few show whether the integral converges.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lcmpi.problem.operators import Operators
from lcmpi.quadrature.equations.bare_loop import ROUNDING
from lcmpi.quadrature.equations.coordinates import PHASE_SPACE, Widths
from lcmpi.quadrature.equations.states import FockStates
from lcmpi.quadrature.equations.wave import DressedState
from lcmpi.quadrature.integrals import integrands
from lcmpi.quadrature.integrals.roughness import NoValue

FRACTION, MOMENTUM = 0, 1  # the axes of the table
LOGIT_STEP, LOG_K_STEP = 0.3, 0.2
LOGIT_MARGIN, BELOW_WIDTHS, ABOVE_WIDTHS = (
    22.0,
    11.0,
    7.0,
)  # how far the table reaches past the masses
RESOLVED, HALVINGS = 1e-7, 5  # the step in y is halved until twice it gives the norm this well
ENDS = (
    ("a boson's fraction y goes to 0", "the fermion's fraction x goes to 0"),
    ("the transverse momentum goes to 0", "the transverse momentum goes to infinity"),
)
STRETCH = 1.6  # in either variable. The sums over the last three stretches give an end's power
LEAST_POWER = 0.05  # of x, y or k, with which an integral is taken to converge
ABOVE_ROUNDING = 1e3  # where partners cancel so well that less is left, the table ends
PANEL, BISECTIONS, MOST_PANELS, PANEL_ERROR = 2e-3, 30, 10**5, 1e-11  # for a rough operator


class Sum(NamedTuple):
    value: float
    error: float


def first_order(wave: DressedState) -> DressedState:
    """The state without the part of its one-boson amplitude that is interpolated."""
    return replace(wave, bosons=1, low=replace(wave.low, remainder=0 * wave.low.remainder))


class FirstOrderSums:
    """Of the only one of the `operators`. None of this is collective."""

    def __init__(self, wave: DressedState, operators: Operators) -> None:
        self._wave, self._operators = first_order(wave), operators
        coordinates = wave.low.mesh.coordinates
        heavy = coordinates.central_widths.heavy[0]
        reach = LOGIT_MARGIN + np.log1p(heavy**2)
        for halvings in range(HALVINGS + 1):
            logit = np.arange(-reach, reach, LOGIT_STEP / 2**halvings)
            light = coordinates.first_widths(*_fractions(logit)).light.min()
            log_k = np.arange(
                np.log(light) - BELOW_WIDTHS, np.log(heavy) + ABOVE_WIDTHS, LOG_K_STEP
            )
            self._axes = logit, log_k
            states = _states(logit[:, None], log_k)
            # dy d^2k / (16 pi^3 y), for a cell of the table
            cell = 2 * np.pi / PHASE_SPACE * (logit[1] - logit[0]) * LOG_K_STEP
            weights = cell * states.x * abs(states.fermion.p) ** 2
            densities = integrands.one_boson_densities(
                wave.theory, self._wave.low.one_boson(states)
            )
            self._densities, unsigned = (densities * weights).reshape(2, -1, len(logit), len(log_k))
            probability = self._densities.sum(axis=0) / 2  # the fermion and the boson each count it
            self.norm = probability.sum()
            if abs(self.norm - 2 * probability[::2].sum()) <= RESOLVED * abs(probability).sum():
                break
        values = self._values(states).reshape(self._densities.shape)
        self._terms = (values * self._densities).sum(axis=0)
        self._rounding = ROUNDING * (abs(values) * unsigned).sum(axis=0)
        self._kept, self._tails = self._ends()

    def if_smooth(self) -> Sum:
        """By the trapezoidal rule. Twice the step in either variable gives its error."""
        terms = self._terms[self._kept]
        halves = terms[::2].sum(), terms[:, ::2].sum()
        return self._with_tails(terms.sum(), sum(abs(terms.sum() - 2 * half) for half in halves))

    def if_rough(self) -> Sum | None:
        """By bisection, if the operator depends on x alone or on |k| alone."""
        from scipy.interpolate import make_interp_spline

        axes = [axis for axis, name in enumerate(("x", "pperp2")) if self._operators.read == {name}]
        if not axes:
            return None
        (axis,) = axes
        nodes = self._axes[axis][self._kept[axis]]
        step = nodes[1] - nodes[0]
        density = (
            self._densities[:, self._kept[FRACTION], self._kept[MOMENTUM]].sum(axis=2 - axis) / step
        )
        splines = [make_interp_spline(nodes, density, k=degree, axis=1) for degree in (7, 5)]

        def integrand(at: np.ndarray) -> np.ndarray:
            values = self._values(_states(at, 0.0) if axis == FRACTION else _states(0.0, at))
            return np.array([(values * spline(at)).sum(axis=0) for spline in splines])

        (value, by_lower_degree), error = _bisected(
            integrand, nodes[0] - step / 2, nodes[-1] + step / 2
        )
        # The tails continue a sum of steps, which an integral does not join exactly.
        error += abs(value - by_lower_degree) + step * abs(self._tails.value)
        return self._with_tails(value, error)

    def beyond(self, edge: float) -> float:
        """The size of the part that samples miss, if they keep so far inside the unit cube."""
        coordinates, (logit, log_k) = self._wave.low.mesh.coordinates, self._axes
        y, x = _fractions(logit)
        light, heavy, share = coordinates.first_widths(y, x)
        widths = Widths(light[:, None], heavy[:, None], share)
        u, (t, *_) = coordinates.u(y, x)[:, None], widths.locate(np.exp(log_k))
        is_outside = (abs(u - 0.5) > 0.5 - edge) | (abs(t - 0.5) > 0.5 - edge)
        return abs(self._terms * is_outside)[self._kept].sum() + abs(self._tails.value)

    def _values(self, states: FockStates) -> np.ndarray:
        values = integrands.one_boson_values(self._operators, states)
        for why in self._operators.failures.values():
            raise NoValue(why)
        return values

    def _with_tails(self, value: float, error: float) -> Sum:
        rounding = self._rounding[self._kept].sum()
        return Sum(value + self._tails.value, error + self._tails.error + rounding)

    def _ends(self) -> tuple[tuple[slice, slice], Sum]:
        """The part of the table that rounding has left, and the sum beyond it."""
        kept, tails = [slice(None), slice(None)], []
        for axis in (MOMENTUM, FRACTION):
            terms, rounding = (
                each[tuple(kept)].sum(axis=1 - axis) for each in (self._terms, self._rounding)
            )
            if not len(clear := np.flatnonzero(abs(terms) > ABOVE_ROUNDING * rounding)):
                continue
            stretch = round(STRETCH / (self._axes[axis][1] - self._axes[axis][0]))
            # An operator that is zero towards an end has no tail there, and no rounding.
            start, stop = (
                clear[0] if rounding[0] else 0,
                clear[-1] + 1 if rounding[-1] else len(terms),
            )
            if stop - start < 3 * stretch:
                continue
            kept[axis] = slice(start, stop)
            for way, end in zip((1, -1), ENDS[axis], strict=True):
                tails.append(_tail(terms[start:stop][::way][: 3 * stretch].reshape(3, -1), end))
        return (kept[0], kept[1]), Sum(sum(t.value for t in tails), sum(t.error for t in tails))


def _tail(stretches: np.ndarray, end: str) -> Sum:
    """The geometric series that continues three stretches of terms, the outermost one first."""
    outer, middle, inner = abs(stretches).sum(axis=1)
    if not outer:
        return Sum(0.0, 0.0)
    slowest = np.exp(-LEAST_POWER * STRETCH)
    if outer >= slowest * middle:
        raise NoValue(f"has a mean that diverges as {end}")
    ratios = np.array([outer / middle, min(middle / (inner or middle), slowest)])
    tail, by_inner = stretches[0].sum() * ratios / (1 - ratios)
    # A logarithm makes the ratio drift, and it goes on doing so for as long as the series lasts.
    return Sum(tail, 2 * abs(tail - by_inner) / (1 - ratios[0]))


def _bisected(
    integrand: Callable[[np.ndarray], np.ndarray], start: float, stop: float
) -> tuple[np.ndarray, float]:
    """Simpson's rule, on panels that are halved until they are smooth; and its error.

    The first quantity steers that. SciPy's rules have no point at a panel's ends, and so lose a
    step that lies near one.
    """
    count = int((stop - start) / (4 * PANEL)) + 1
    width = (stop - start) / count
    lefts, total, error, allowed = start + width * np.arange(count), np.zeros(1), 0.0, None
    for bisection in range(BISECTIONS + 1):
        at = lefts[:, None] + width * np.linspace(0, 1, 5)
        values = integrand(at.ravel()).reshape(-1, *at.shape) * width
        fine, coarse = values @ [1, 4, 2, 4, 1] / 12, values @ [1, 0, 4, 0, 1] / 6
        allowed = PANEL_ERROR * abs(fine[0]).sum() if allowed is None else allowed
        errors = 2 * abs(fine[0] - coarse[0])  # which bounds that of a step
        is_done = errors <= allowed
        if bisection == BISECTIONS or (~is_done).sum() > MOST_PANELS:
            is_done[:] = True
        total, error = total + fine[:, is_done].sum(axis=1), error + errors[is_done].sum()
        if is_done.all():
            break
        width /= 2
        lefts = np.concatenate([lefts[~is_done], lefts[~is_done] + width])
    return total, error


def _fractions(logit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """y and x."""
    return 1 / (1 + np.exp(-logit)), 1 / (1 + np.exp(logit))


def _states(logit: np.ndarray | float, log_k: np.ndarray | float) -> FockStates:
    logit, log_k = (each.ravel() for each in np.broadcast_arrays(logit, log_k))
    return FockStates.bare(len(logit)).emitting(*_fractions(logit), np.exp(log_k))
