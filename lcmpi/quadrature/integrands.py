"""What each state of a sector adds to the observables. Every function is collective."""

import numpy as np
from numpy.polynomial.legendre import legvander

from lcmpi.estimates import Y
from lcmpi.quadrature.coordinates import PHASE_SPACE
from lcmpi.quadrature.theory import FockStates, Theory
from lcmpi.quadrature.wave import DressedState

# The same on every rule, so that the samples' noise cancels between rules. A higher one is noisier.
SMEARING_DEGREE = 9


def at_rest(wave: DressedState, states: FockStates) -> np.ndarray:
    """The norm; and times it nB, phi2, the fermion's x, and 1 if its helicity is flipped.

    Sampled states are never at Y exactly, so with three bosons their part of f_B there follows.
    """
    theory, bosons = wave.theory, range(len(states.bosons))
    in_order, whole, exchanged = wave.amplitudes(states)
    probability = _products(theory, in_order, whole)
    norm = _total(probability)
    physical = [_total(probability.compress(theory.physical, axis=i)) for i in bosons]
    counted, phi2 = list(physical), 0 * norm
    # What the third boson adds to phi2 within one loop is counted with the states of two.
    if len(bosons) == 3:
        counted[2] = _total(_products(theory, in_order, exchanged)[:, :, theory.physical])
    elif len(bosons) == 2 and wave.propagator:
        phi2 = _total(_products(theory, in_order, wave.propagator.phi2(states, whole)))
    phi2 += sum(2 * own / y for own, (y, _) in zip(counted, states.bosons, strict=True))
    flipped = _total(probability[..., theory.helicity == 1, :])
    found = np.array([norm, sum(physical), phi2, norm * states.x, flipped])
    if len(bosons) < 3:
        return found
    density = sum(_smeared(wave, states.keeping(i)) * physical[i] for i in bosons)
    return np.concatenate([found, np.asarray(density)])


def first_boson(wave: DressedState, states: FockStates) -> np.ndarray:
    """The density of physical bosons at the first one's momentum, in states with one or two."""
    whole = wave.amplitudes(states).whole
    return _total(_products(wave.theory, whole, whole)[wave.theory.physical])


def moving(wave: DressedState, Q: float, states: FockStates) -> np.ndarray:
    """Of the waves with total momenta Q/2 and -Q/2: their distance squared, <up|up>, <up|down>."""
    theory, both = wave.theory, FockStates.joined([states.moving(Q / 2), states.moving(-Q / 2)])
    bras, kets = (np.split(each, 2, axis=-1) for each in wave.amplitudes(both)[:2])

    def product(bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
        return _total(_products(theory, bra, ket))

    distance = product(bras[0] - bras[1], kets[0] - kets[1])
    overlap = product(bras[0], kets[1]) + product(bras[1], kets[0])
    flips = [product(bras[i], theory.time_reversed(kets[1 - i])) for i in (0, 1)]
    return np.array([distance, overlap / 2, (flips[0] - flips[1]) / 2])


def _smeared(wave: DressedState, states: FockStates) -> np.ndarray:
    """A delta function of the boson's y less each of Y, as a polynomial in u."""
    coordinates, degree = wave.low.mesh.coordinates, SMEARING_DEGREE
    u, at = coordinates.u(states.bosons[0].x, states.x), coordinates.u(Y, 1 - Y)
    dy_du = coordinates.fractions(at)[2] * Y * PHASE_SPACE
    expansion = legvander(2 * at - 1, degree) * (2 * np.arange(degree + 1) + 1) / dy_du[:, None]
    return expansion @ legvander(2 * u - 1, degree).T


def _products(theory: Theory, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
    return (bra.conj() * ket).real * theory.metric(bra.ndim - 2)[..., None]


def _total(values: np.ndarray) -> np.ndarray:
    """The sum over species and components."""
    return values.sum(axis=tuple(range(values.ndim - 1)))
