"""The Gauss nodes of one boson, and interpolation between them."""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from lcmpi.quadrature.equations.coordinates import Coordinates, Shape, Widths
from lcmpi.quadrature.equations.gauss import Circle, gauss, staggered_gauss
from lcmpi.quadrature.equations.states import FockStates, runs, spread
from lcmpi.quadrature.equations.theory import Theory

# In heavy widths. Only beside a very hard first boson does a loop's rule get so far. Partners
# cancel there to 1e-13 of their terms, and the first boson's integral would magnify the rounding.
LOOP_REACH = 2000


class Rule(NamedTuple):
    """How many points each variable gets."""

    fractions: int  # of longitudinal momentum
    radii: int  # |q_perp|
    angles: int  # over half of the circle
    harmonics: int = 0  # of the angle between two bosons, if there is a third


class InnerRules(NamedTuple):
    """Those of the integrals that go with the nodes. A second boson's angles are staggered."""

    crossed: Rule  # the second boson's, in the crossed loop beside each node
    self_energy: Rule
    one_boson: Rule  # for the observables' sums over one boson, which are cheap
    two_bosons: tuple[Rule, Rule]  # each boson's, in their sums over two
    overlaps: tuple[Rule, Rule]  # the same for a form factor, whose integrand has more peaks

    @classmethod
    def of(cls, nodes: Rule, second: Rule, shape: Shape) -> "InnerRules":
        """With the same rule for a `second` boson in all of them."""
        finer = Rule(4 * second.fractions, second.radii + shape.more_radii, 2 * nodes.angles)
        loop = finer._replace(angles=nodes.angles)
        return cls(second, loop, finer, (nodes, second), (nodes, second))


class Place(NamedTuple):
    """Where a boson is on a mesh."""

    u: np.ndarray
    t: np.ndarray
    direction: np.ndarray  # see `Widths.locate` for this and the next
    odd_tail: np.ndarray
    size: np.ndarray  # see `Coordinates.size`


@dataclass(frozen=True, eq=False)
class Mesh:
    """One-boson states with q_perp along the first axis, ordered by y and then by |q_perp|."""

    coordinates: Coordinates
    rule: Rule
    states: FockStates
    weights: np.ndarray  # of dy d^2q / (16 pi^3 y)
    nodes: Place
    inner: InnerRules

    @classmethod
    def of(cls, coordinates: Coordinates, rule: Rule, inner: InnerRules | None = None) -> "Mesh":
        (u, du), (t, dt) = gauss(rule.fractions), gauss(rule.radii)
        u, t = u.repeat(rule.radii), np.tile(t, rule.fractions)
        y, x, along = coordinates.fractions(u)
        q, area = coordinates.first_widths(y, x).radius(t, coordinates.shape.radial_power)
        states = FockStates.bare(len(u)).emitting(y, x, q)
        weights = along * area * np.outer(du, dt).ravel()
        inner = inner or InnerRules.of(rule, rule, coordinates.shape)
        return cls(coordinates, rule, states, weights, locate(coordinates, states), inner)

    def __len__(self) -> int:
        return len(self.weights)

    def for_observables(self, first: Rule, second: Rule) -> "Mesh":
        """With the `first` rule for its nodes, and the `second` one for `with_second_boson`.

        An operator may have an odd power of |q|, so these rules are linear in 1/q far out.
        """
        shape = replace(self.coordinates.shape, radial_power=1)
        coordinates = replace(self.coordinates, shape=shape)
        return Mesh.of(coordinates, first, self.inner._replace(crossed=second))

    def for_theory(self, theory: Theory) -> "Mesh":
        """The same nodes, for a theory with the same top sector."""
        return replace(self, coordinates=replace(self.coordinates, theory=theory))

    @property
    def pairs_at_a_node(self) -> int:
        fractions, radii, angles, _ = self.inner.crossed
        has_mirror = self.coordinates.theory.has_mirror
        return fractions * radii * (angles if has_mirror else 2 * angles - 1)

    def with_loop_boson(self, states: FockStates) -> tuple[FockStates, np.ndarray]:
        """The states with one more boson that a self-energy sums over, and their weights.

        That boson circles the least denominator. The bare fermion's loop has the same rule as the
        loop beside a boson. So where the two cancel, as near threshold, their errors do too.

        Each partner's term grows as q^2, and so does its rounding. With heavy partners the rule
        therefore stays near their mass, which it can since their sum is a series in 1/q^2.
        """
        rule, shape = self.inner.self_energy, self.coordinates.shape
        coordinates = self.coordinates.resolving_soft_bosons(shape.loop_resolution)
        has_angle = states.bosons and not shape.is_boost_invariant
        angles = coordinates.angles(rule.angles if has_angle else 1)
        first, (t, dt) = states.repeated(rule.fractions), gauss(rule.radii)
        u, du = (np.tile(part, len(states)) for part in gauss(rule.fractions))
        share, rest, measure = coordinates.fractions(u)
        widths = Widths(*(each[:, None] for each in coordinates.widths(first, share, rest)))
        radius, area = widths.radius(t, 2 if shape.has_heavy_partners else 1)
        if states.bosons:
            reach = LOOP_REACH * coordinates.first_widths(share, rest).heavy[:, None]
            area = np.where(radius < reach, area, 0)
        centre = widths.share * first.fermion.p[:, None]
        q = centre[..., None] + radius[..., None] * np.exp(1j * angles)
        weights = ((measure * du)[:, None] * area * dt / len(angles)).repeat(len(angles))
        each = rule.radii * len(angles)
        both = first.repeated(each).emitting(share.repeat(each), rest.repeat(each), q.ravel())
        return both, weights

    def with_second_boson(
        self, states: FockStates, nodes: slice, as_pair: bool = False
    ) -> tuple[FockStates, np.ndarray]:
        """Two-boson states for the integral over the second boson, and their weights.

        The first boson is at these `nodes` among the one-boson `states`, which are laid out as the
        mesh's own. The order is by node, and then by the second boson's y, radius and angle.
        The integrand has a peak where that boson is at rest, and one at the least denominator.
        Its fractions are staggered from node to node, and its angles from point to point.
        `as_pair` gives the rest of the unit square, where the two fractions add up to more than 1.
        """
        coordinates, rule = self.coordinates, self.inner.crossed
        if not as_pair:
            coordinates = coordinates.resolving_soft_bosons(coordinates.shape.crossed_resolution)
        first = states[nodes].repeated(rule.fractions)
        colours = np.add(*np.divmod(np.arange(nodes.start, nodes.stop), self.rule.radii)) % 2
        u, du = (part[colours].ravel() for part in staggered_gauss(rule.fractions))
        share, rest, measure = coordinates.fractions(u)
        y1 = first.bosons[0].x
        if as_pair:
            ridge = coordinates.pair_widths(first, share, rest)
            y2, left = first.x + y1 * share, y1 * rest
            measure = measure * y1 * share / y2
        else:
            ridge = coordinates.widths(first, share, rest)
            y2, left = first.x * share, y1 + first.x * rest
        alone = coordinates.first_widths(y2, left)
        lines = np.arange(len(first)) % rule.fractions
        is_odd = np.add.outer(lines, np.arange(rule.radii)) % 2
        q, area = coordinates.between(
            (0 * u, ridge.share * first.fermion.p.real),
            (ridge.light**-2 + alone.light**-2) ** -0.5,
            np.hypot(ridge.heavy, alone.heavy),
            rule.radii,
            Circle.staggered(rule.angles, coordinates.theory.has_mirror, is_odd),
            coordinates.shape.radial_power,
        )
        each = q.shape[1] * q.shape[2]
        first, share, weights = (
            first.repeated(each),
            share.repeat(each),
            (measure * du).repeat(each),
        )
        if as_pair:
            return first.splitting(share, q.ravel()), weights * area.ravel()
        return first.emitting(share, rest.repeat(each), q.ravel()), weights * area.ravel()


class Interpolation:
    """From a mesh's nodes to some places, for an amplitude with J_z = 1/2, or 0 without spin.

    The places of a product rule come in lines that share their y, which is interpolated first.
    """

    def __init__(self, mesh: Mesh, place: Place) -> None:
        orbital = mesh.coordinates.theory.channels(1).orbital
        self._at_nodes, self._profile = profile(mesh.nodes, orbital).real, profile(place, orbital)
        on_a_line = max(int(np.gcd.reduce(runs(place.u)[1])), 1)
        self._longitudinal = lagrange(mesh.rule.fractions, place.u[::on_a_line])
        shape = mesh.rule.radii, len(self._longitudinal), on_a_line
        self._radial = chebyshev(mesh.rule.radii, place.t).reshape(shape).swapaxes(0, 1)

    def of(self, values: np.ndarray) -> np.ndarray:
        """The amplitude that has these values at the nodes."""
        fractions, (lines, radii, on_a_line) = self._longitudinal.shape[1], self._radial.shape
        table = (values / self._at_nodes).reshape(-1, fractions, radii) @ expansion(radii)
        by_line = self._longitudinal @ table.swapaxes(0, 1).reshape(fractions, -1)
        smooth = by_line.reshape(lines, len(table), radii) @ self._radial
        return smooth.swapaxes(0, 1).reshape(*values.shape[:-1], lines * on_a_line) * self._profile


def locate(coordinates: Coordinates, states: FockStates) -> Place:
    """The place of the only boson of each state."""
    ((y, q),), x = states.bosons, states.x
    starts, lengths = runs(y, x)
    y, x = y[starts], x[starts]
    of_runs = coordinates.u(y, x), coordinates.size(y, x), *coordinates.first_widths(y, x)
    u, size, *widths = (spread(each, lengths) for each in of_runs)
    return Place(u, *Widths(*widths).locate(q, coordinates.shape.radial_power), size)


def profile(place: Place, orbital: np.ndarray) -> np.ndarray:
    """What is divided out of a function with each of these L_z, to leave a smooth one."""
    length, found = abs(place.direction), {}
    for L in set(orbital.ravel().tolist()):
        # q^|L| is its true behaviour at 0, but a high power would magnify errors near there.
        excess = max(abs(L) - 1, 0) // 2 * 2
        direction = place.direction if L >= 0 else place.direction.conj()
        size = place.size * place.odd_tail if L % 2 else place.size
        found[L] = size * direction ** abs(L) / length**excess if L else size
    return np.array([found[L] for L in orbital.ravel()]).reshape(*orbital.shape, len(length))


def lagrange(count: int, points: np.ndarray) -> np.ndarray:
    """At each point, the weights of the polynomial through `count` Gauss nodes."""
    return chebyshev(count, points).T @ expansion(count).T


def chebyshev(count: int, points: np.ndarray) -> np.ndarray:
    """The first so many polynomials on the unit interval, by degree and point."""
    return chebvander(2 * points - 1, count - 1).T


@cache
def expansion(count: int) -> np.ndarray:
    """Each Gauss node's polynomial in Chebyshev's, which are the quickest to evaluate."""
    return np.linalg.inv(chebyshev(count, gauss(count)[0]))
