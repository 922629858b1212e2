"""The fermion's propagator between two bosons, dressed by the loop of a third.

With boost invariance that loop is Pi(p^2) / x, where p^2 is the fermion's virtuality. Pi is
integrated with no cut at either end, however large p^2 is, as a covariant regulator would have it.
"""

import math
from dataclasses import replace
from functools import cache, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from lcmpi.fit import NoState
from lcmpi.quadrature.equations.bare_loop import one_loop
from lcmpi.quadrature.equations.channels import BosonChannels
from lcmpi.quadrature.equations.contraction import Contraction
from lcmpi.quadrature.equations.coordinates import PHASE_SPACE, Coordinates, Widths
from lcmpi.quadrature.equations.gauss import gauss
from lcmpi.quadrature.equations.low_sectors import POLE
from lcmpi.quadrature.equations.states import FockStates
from lcmpi.quadrature.equations.theory import Theory
from lcmpi.runtime.collective import on_all, on_root
from lcmpi.runtime.monitor import stop_if_requested
from lcmpi.runtime.types import Comm

STEP = 0.25  # of the table, in ln(threshold - p^2)
REACH = 1e6  # of the table, over the heaviest width squared; further out Pi is mostly rounding
LOGIT_STEP, LOGIT_MARGIN = 0.6, 16.0  # of the trapezoidal rule in ln(y / x), good to 1e-7
RADII = 20
AT_A_TIME = 4  # steps of the table, each with some two thousand states


def largest_virtuality(theory: Theory, energy: float, bosons: int) -> float:
    """That of what is left of a state when it has emitted so many bosons."""
    lightest = theory.boson_energy(FockStates.bare().fermion).min() ** 0.5
    return max(max(energy, 0) ** 0.5 - bosons * lightest, 0) ** 2


class Propagator:
    """Acts on the amplitudes of two-boson states. It is a matrix in the kinds of one charge.

    Construction is collective: the ranks share the integrals, and each gets the whole table.
    """

    def __init__(self, theory: Theory, coordinates: Coordinates, energy: float, comm: Comm) -> None:
        from scipy.interpolate import CubicSpline

        self._theory, self._energy = theory, energy
        coordinates = replace(coordinates, theory=theory.above(2))
        self._threshold, steps = on_root(comm, lambda: _steps(coordinates, energy))
        self._ends, self._bare_energies = (steps[0], steps[-1]), coordinates.theory.bare_energies
        self._blocks, self._product = _blocks(theory.channels(2), theory.has_mirror)
        own = self._threshold - np.exp(steps[comm.rank :: comm.size])  # later ones cost more
        self._Pi, self._phi2 = [], []  # for each block
        for block in self._blocks:
            inside = replace(coordinates, theory=coordinates.theory.with_charge(block.charge))
            shares = comm.allgather(on_all(comm, partial(_table, inside, own)))
            loops = [shares[step % comm.size][step // comm.size] for step in range(len(steps))]
            Pi, phi2 = zip(*loops, strict=True)
            self._Pi.append(CubicSpline(steps, Pi))
            self._phi2.append(CubicSpline(steps, phi2))

    def at(self, states: FockStates) -> np.ndarray:
        """The matrix 1 / (diagonal - energy - Pi / x), to be `applied`."""
        diagonal, inverses = self._theory.levels(states) - self._energy, []
        for block, loop in zip(self._blocks, self._over_x(self._Pi, states, diagonal), strict=True):
            matrix = -loop
            for kind, levels in enumerate(block.levels):
                matrix[kind, kind] += diagonal[levels]
            inverse, determinant = _inverted(matrix)
            if (determinant.real <= 0).any():
                raise NoState(POLE)
            inverses.append(inverse)
        return self._entries(inverses)

    def applied(self, matrix: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
        return self._product(matrix, amplitude)

    def phi2(self, states: FockStates, amplitude: np.ndarray) -> np.ndarray:
        """The operator for the third boson's share of phi2 while it is in that loop.

        Around a slow fermion it goes as 1/x, and that cancels only in the loop's whole integral.
        So it cannot be sampled as the rest is.
        """
        diagonal = self._theory.levels(states) - self._energy
        return self.applied(self._entries(self._over_x(self._phi2, states, diagonal)), amplitude)

    def _over_x(
        self, tables: list[Any], states: FockStates, diagonal: np.ndarray
    ) -> list[np.ndarray]:
        """For each block: by two kinds, the bosons' species and the state."""
        found = []
        for block, table in zip(self._blocks, tables, strict=True):
            virtuality = (
                self._bare_energies[block.first_kind] - states.x * diagonal[block.levels[0]]
            )
            loop = table(np.clip(np.log(self._threshold - virtuality), *self._ends))
            found.append(np.ascontiguousarray(np.moveaxis(loop, (-2, -1), (0, 1))) / states.x)
        return found

    def _entries(self, matrices: list[np.ndarray]) -> np.ndarray:
        """They are given for helicity up, and time reversal makes them the conjugate for down."""
        rows = [each.reshape(math.prod(each.shape[:-1]), each.shape[-1]) for each in matrices]
        if not self._theory.has_mirror:
            rows += [each.conj() for each in rows]
        return np.concatenate(rows, dtype=complex)


class _Block(NamedTuple):
    """The levels of the two-boson states whose fermion has one charge."""

    charge: int
    first_kind: int
    levels: np.ndarray  # by the fermion's kind, and by the bosons' species


@cache
def _blocks(channels: BosonChannels, is_real: bool) -> tuple[list[_Block], Contraction]:
    """The blocks, and the product of their `_entries` with an amplitude."""
    charge_of = {each.kind: each.charge for each in channels.fields.fermions}
    blocks, pairs_of_levels = [], list[tuple[int, int]]()
    for charge in dict.fromkeys(charge_of[kind] for *_, kind in channels.levels):
        kinds = [kind for kind, own in charge_of.items() if own == charge]
        levels = [[i for i, each in enumerate(channels.levels) if each[-1] == k] for k in kinds]
        blocks.append(_Block(charge, kinds[0], np.array(levels)))
        for new, old in product(levels, repeat=2):
            pairs_of_levels += zip(new, old, strict=True)
    down = channels.property_of(None, "down")
    channel_at = {key: i for i, key in enumerate(zip(channels.level, down, strict=True))}
    conjugates = 0 if is_real else len(pairs_of_levels)
    terms = [
        (channel_at[new, h], entry + h * conjugates, channel_at[old, h], 0, 1.0)
        for entry, (new, old) in enumerate(pairs_of_levels)
        for h in range(channels.fields.helicities)
    ]
    return blocks, Contraction.of(terms, len(channels))


def _table(
    coordinates: Coordinates, virtualities: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    starts = range(0, len(virtualities), AT_A_TIME)
    return [loop for i in starts for loop in _loops(coordinates, virtualities[i : i + AT_A_TIME])]


def _steps(coordinates: Coordinates, energy: float) -> tuple[float, np.ndarray]:
    """The threshold, and the table's values of ln(threshold - p^2)."""
    theory, heavy2 = coordinates.theory, coordinates.central_widths.heavy[0] ** 2
    threshold = theory.threshold(1)
    nearest = threshold - largest_virtuality(theory, energy, 2)
    return threshold, np.arange(np.log(nearest), np.log(REACH * heavy2), STEP)


def _loops(
    coordinates: Coordinates, virtualities: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Pi and the loop of phi2 at each. They have structure at x and y like a mass^2 over p^2."""
    stop_if_requested()
    theory, heavy2 = coordinates.theory, coordinates.central_widths.heavy[0] ** 2
    reaches = np.log(abs(virtualities) + heavy2 + 1) + LOGIT_MARGIN
    lines = [np.arange(-reach, reach, LOGIT_STEP) for reach in reaches]
    counts, logit, (t, dt) = [*map(len, lines)], np.concatenate(lines), gauss(RADII)
    y, x, virtuality = (
        1 / (1 + np.exp(-logit)),
        1 / (1 + np.exp(logit)),
        virtualities.repeat(counts),
    )
    widths = coordinates.widths(FockStates.bare(len(y)), y, x, reference_energies=virtuality)
    radius, area = Widths(*(each[:, None] for each in widths)).radius(t)
    y, x, virtuality = (each.repeat(RADII) for each in (y, x, virtuality))
    weights = LOGIT_STEP * x / PHASE_SPACE * (area * dt).ravel()
    states = FockStates.bare(len(y)).emitting(y, x, radius.ravel())

    vertex, inverse = theory.vertex(states, 0), 1 / (theory.levels(states) - virtuality)
    # In phi2 a state counts with its metric, which in a loop would be its weight.
    bare, channels = theory.channels(0), theory.channels(1)
    counted = np.zeros((len(inverse), 1))
    is_physical = theory.physical[channels.property_of(0, "species")]
    counted[channels.level, 0] = is_physical * np.sign(channels.metric * channels.weight)
    terms = (
        one_loop(theory, vertex, weights * inverse),
        one_loop(theory, vertex, counted * (2 / y * weights) * inverse**2),
    )
    Pi, phi2 = (np.split(each, RADII * np.cumsum(counts[:-1], dtype=int), -1) for each in terms)
    # The metric of the two-boson state, which is applied later, is not the third boson's.
    undone = (bare.metric * bare.weight)[bare.up, None]
    return [
        (of_Pi.sum(axis=-1), of_phi2.sum(axis=-1) * undone)
        for of_Pi, of_phi2 in zip(Pi, phi2, strict=True)
    ]


def _inverted(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Inverses and determinants of tiny matrices on the first two axes, by Gauss-Jordan in place.

    NumPy's own routine takes twenty times as long over them.
    """
    determinant = np.ones_like(matrices[0, 0])
    for i in range(len(matrices)):
        pivot, matrices[i, i] = matrices[i, i].copy(), 1
        determinant *= pivot
        matrices[i] /= pivot
        for j in set(range(len(matrices))) - {i}:
            factor, matrices[j, i] = matrices[j, i].copy(), 0
            matrices[j] -= factor * matrices[i]
    return matrices, determinant
