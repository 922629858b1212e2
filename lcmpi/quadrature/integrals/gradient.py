"""How the amplitudes change as one particle is given momentum. Fprime and kappa come from that.

Each state has its own step, a small share of the distance over which its denominators double. One
step for all would be lost in rounding where the momenta are as large as a heavy partner's mass.
The share falls from rule to rule, so the bias of a finite step shows in the rules' error.
"""

from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lcmpi.quadrature.equations.coordinates import Coordinates
from lcmpi.quadrature.equations.states import FockStates, Particle
from lcmpi.quadrature.equations.wave import Amplitudes, DressedState

# One boson is cheap and may be wanted to all digits, so it gets a difference of fourth order. With
# more, a forward difference can use the amplitudes at rest.
CENTRAL_SHARE = 0.02  # over the rule's number of fractions
FORWARD_SHARE = 0.002  # over the square of that number


class Change(NamedTuple):
    """That of the two `Amplitudes`, to first order in a small momentum P for each state."""

    P: np.ndarray
    in_order: np.ndarray
    whole: np.ndarray


def changes(
    wave: DressedState, states: FockStates, at_rest: Amplitudes, struck: Particle, scale: np.ndarray
) -> Iterator[Change]:
    """For each direction that a mean needs. `scale` is from `scales`. Collective.

    Sampled states point in all directions, so one will do for them.
    """
    mesh, bosons = wave.low.mesh, len(states.bosons)
    if bosons == 1:
        for P, change, _ in central_differences(wave, states, at_rest.whole, struck, scale):
            yield Change(P, change, change)
        return
    for direction in (1 + 0j, 1j) if bosons == 2 else (1 + 0j,):
        P = FORWARD_SHARE / mesh.rule.fractions**2 * scale * direction
        if direction == 1j:
            # A state's mirror image takes the mirror image of its step, so half of them suffice.
            P = np.where(states.bosons[1].p.imag < 0, -P, P)
        in_order, whole, _ = wave.moving(states, P, struck)
        in_order -= at_rest.in_order
        whole -= at_rest.whole
        yield Change(P, in_order, whole)


def central_differences(
    wave: DressedState, states: FockStates, at_rest: np.ndarray, struck: Particle, scale: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Along each axis: a small P, and the first and second derivative of psi(n P) in n."""
    steps = CENTRAL_SHARE / wave.low.mesh.rule.fractions * np.outer([1, 1j], scale)
    P = steps[:, None] * np.array([-2, -1, 1, 2])[:, None]
    moved = wave.moving(FockStates.joined([states] * 8), P.ravel(), struck).whole
    by_axis = np.moveaxis(moved.reshape(len(moved), *P.shape), 0, 2) - at_rest
    for step, (far_back, back, on, far_on) in zip(steps, by_axis, strict=True):
        first = (8 * (on - back) - (far_on - far_back)) / 12
        yield step, first, (16 * (on + back) - (far_on + far_back)) / 12


def scales(
    coordinates: Coordinates, states: FockStates, struck: Iterable[Particle]
) -> dict[Particle, np.ndarray]:
    """The momentum that doubles the denominator of each state, or of one on the way to it."""
    bosons, shifts = range(len(states.bosons)), {each: states.shifts(each) for each in struck}
    squares = {each: np.full(len(states), np.inf) for each in shifts}
    for kept in (kept for count in bosons for kept in combinations(bosons, count + 1)):
        earlier = states.keeping(*kept)
        least = coordinates.denominator_levels(earlier).min(axis=0)
        # In a pair state, it is the fermion beside each boson that recoils against it.
        fractions = {
            i: states.keeping(i).x if earlier.is_pair else states.bosons[i].x for i in kept
        }
        curvature = coordinates.fermion_curvature(abs(earlier.x))
        for each, shift in shifts.items():
            # A particle whose momentum moves by c P gains about (c P)^2 over its fraction.
            growth = sum(shift[i] ** 2 / fractions[i] for i in kept)
            growth += sum(shift[i] for i in kept) ** 2 * curvature
            squares[each] = np.minimum(squares[each], least / growth)
    return {each: coordinates.shape.narrowing * np.sqrt(square) for each, square in squares.items()}
