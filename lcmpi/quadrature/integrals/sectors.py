"""Integrals over all the momenta of a state's sectors.

Gauss rules do those with up to two bosons. That with three, in nine dimensions, is sampled.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from lcmpi.quadrature.equations import linear
from lcmpi.quadrature.equations.coordinates import PHASE_SPACE
from lcmpi.quadrature.equations.gauss import gauss
from lcmpi.quadrature.equations.loops import chunks
from lcmpi.quadrature.equations.mesh import Mesh, Rule
from lcmpi.quadrature.equations.states import FockStates, Particle
from lcmpi.quadrature.equations.teams import teams_of
from lcmpi.quadrature.equations.wave import DressedState
from lcmpi.quadrature.integrals.importance import Importance
from lcmpi.quadrature.integrals.regions import Points, Region
from lcmpi.quadrature.integrals.sampling import SCRAMBLINGS, Integrand, SobolIntegral
from lcmpi.runtime.collective import Progress, on_all, summed

GOLDEN = (5**0.5 - 1) / 2
ONE_BOSON_BATCH = 3000  # states at a time, each of which a slope moves to eight places


class _Part(NamedTuple):
    """Some points of the rule for two bosons."""

    nodes: slice  # of the first boson
    points: np.ndarray  # their places in the whole rule
    states: FockStates
    weights: np.ndarray  # of the second boson, by node and point


class Integrals:
    """The rules of one state. Methods are collective, and give all ranks the same numbers."""

    def __init__(self, wave: DressedState, progress: Progress) -> None:
        self._bosons, self._comm, self._progress = wave.bosons, wave.comm, progress
        self._wave, self._has_pairs = wave, wave.has_pairs
        self._mesh, self._coordinates = wave.low.mesh, wave.low.mesh.coordinates
        self._rules = self._mesh.inner

    def by_gauss(self, integrand: Integrand, Q: float = 0.0, struck: Particle = None) -> np.ndarray:
        """By sector up to two bosons, then the pair sector if there is one; and by quantity.

        With Q, the integrand is an overlap of the states in which `struck` has Q/2 and -Q/2.
        """
        bare = integrand(FockStates.bare())[:, 0]
        local = np.zeros((min(self._bosons, 2) + self._has_pairs, len(bare)), bare.dtype)
        for states, weights in self._one_boson_rule(Region(1, Q, chosen=struck)):
            local[0] += integrand(states) @ weights
        for sector, as_pair in enumerate([False, True][: len(local) - 1], start=1):
            mesh = self._for_two_bosons(self._rules.overlaps if Q else self._rules.two_bosons)
            for nodes, points, states, weights in self._two_boson_rule(mesh, mesh.states, as_pair):
                weights = (weights * mesh.weights[nodes, None]).ravel()
                directions = _directions(mesh, states, points) if Q else [states]
                for turned in directions:
                    local[sector] += integrand(turned) @ weights / len(directions)
        return self._comm.bcast(np.array([bare, *summed(self._comm, local)]))

    def by_sampling(
        self, integrand: Integrand, Q: float = 0.0, struck: Particle = None
    ) -> SobolIntegral:
        """The integral over three bosons, of which nothing is evaluated yet."""
        region = Region(3, Q, chosen=struck)
        return SobolIntegral(
            integrand, region, self._coordinates, self._comm, self._progress, self._importance
        )

    def at_first_fractions(self, integrand: Integrand, y: np.ndarray) -> np.ndarray:
        """A density in the first boson's y from the sectors with one or two, by quantity and y."""
        states, weights = on_all(self._comm, partial(self._lines, y, self._rules.one_boson.radii))
        found = (integrand(states) * weights).reshape(-1, len(y), len(states) // len(y)).sum(-1)
        if self._bosons > 1:
            mesh = self._for_two_bosons(self._rules.two_bosons)
            first, of_first = on_all(self._comm, partial(self._lines, y, mesh.rule.radii))
            local = np.zeros((len(found), len(first)))
            for nodes, _, states, weights in self._two_boson_rule(mesh, first):
                values = integrand(states).reshape(len(local), *weights.shape)
                local[:, nodes] = of_first[nodes] * (values * weights).sum(axis=-1)
            found += summed(self._comm, local).reshape(len(local), len(y), -1).sum(axis=-1)
        return self._comm.bcast(found)

    @cached_property
    def _importance(self) -> Importance:
        """Each of three bosons is drawn to where a single one lies.

        That map is cheap, and smooth in the state, so the noise still cancels between two states.
        """
        return Importance.learnt(self._wave, Region(1), 1).for_each_of(3)

    def _for_two_bosons(self, rules: tuple[Rule, Rule]) -> Mesh:
        return on_all(self._comm, partial(self._mesh.for_observables, *rules))

    def _two_boson_rule(
        self, mesh: Mesh, first: FockStates, as_pair: bool = False
    ) -> Iterator[_Part]:
        """This rank's share of a mesh's rule for a second boson in each of the `first` states.

        All ranks get equally many parts, some perhaps empty.
        """
        comm, each = self._comm, mesh.pairs_at_a_node
        team, _, nodes = teams_of(comm, len(first))
        inner = np.array(linear.share_of(each, team), int)
        mine = list(chunks(mesh, nodes))
        for part in mine + [slice(0, 0)] * (max(comm.allgather(len(mine))) - len(mine)):
            states, weights = on_all(comm, partial(mesh.with_second_boson, first, part, as_pair))
            points = np.add.outer(each * np.arange(part.stop - part.start), inner)
            yield _Part(
                part, each * part.start + points.ravel(), states[points.ravel()], weights[points]
            )
            self._progress("summing over the states with two bosons")

    def _lines(self, fractions: np.ndarray, radii: int) -> Points:
        """One-boson states with y at these fractions, and their weights for the integral over q."""
        (t, dt), y = gauss(radii), fractions.repeat(radii)
        q, area = self._coordinates.first_widths(y, 1 - y).radius(np.tile(t, len(fractions)))
        weights = area * np.tile(dt, len(fractions)) / (PHASE_SPACE * y)
        return FockStates.bare(len(y)).emitting(y, 1 - y, q), weights

    def _one_boson_rule(self, region: Region) -> Iterator[Points]:
        """This rank's share, in parts, of a rule with a focus on the states at Q/2 and -Q/2."""
        rule, coordinates = self._rules.one_boson, self._coordinates
        angles, (u, du) = rule.angles if region.Q else 1, gauss(rule.fractions)
        each = rule.radii * len(coordinates.angles(angles))
        mine = np.array(linear.share_of(rule.fractions, self._comm), int)
        parts = -(-rule.fractions * each // (ONE_BOSON_BATCH * self._comm.size))
        for lines in np.array_split(mine, parts):
            yield on_all(
                self._comm, partial(region.on_lines, coordinates, rule, u[lines], du[lines])
            )


def _directions(mesh: Mesh, states: FockStates, points: np.ndarray) -> list[FockStates]:
    """States turned so as to average over the direction of Q.

    Two directions at a right angle do so exactly for the harmonics 0 and 2. Those from 4 on
    are small, and cancel between states that are turned by unlike angles.
    """
    on_a_line = mesh.pairs_at_a_node // mesh.inner.crossed.fractions  # with the same two y
    turns = GOLDEN * (points // on_a_line)
    return [states.turned(np.exp(0.5j * np.pi * (turns + i))) for i in (0, 1)]


def by_sector(of_gauss: np.ndarray, sampled: np.ndarray | None) -> np.ndarray:
    """Both kinds of integral together: by sector, quantity and scrambling."""
    found = np.repeat(of_gauss[..., None], SCRAMBLINGS, axis=-1)
    return found if sampled is None else np.array([*found, sampled[: found.shape[1]]])
