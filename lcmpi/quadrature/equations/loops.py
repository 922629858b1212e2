"""The loops that a second boson adds to the equation for the one-boson amplitude.

Write v for emission, v* for absorption, and D for a diagonal less the energy. With the two-boson
amplitude eliminated,

    [D(1) - Sigma(1)] psi(1) = -v(1) psi_0 + X psi

    Sigma(1) = int_2 v*(2) v(2) / D(12)          the same boson is absorbed again
    X psi    = int_2 v*(2) v(1) psi(2) / D(12)   the two bosons cross

X needs psi between the nodes. Its first order is known everywhere, so only a remainder u is
interpolated:  psi = (u - v psi_0) / d, where d is `Coordinates.denominator`. With pairs,
X has a second region, where the two fractions add up to more than 1: the Z graph.
"""

import math
from collections.abc import Iterator
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from lcmpi.quadrature.equations.contraction import Contraction
from lcmpi.quadrature.equations.mesh import (
    Mesh,
    Place,
    chebyshev,
    expansion,
    lagrange,
    locate,
    profile,
)
from lcmpi.quadrature.equations.theory import Theory
from lcmpi.quadrature.equations.transitions import Transitions

# Two-boson states at a time, with up to so many channels. Their arrays then stay in the cache.
CHUNK, CHUNK_CHANNELS = 12000, 16


def chunk_size(theory: Theory) -> int:
    """With more channels it is smaller, until calling the model would cost more than that saves."""
    return int(CHUNK / np.clip(len(theory.channels(2)) / CHUNK_CHANNELS, 1, 3))


def chunks(mesh: Mesh, nodes: range) -> Iterator[slice]:
    """These nodes, a few at a time, in nearly equal parts."""
    most = max(1, chunk_size(mesh.coordinates.theory) // mesh.pairs_at_a_node)
    step = math.ceil(len(nodes) / math.ceil(len(nodes) / most)) if nodes else 1
    return (slice(start, min(start + step, nodes.stop)) for start in nodes[::step])


class Loops:
    """The loops at a few nodes. Each result is indexed by node and one-boson channel first."""

    def __init__(self, mesh: Mesh, nodes: slice) -> None:
        self._mesh, self._nodes, self._theory = mesh, nodes, mesh.coordinates.theory

    def self_energy(self, energy: float) -> np.ndarray:
        """Sigma, by the channel on which it acts."""
        theory, first = self._theory, self._mesh.states[self._nodes]
        states, weights = self._mesh.with_loop_boson(first)
        loop, vertex = theory.transitions(2).self_energy, theory.vertex(states, 1)
        inverse = weights / (theory.levels(states) - energy)
        terms = loop.terms(vertex, vertex, inverse, real=theory.has_mirror)
        by_node = terms.reshape(len(terms), len(first), -1).sum(axis=-1)
        return np.moveaxis(loop.matrix(by_node, len(theory.channels(1))), -1, 0)

    def crossed(self, energy: float) -> "CrossedLoop":
        return CrossedLoop([(region, region.kernel(energy)) for region in self._regions])

    @cached_property
    def _regions(self) -> list["_Region"]:
        as_pairs = [False, True] if self._theory.has_pairs else [False]
        return [_Region(self._mesh, self._nodes, as_pair) for as_pair in as_pairs]


class CrossedLoop(NamedTuple):
    """X at one energy, as its integrand in each region."""

    kernels: list[tuple["_Region", np.ndarray]]

    def on_first_order(self, reference_energy: float) -> np.ndarray:
        """X on v psi_0 / d, by the kind of a bare fermion with helicity up.

        Here d is counted from this `reference_energy`, in place of that of the coordinates.
        """
        return np.sum(
            [each.on_first_order(kernel, reference_energy) for each, kernel in self.kernels], axis=0
        )

    def on_remainder(self, harmonic: int = 0) -> np.ndarray:
        """X on u / d, by the node and channel of u.

        `harmonic` is the orbital angular momentum that u has beyond its channel's own.
        """
        first, *others = (each.on_remainder(kernel, harmonic) for each, kernel in self.kernels)
        return sum(others, first)


class _Region:
    """The points of the integral over the second boson, and all at them that no energy changes."""

    def __init__(self, mesh: Mesh, nodes: slice, as_pair: bool) -> None:
        self._mesh, self._count = mesh, nodes.stop - nodes.start
        self._theory = theory = mesh.coordinates.theory
        states, self._weights = mesh.with_second_boson(mesh.states, nodes, as_pair)
        self._transitions = transitions = theory.transitions(2)
        self._loop = transitions.z_graph if as_pair else transitions.crossed
        self._levels, self._second = theory.levels(states), states.without(0)
        self._absorption, self._emission = theory.vertex(states, 1), theory.vertex(states, 0)
        self._first_vertex = theory.vertex(self._second, 0)
        self._denominator = mesh.coordinates.denominator_levels(self._second)
        self._profiles: dict[int, np.ndarray] = {}  # by harmonic

    def kernel(self, energy: float) -> np.ndarray:
        """The integrand of X times the weight of each point, by the entries of its `Loop`."""
        inverse = self._weights / (self._levels - energy)
        return self._loop.terms(self._absorption, self._emission, inverse)

    def on_first_order(self, kernel: np.ndarray, reference_energy: float) -> np.ndarray:
        theory, shift = self._theory, self._mesh.coordinates.reference_energy - reference_energy
        inverse = 1 / (self._denominator + shift)
        terms = _on_first_order(self._transitions, theory.transitions(1))
        found = terms(kernel, self._first_vertex, inverse, real=theory.has_mirror)
        found = found.reshape(len(found), self._count, self._mesh.pairs_at_a_node).sum(axis=-1)
        return found.T.reshape(self._count, len(theory.channels(1)), len(theory.channels(0).up))

    def on_remainder(self, kernel: np.ndarray, harmonic: int) -> np.ndarray:
        mesh, theory, rule, count = self._mesh, self._theory, self._mesh.rule, self._count
        channels, (longitudinal, radial) = theory.channels(1), self._interpolation
        if harmonic not in self._profiles:
            self._profiles[harmonic] = profile(self._place, harmonic + np.unique(channels.orbital))
        terms = _on_remainder(self._transitions)(
            kernel, self._profiles[harmonic], 1 / self._denominator, real=theory.has_mirror
        )
        entries = len(terms)
        by_line = terms.reshape(entries, *radial.shape[:2]).swapaxes(0, 1)
        by_degree = (by_line @ radial).reshape(count, -1, entries * rule.radii)
        on_nodes = (longitudinal @ by_degree).reshape(-1, rule.radii) @ expansion(rule.radii).T
        on_nodes = on_nodes.reshape(count, rule.fractions, entries, rule.radii)
        by_entry = np.moveaxis(on_nodes, 2, 0).reshape(entries, count, len(mesh))
        by_entry /= profile(mesh.nodes, harmonic + channels.orbital).real[self._loop.columns, None]
        # From (channel, channel of u, node, node of u) to (node, channel, node of u, channel of u).
        return self._loop.matrix(by_entry, len(channels)).transpose(2, 0, 3, 1)

    @cached_property
    def _place(self) -> Place:
        return locate(self._mesh.coordinates, self._second)

    @cached_property
    def _interpolation(self) -> tuple[np.ndarray, np.ndarray]:
        """Lagrange's weights in y, and Chebyshev's polynomials in |q|.

        The points come in lines, along each of which y is constant. The weights are by node,
        fraction of u and line, and the polynomials by line, point and degree.
        """
        rule, place = self._mesh.rule, self._place
        lines = self._count * self._mesh.inner.crossed.fractions
        longitudinal = lagrange(rule.fractions, place.u.reshape(lines, -1)[:, 0])
        radial = chebyshev(rule.radii, place.t).T.reshape(lines, -1, rule.radii)
        return longitudinal.reshape(self._count, -1, rule.fractions).swapaxes(1, 2), radial


@cache
def _on_first_order(second: Transitions, first: Transitions) -> Contraction:
    """X's integrand times v / d, by X's row and then by the bare kind."""
    kinds, emission = first.below.up.tolist(), first.emission[0]
    links = [*zip(emission.rows.tolist(), emission.factors, strict=True)]
    _, rows, columns = second.crossed
    terms = (
        (row * len(kinds) + kinds.index(bare), entry, vertex, level, sign)
        for entry, (row, column) in enumerate(zip(rows.tolist(), columns.tolist(), strict=True))
        for (channel, vertex, bare, level), sign in links
        if channel == column and bare in kinds
    )
    return Contraction.of(terms, len(first.above) * len(kinds))


@cache
def _on_remainder(second: Transitions) -> Contraction:
    """X's integrand times the profile of its column, over that column's d."""
    channels, columns = second.below, second.crossed.columns
    _, orbital = np.unique(channels.orbital, return_inverse=True)
    terms = ((i, i, orbital[each], channels.level[each], 1.0) for i, each in enumerate(columns))
    return Contraction.of(terms, len(columns))
