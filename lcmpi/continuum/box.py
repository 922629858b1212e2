"""The forms of the errors of runs that have no cutoff but the box |n| <= Nperp.

The box is the same at every y, and has no ragged rim. So the three errors are smooth and nearly
independent, and each can be measured where the other two resolutions are cheap.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lcmpi.continuum.terms import Grids, Term
from lcmpi.models.interface import Species, Structure
from lcmpi.parameters import Parameters

Shape = Callable[[Grids], np.ndarray]


class Scales(NamedTuple):
    """What a model's masses say about its errors."""

    heavy: float  # the largest mass squared
    width: float  # of the narrowest wave function in q_perp
    mixing: bool  # whether there are several kinds of fermion

    @classmethod
    def of(cls, p: Parameters, species: Sequence[Species], structure: Structure) -> "Scales":
        heavy = max(3, p.M2, getattr(p, "m1sq", 0), *(kind.mass2 for kind in species))
        # With recoil, the pole is at q_perp^2 = -(y^2 M^2 + 1 - y), which is least at some y.
        least = 1 - 1 / (4 * p.M2) if p.M2 > 0.5 else p.M2
        width = 1.0 if p.model == "soluble" else math.sqrt(max(least, 0.1))
        return cls(heavy, width, structure.kinds > 1)


class Form(NamedTuple):
    """What to fit to one rung."""

    scatter: np.ndarray  # how far each run should lie from the fit, up to a common factor
    terms: list[Term]
    factors: bool = False  # whether the errors multiply the value


def box_form(p: Parameters, scales: Scales, bosons: float, grids: Grids, curve: bool) -> Form:
    """The form for the runs with so many bosons. `curve` asks for that of f_B."""
    if scales.mixing and bosons > 1:
        return _with_slow_fermions(p, scales, bosons, grids)
    # The trapezoidal rule's errors start at K^-2, and those of equal weights at K^-1.
    first = 1 if p.weights == "none" else 2
    edge = 2 * p.gamma + 1  # the wave function vanishes as x^gamma
    powers = [*range(first, first + 6), *[edge, edge + 1] * (abs(edge - round(edge)) > 0.05)]
    k = [_power_of_k(power) for power in sorted(powers)[:6]]
    a = [_aliasing(scales.width, power) for power in (2.5, 0.5, 1.5, 3.5)]
    # Beyond the box each boson's sums fall as 1/(q^2 + m^2)^2. The fermion adds odd powers.
    heavy = scales.heavy
    tails = [(1, 1), (heavy, 1), (heavy, 2), (1, 1.5), (heavy, 3), (1, 2)]
    if scales.mixing:  # every sum is then subtracted at the heavy masses
        tails = [(heavy, 1), (heavy, 2), (heavy, 3), (1, 1), (heavy, 1.5)]
    t = [_tail(mass2, power) for mass2, power in tails]
    if curve:
        return _of_curve(first, k[0], a, t, bosons > 2, grids)
    errors = (4 / grids.K) ** 2, 1 / grids.Lambda2, a[0](grids) / 5
    terms = [
        *_terms("K", k, 4, [(k[0], t[0])], [(k[1], t[0])]),
        *_terms("Lperp", a, 3, [(a[0], t[0]), (a[0], k[0])], [(a[0], k[1])]),
        *_terms("Lambda2", t, 3, [], [(t[1], k[0])]),
    ]
    # With a heavy fermion these are series in heavy/K and heavy/q^2, whose terms fall slowly.
    terms = [replace(term, doubtful=scales.mixing) for term in terms]
    return Form(np.sum(np.square(errors), axis=0), terms)


def _of_curve(
    first: int, edge: Shape, a: list[Shape], t: list[Shape], coarse: bool, grids: Grids
) -> Form:
    """The last few points of f_B follow no power of K, so few terms and the finest runs serve."""
    coarsest = grids.K.min()  # the other resolutions vary here, so it gets an offset of its own

    def offset(grids: Grids) -> np.ndarray:
        return 1.0 * (coarsest == grids.K)

    k = [offset, _power_of_k(first), _power_of_k(first + 1), edge]
    terms = [
        *_terms("K", k, 2 if coarse else 3, [(offset, t[0])]),
        *_terms("Lperp", a, 1 if coarse else 3),
        *(_terms("Lambda2", t[1:], 1) if coarse else _terms("Lambda2", t, 3)),
    ]
    return Form(grids.K**-2.0, terms)


def _with_slow_fermions(p: Parameters, scales: Scales, bosons: float, grids: Grids) -> Form:
    """Where kinds of fermion mix, the few slowest have the wrong self-energy at any K.

    The Pauli-Villars boson cancels their effect only where x is below about 1/heavy. So the error
    is a series in 1/K that converges only beyond a few times `heavy`, and a shift in K sums it.
    """
    heavy = scales.heavy
    u, u2, u3 = (_power_of_k(power, shift=3 * heavy) for power in (1, 2, 3))
    a, b = (_aliasing(scales.width, power) for power in (2.5, 0.5))
    t, t2 = _tail(heavy, 1), _tail(heavy, 2)

    def log(grids: Grids) -> np.ndarray:
        return u(grids) * np.log(u(grids))

    def grown(grids: Grids) -> np.ndarray:  # the share of the self-energy that the box holds
        return 1 - heavy * t(grids)

    if bosons > 2:  # these additions are small, but most of them lies beyond the grids
        first, light = _power_of_k(1), _tail(0, 1)
        terms = [
            *_terms("K", [first, _power_of_k(2)], 1, [], [(first, light)]),
            *_terms("Lperp", [b, a], 1, [(b, first)]),
            *_terms("Lambda2", [light, t, _tail(0, 2)], 1),
        ]
        return Form(first(grids), terms, factors=True)
    k = [u, u2, log, u3]
    # The error in K is as large as the addition itself, and depends on the other resolutions.
    products = [(u, t), (u2, t), (u2, t2), (u, a), (u2, a), (u2, b), (u2, a, t)]
    equal = p.weights == "none"  # these miss a strip beside every fermion, which sums to ln K / K
    terms = [
        *_terms("K", k, 2 + equal, products + [(log, t)] * equal, [(u3, grown), (log, grown)]),
        *_terms("Lperp", [a, b], 1, [], [(a, t), (u, a, t)]),
        *_terms("Lambda2", [t, t2], 1, [], [(u, t2)]),
    ]
    return Form(u2(grids) ** 2, terms)


def _terms(
    source: str,
    shapes: Sequence[Shape],
    leading: int,
    products: Sequence[Sequence[Shape]] = (),
    tried: Sequence[Sequence[Shape]] = (),
) -> list[Term]:
    """A source's own terms, of which so many are fitted, and the products fitted or only tried."""
    own = [Term(source, shape, place < leading) for place, shape in enumerate(shapes)]
    return own + [
        Term(source, _product(factors), place < len(products), product=True)
        for place, factors in enumerate([*products, *tried])
    ]


def _product(factors: Sequence[Shape]) -> Shape:
    return lambda grids: np.prod([factor(grids) for factor in factors], axis=0)


def _power_of_k(power: float, shift: float = 0) -> Shape:
    return lambda grids: (grids.K + shift) ** -power


def _tail(mass2: float, power: float) -> Shape:
    return lambda grids: (grids.Lambda2 + mass2) ** -power


def _aliasing(width: float, power: float) -> Shape:
    """Poisson summation of a pole at q_perp^2 = -width^2, whose order is power + 3/2."""
    return lambda g: (z := 2 * np.pi * width * g.Lperp) ** power * np.exp(-z)
