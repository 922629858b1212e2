"""Sums over the momenta of one solved state, for all the points of a curve at once."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lcmpi.quadrature.equations import linear
from lcmpi.quadrature.equations.gauss import gauss
from lcmpi.quadrature.equations.loops import chunk_size
from lcmpi.quadrature.equations.mesh import Rule
from lcmpi.quadrature.equations.states import FockStates
from lcmpi.quadrature.equations.wave import DressedState
from lcmpi.quadrature.integrals.importance import Importance
from lcmpi.quadrature.integrals.regions import Points, Region
from lcmpi.quadrature.integrals.sampling import SCRAMBLINGS, sobol_points
from lcmpi.runtime.collective import Progress, on_all, summed
from lcmpi.structure.terms import Integrand

FEWEST_SAMPLES = 2**5  # in each scrambling


class Term(NamedTuple):
    """One integral within a sector. The arrays of its `region` run over the points of a curve."""

    region: Region
    integrand: Integrand
    where: np.ndarray | bool = True  # the points that have this term


class Curve(NamedTuple):
    """Some quantities at some points. `terms` gives their integrals over so many bosons."""

    points: int
    quantities: int
    terms: Callable[[int], Sequence[Term]]


class Sums:
    """Of one curve in one state, not yet divided by the norm. Methods are collective."""

    def __init__(
        self,
        curve: Curve,
        wave: DressedState,
        importance: Callable[[Region], Importance],
        progress: Progress,
    ) -> None:
        self._curve, self._wave, self._progress = curve, wave, progress
        self._coordinates, self._importance = wave.low.mesh.coordinates, importance
        self._sampled: dict[tuple[int, int], np.ndarray] = {}  # by the bosons and the samples

    def by_gauss(self, rule: Rule, where: np.ndarray | bool = True) -> np.ndarray:
        """The sectors with no boson and with one, by point and quantity; 0 but `where` it says."""
        found = np.zeros((self._curve.points, self._curve.quantities))
        for term in [*self._curve.terms(0), *self._curve.terms(1)]:
            region, own, u, du, each = term.region, rule, np.zeros(1), np.ones(1), 1
            if region.bosons and region.x is None and region.y is None:
                u, du = gauss(rule.fractions)
            else:  # a single fraction is cheap, and no others average its error away
                own = rule._replace(radii=2 * rule.radii, angles=2 * rule.angles)
            if region.bosons and region.k is None:
                angles = self._coordinates.angles(own.angles if np.any(region.Q) else 1)
                each = own.radii * len(angles)
            lines = partial(self._lines, own, u, du)
            found += self._sum(term._replace(where=term.where & where), lines, len(u), each)[..., 0]
        return found

    def sampled(self, bosons: int, samples: int) -> np.ndarray:
        """A higher sector, by point, quantity and scrambling. `samples` is a power of two.

        All points share their samples, so that the noise moves a curve as a whole.
        """
        if (bosons, samples) not in self._sampled:
            done = samples // 2 if samples > FEWEST_SAMPLES else 0
            total = np.zeros((self._curve.points, self._curve.quantities, SCRAMBLINGS))
            if done:
                total += done * self.sampled(bosons, done)
            cube = sobol_points(3 * bosons, done, samples)
            for term in self._curve.terms(bosons):
                samples_at = partial(self._samples, *self._importance(term.region).mapped(cube))
                total += self._sum(term, samples_at, len(cube), 1, SCRAMBLINGS)
            self._sampled[bosons, samples] = total / samples
        return self._sampled[bosons, samples]

    def _lines(
        self, rule: Rule, u: np.ndarray, du: np.ndarray, region: Region, nodes: np.ndarray
    ) -> Points:
        if not region.bosons:
            return FockStates.bare(len(nodes)), np.ones(len(nodes))
        return region.on_lines(self._coordinates, rule, u[nodes], du[nodes])

    def _samples(
        self, cube: np.ndarray, slopes: np.ndarray, region: Region, nodes: np.ndarray
    ) -> Points:
        states, weights = region.sampled(self._coordinates, cube[nodes])
        return states, weights * slopes[nodes]

    def _sum(
        self,
        term: Term,
        states_at: Callable[[Region, np.ndarray], Points],
        nodes: int,
        each: int,
        groups: int = 1,
    ) -> np.ndarray:
        """Over so many `nodes` at every point, with `each` states at a node.

        The nodes fall into equal `groups`, and the result is by point, quantity and group.
        """
        comm, count = self._wave.comm, self._curve.points
        points = np.flatnonzero(np.broadcast_to(term.where, count))
        local = np.zeros((self._curve.quantities, count * groups))
        pairs = len(points) * nodes
        at_a_time = max(1, chunk_size(self._wave.theory) // each) * comm.size
        for start in range(0, pairs, at_a_time):
            share = linear.share_of(min(at_a_time, pairs - start), comm)
            place, node = np.divmod(start + np.arange(share.start, share.stop), nodes)
            point = points[place]
            states, weights = on_all(comm, partial(states_at, term.region.at(point), node))
            values = term.integrand(self._wave, states, term.region.at(point.repeat(each)))
            bins = (point * groups + node * groups // nodes).repeat(each)
            for row, of_states in zip(local, values * weights, strict=True):
                row += np.bincount(bins, of_states, len(row))
            self._progress(f"summing over the states with {term.region.bosons} boson(s)")
        return comm.bcast(summed(comm, local)).reshape(-1, count, groups).swapaxes(0, 1)
