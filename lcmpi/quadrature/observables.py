"""The observables of a state, as integrals over each of its sectors.

Gauss rules do those over one and two bosons. Those over three, in nine dimensions, are sampled.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from lcmpi.estimates import Y
from lcmpi.quadrature import integrands, linear
from lcmpi.quadrature.coordinates import PHASE_SPACE, gauss
from lcmpi.quadrature.loops import chunks
from lcmpi.quadrature.sampling import SCRAMBLINGS, SobolIntegral
from lcmpi.quadrature.theory import FockStates
from lcmpi.quadrature.two_bosons import finer
from lcmpi.quadrature.wave import DressedState
from lcmpi.runtime.collective import Progress, on_all, summed

SMALL_Q = 3e-4  # over the light width. F1 and F2 there give Fprime and kappa to 1e-7
MASSLESS = 1e-8  # a more negative M2 has no root, and so no F2
GOLDEN = (5**0.5 - 1) / 2


class Observer:
    """Sums over one state. Methods are collective, and give all ranks the same numbers.

    Their results have a last axis for the scramblings, each with so many `samples`.
    """

    def __init__(self, wave: DressedState, progress: Progress) -> None:
        self._wave, self._comm, self._theory = wave, wave.comm, wave.theory
        self._mesh, self._coordinates = wave.low.mesh, wave.low.mesh.coordinates
        self._progress = progress
        self._bare_norm = float(wave.theory.metric(0) @ abs(wave.low.bare) ** 2)
        self._by_gauss: dict[float | None, np.ndarray] = {}  # by Q, and None at rest
        self._sampled: dict[float | None, SobolIntegral] = {}

    def at_rest(self, samples: int) -> dict[str, np.ndarray]:
        """Z, which is 1 over the norm, and the means of the `integrands.at_rest`."""
        norm, number, phi2, x, flipped = self._sums(None, samples)[:5]
        Z = 1 / (self._bare_norm + norm)
        found = {"Z": Z, "nB": Z * number, "phi2": Z * phi2, "x_fermion": Z * (self._bare_norm + x)}
        return found | ({"gA": 1 - 2 * Z * flipped} if self._theory.helicities == 2 else {})

    def distribution(self, samples: int) -> np.ndarray:
        """f_B at Y."""
        sampled = self._sums(None, samples)[5:] if self._wave.bosons == 3 else 0
        return self.at_rest(samples)["Z"] * (self._density[:, None] + sampled)

    def form_factors(self, transfers: Sequence[float], samples: int) -> dict[str, np.ndarray]:
        """Fprime and kappa, and F1 and F2 at each transfer."""
        Q2 = np.array([0.0, *transfers])[:, None]
        width = self._comm.bcast(self._coordinates.central_widths.light[0])
        Q, Z = np.maximum(np.sqrt(Q2), SMALL_Q * width), self.at_rest(samples)["Z"]
        distance, overlap, flip = np.stack([self._sums(each, samples) for each in Q[:, 0]], axis=1)
        # Two states of one norm overlap by that norm less half their distance squared. That form
        # keeps its digits while they are close.
        slopes = -Z * distance / (2 * Q**2)
        F1 = np.where(width > Q, 1 + slopes * Q2, Z * (self._bare_norm + overlap))
        found = {"Fprime": slopes[0], "F1": F1[1:]}
        if self._theory.helicities == 2 and self._wave.energy > -MASSLESS:
            F2 = -2 * max(self._wave.energy, 0) ** 0.5 * Z * flip / Q
            found |= {"kappa": F2[0], "F2": F2[1:]}
        return found

    def _sums(self, Q: float | None, samples: int) -> np.ndarray:
        """Over the sectors with bosons: of `integrands.moving`, or with None of those at rest."""
        wave, comm = self._wave, self._comm
        integrand = partial(integrands.at_rest, wave)
        if Q is not None:
            integrand = partial(integrands.moving, wave, Q)
        if Q not in self._by_gauss:
            states, weights = on_all(comm, partial(self._one_boson_rule, Q or 0.0))
            local = integrand(states) @ weights
            for nodes, pairs, weights in self._two_boson_rule(self._mesh.states):
                weights = weights * self._mesh.weights[nodes, None]
                for turned, share in self._directions(pairs, nodes) if Q else [(pairs, 1.0)]:
                    local += share * integrand(turned) @ weights.ravel()
            self._by_gauss[Q] = self._total(local)
        found = np.tile(self._by_gauss[Q][:, None], SCRAMBLINGS)
        if wave.bosons < 3:
            return found
        if Q not in self._sampled:
            spread = (Q or 0.0) / 2
            self._sampled[Q] = SobolIntegral(
                integrand, self._coordinates, spread, comm, self._progress
            )
        sampled = self._sampled[Q].estimates(samples)
        sampled[: len(found)] += found
        return sampled

    @cached_property
    def _density(self) -> np.ndarray:
        """The part of f_B from the states with one boson and with two, before normalisation."""
        wave, rule = self._wave, self._mesh.rule
        states, weights = on_all(self._comm, partial(self._lines, finer(rule).radii))
        density = (integrands.first_boson(wave, states) * weights).reshape(len(Y), -1).sum(axis=1)
        first, of_first = on_all(self._comm, partial(self._lines, rule.radii))
        local = np.zeros(len(first))
        for nodes, pairs, weights in self._two_boson_rule(first):
            values = integrands.first_boson(wave, pairs).reshape(weights.shape)
            local[nodes] = of_first[nodes] * (values * weights).sum(axis=1)
        return self._comm.bcast(density) + self._total(local.reshape(len(Y), -1).sum(axis=1))

    def _lines(self, radii: int) -> tuple[FockStates, np.ndarray]:
        """One-boson states with y at Y, and their weights for the integral over q_perp."""
        (t, dt), y = gauss(radii), Y.repeat(radii)
        q, area = self._coordinates.first_widths(y, 1 - y).radius(np.tile(t, len(Y)))
        weights = area * np.tile(dt, len(Y)) / (PHASE_SPACE * y)
        return FockStates.bare(len(y)).emitting(y, 1 - y, q), weights

    def _one_boson_rule(self, Q: float) -> tuple[FockStates, np.ndarray]:
        """This rank's share of a rule with a focus on each of the states at Q/2 and -Q/2."""
        rule = finer(self._mesh.rule)
        mine = linear.share_of(rule.fractions, self._comm)
        u, du = (part[mine.start : mine.stop] for part in gauss(rule.fractions))
        y, x, measure = self._coordinates.fractions(u)
        light, heavy, _ = self._coordinates.first_widths(y, x)
        foci, angles = (-y * Q / 2, y * Q / 2), rule.angles if Q else 1
        q, area = self._coordinates.between(foci, light, heavy, rule.radii, angles)
        each = q.shape[1] * q.shape[2]
        states = FockStates.bare(q.size).emitting(y.repeat(each), x.repeat(each), q.ravel())
        return states, (measure * du).repeat(each) * area.ravel()

    def _two_boson_rule(self, first: FockStates) -> Iterator[tuple[slice, FockStates, np.ndarray]]:
        """For this rank's share of `first`, in parts: which, with a second boson, and its weights.

        All ranks get equally many parts, some perhaps empty.
        """
        mesh, comm = self._mesh, self._comm
        mine = list(chunks(mesh, linear.share_of(len(first), comm))) * (self._wave.bosons > 1)
        for part in mine + [slice(0, 0)] * (max(comm.allgather(len(mine))) - len(mine)):
            pairs, weights = on_all(comm, partial(mesh.with_second_boson, first[part]))
            yield part, pairs, weights.reshape(-1, mesh.pairs_at_a_node)
            self._progress("summing over the states with two bosons")

    def _directions(self, pairs: FockStates, nodes: slice) -> list[tuple[FockStates, float]]:
        """States turned so as to average over the direction of Q, each with its share.

        Two directions at a right angle do so exactly for the harmonics 0 and 2. Those from 4 on
        are small, and cancel between states that are turned by unlike angles.
        """
        lines = self._mesh.rule.fractions  # at each node, with one y of the second boson each
        turns = GOLDEN * np.arange(nodes.start * lines, nodes.stop * lines)
        turns = turns.repeat(self._mesh.pairs_at_a_node // lines)
        return [(pairs.turned(np.exp(0.5j * np.pi * (turns + i))), 0.5) for i in (0, 1)]

    def _total(self, local: np.ndarray) -> np.ndarray:
        return self._comm.bcast(summed(self._comm, local))
