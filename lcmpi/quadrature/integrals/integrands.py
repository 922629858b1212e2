"""What each state of a sector adds to the observables. Every function is collective."""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial.legendre import legvander

from lcmpi.problem.operators import Images, Operators
from lcmpi.quadrature.equations.channels import MatrixElements
from lcmpi.quadrature.equations.coordinates import PHASE_SPACE
from lcmpi.quadrature.equations.states import FockStates, Particle
from lcmpi.quadrature.equations.theory import Theory
from lcmpi.quadrature.equations.wave import Amplitudes, DressedState
from lcmpi.quadrature.integrals.gradient import changes, scales
from lcmpi.runtime.collective import on_all

# The same on every rule, so that the samples' noise cancels between rules. A higher one is noisier.
SMEARING_DEGREE = 9
TURNS = 24  # over which an operator is averaged, if it depends on a momentum's direction


def all_directions(momenta: np.ndarray, turns: int = TURNS) -> Iterator[np.ndarray]:
    """The rules use rotations to put one boson on the first axis, and this undoes that."""
    return (momenta * np.exp(2j * np.pi * turn / turns) for turn in range(turns))


def at_rest(
    wave: DressedState,
    operators: Operators,
    states: FockStates,
    amplitudes: Amplitudes,
    images: Images = all_directions,
) -> np.ndarray:
    """The norm, and then each operator's value times it."""
    sector, (in_order, whole, direct) = len(states.bosons), amplitudes
    channels = wave.theory.channels_of(states)
    probability = channels.products(in_order, whole)
    values = np.zeros((len(operators.names), len(states)))
    for particle in channels.particles:
        evaluate = operators.on_fermions if channels.is_fermion(particle) else operators.on_bosons
        on_particle = evaluate(*states.momenta(particle), sector, images)
        own = channels.count(particle) * channels.marginal(probability, particle)
        values += np.einsum("oin,in->on", on_particle, own)

    # What the third boson adds to phi2 within one loop is counted with the states of two.
    if wave.propagator and "phi2" in operators.names:
        row = operators.names.index("phi2")
        if sector == 2:
            in_loop = channels.products(in_order, wave.propagator.phi2(states, whole))
            values[row] += in_loop.sum(axis=0)
        elif direct is not None:
            in_loop = channels.marginal(channels.products(in_order, direct), 2)
            values[row] -= (on_particle[row] * in_loop).sum(axis=0)
    return np.array([probability.sum(axis=0), *values])


def one_boson_densities(theory: Theory, amplitude: np.ndarray) -> np.ndarray:
    """Of the fermion's components and then of the boson's species, by state. Not collective.

    A first axis has them with the signs of the norms, and without.
    """
    channels = theory.channels(1)
    signed = channels.products(amplitude, amplitude)
    return np.array(
        [
            [*channels.marginal(each, None), *channels.marginal(each, 0)]
            for each in (signed, abs(signed))
        ]
    )


def one_boson_values(operators: Operators, states: FockStates) -> np.ndarray:
    """The first operator's values, in the order of `one_boson_densities`. Not collective."""
    on_fermion = operators.on_fermions(*states.fermion, 1, all_directions)[0]
    return np.concatenate(
        [on_fermion, operators.on_bosons(*states.bosons[0], 1, all_directions)[0]]
    )


def smeared_density(
    wave: DressedState, y: np.ndarray, states: FockStates, amplitudes: Amplitudes
) -> np.ndarray:
    """The density of physical bosons at each y, from sampled states, which are never just there."""
    channels, physical = wave.theory.channels_of(states), wave.theory.physical
    probability = channels.products(amplitudes.in_order, amplitudes.whole)
    return np.sum(
        [
            _smeared(wave, y, states.keeping(boson))
            * channels.marginal(probability, boson)[physical].sum(axis=0)
            for boson in range(len(states.bosons))
        ],
        axis=0,
    )


def first_boson(wave: DressedState, states: FockStates) -> np.ndarray:
    """The density of physical bosons at the first one's momentum, in states with one or two."""
    channels, whole = wave.theory.channels_of(states), wave.amplitudes(states).whole
    by_species = channels.marginal(channels.products(whole, whole), 0)
    return by_species[wave.theory.physical].sum(axis=0, keepdims=True)


def slopes(wave: DressedState, states: FockStates, amplitudes: Amplitudes) -> np.ndarray:
    """The limits at Q = 0 of the distance in `overlaps` over Q^2, and of <up|down> over Q.

    Each particle is struck in turn, and counts with its charge.
    """
    channels, (in_order, whole, _) = wave.theory.channels_of(states), amplitudes
    total = np.zeros((2, len(states)))
    if not states.bosons:  # a bare fermion has no inner momentum that could change
        return total
    scale = on_all(wave.comm, lambda: scales(wave.low.mesh.coordinates, states, channels.strikes))
    for struck, charge in channels.strikes.items():
        found = []
        for change in changes(wave, states, amplitudes, struck, scale[struck]):
            (distance,), flip = charge.kept(change.in_order, change.whole), np.zeros(len(states))
            if wave.theory.has_spin:
                (flip,) = charge.flipped(change.in_order, whole) - charge.flipped(
                    in_order, change.whole
                )
            # Turning the direction of Q back onto the first axis gives the helicity flip a phase.
            found.append([distance / abs(change.P) ** 2, (flip / change.P).real / 2])
        total += np.mean(found, axis=0)
    return total


def moving(wave: DressedState, Q: float, struck: Particle, states: FockStates) -> np.ndarray:
    """The `overlaps` of the `struck` particle's charge."""
    charge = wave.theory.channels_of(states).strikes.get(struck)
    if charge is None:
        return np.zeros((3, len(states)))
    return np.concatenate(overlaps(wave, Q, states, struck, charge))


def overlaps(
    wave: DressedState,
    Q: float | np.ndarray,
    states: FockStates,
    struck: Particle,
    between: MatrixElements,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of the waves with total momenta Q/2 and -Q/2: their distance squared, <up|up>, <up|down>.

    The `struck` particle has that momentum. Each is by operator and state.
    """
    P = np.broadcast_to(Q / 2, len(states))
    bra, ket = (wave.moving(states, each, struck) for each in (P, -P))
    distance = between.kept(bra.in_order - ket.in_order, bra.whole - ket.whole)
    overlap = between.kept(bra.in_order, ket.whole) + between.kept(ket.in_order, bra.whole)
    flip = between.flipped(bra.in_order, ket.whole) - between.flipped(ket.in_order, bra.whole)
    return distance, overlap / 2, flip.real / 2


def _smeared(wave: DressedState, y: np.ndarray, states: FockStates) -> np.ndarray:
    """A delta function of the boson's fraction less each y, as a polynomial in u."""
    coordinates, degree = wave.low.mesh.coordinates, SMEARING_DEGREE
    u, at = coordinates.u(states.bosons[0].x, states.x), coordinates.u(y, 1 - y)
    dy_du = coordinates.fractions(at)[2] * y * PHASE_SPACE
    expansion = legvander(2 * at - 1, degree) * (2 * np.arange(degree + 1) + 1) / dy_du[:, None]
    return expansion @ legvander(2 * u - 1, degree).T
