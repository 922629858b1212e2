"""The momenta of a sector that an integral runs over, and the points that cover them."""

from dataclasses import dataclass, replace

import numpy as np

from lcmpi.quadrature.equations.coordinates import PHASE_SPACE, Coordinates, Widths
from lcmpi.quadrature.equations.gauss import Circle
from lcmpi.quadrature.equations.mesh import Rule
from lcmpi.quadrature.equations.states import FockStates

# Samples keep so far inside the unit cube. That changes an integral by about its square, while at
# the faces an interpolation's error, where partners should cancel, has no bound.
EDGE = 2e-3
# Two peaks that are nearer than this share of their width get circles about their middle. Ellipses
# would have a structure as small as the distance between the foci, which a rule does not resolve.
ONE_PEAK = 0.15

Points = tuple[FockStates, np.ndarray]  # states, and their weights
Held = float | np.ndarray


@dataclass(frozen=True)
class Region:
    """All the momenta of so many bosons, less any that are held fixed.

    With Q, the integrand is an overlap of the states with total momenta Q/2 and -Q/2. That
    momentum is the `chosen` boson's, if there is one, and otherwise the fermion's.

    Q, x, k and y are each one number, or an array with one for every point that is asked for.
    """

    bosons: int
    Q: Held = 0.0
    x: Held | None = None  # the fermion's fraction
    k: Held | None = None  # and with that, its transverse momentum, along the first axis
    y: Held | None = None  # the `chosen` boson's fraction
    chosen: int | None = None
    edge: float = EDGE

    def at(self, places: np.ndarray) -> "Region":
        """With these entries of its arrays."""
        arrays = {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        return replace(self, **{name: each[places] for name, each in arrays.items()})  # type: ignore[arg-type]

    @property
    def radial_axes(self) -> list[int]:
        """Those of the unit cube that `sampled` turns into a fraction or a radius."""
        fractions = [3 * boson for boson in range(self.bosons) if boson != self._held]
        return fractions + [3 * boson + 1 for boson in range(self.bosons - (self.k is not None))]

    @property
    def _held(self) -> int | None:
        """The boson whose fraction follows from the others', or is given."""
        return self.bosons - 1 if self.x is not None else None if self.y is None else self.chosen

    def on_lines(
        self, coordinates: Coordinates, rule: Rule, u: np.ndarray, du: np.ndarray
    ) -> Points:
        """A rule for one boson at these fractions. It has a focus on each state of an overlap."""
        (y,), x, measure = self._fractions(coordinates, u[None])
        if self.k is not None:
            return FockStates.bare(len(y)).emitting(y, x, np.full(len(y), -self.k)), measure
        light, heavy, _ = coordinates.first_widths(y, x)
        focus = (y if self.chosen is None else x) * self.Q / 2
        focus = np.where(focus > ONE_PEAK * light, focus, 0.0)
        circle = Circle.even(coordinates.angles(rule.angles if np.any(self.Q) else 1))
        q, area = coordinates.between((-focus, focus), light, heavy, rule.radii, circle)
        each = q.shape[1] * q.shape[2]
        states = FockStates.bare(q.size).emitting(y.repeat(each), x.repeat(each), q.ravel())
        return states, (measure * du).repeat(each) * area.ravel()

    def sampled(self, coordinates: Coordinates, points: np.ndarray) -> Points:
        """At points of the unit cube, which has three axes for each boson."""
        u, t, turn = points.T.reshape(self.bosons, 3, len(points)).swapaxes(0, 1)
        u, t = np.clip([u, t], self.edge, 1 - self.edge)
        y, x, weights = self._fractions(coordinates, u)
        left = [x + sum(y[boson:]) for boson in range(self.bosons + 1)]  # before each is emitted
        states = FockStates.bare(len(points))
        for boson in range(self.bosons):
            share, rest = y[boson] / left[boson], left[boson + 1] / left[boson]
            if self.k is not None and boson == self.bosons - 1:
                return states.emitting(share, rest, states.fermion.p - self.k), weights
            # How far from its usual place the integrand may have a peak.
            blur = (1 - y[boson] if boson == self.chosen else share) * self.Q / 2
            blur = blur if self.k is None else y[boson] / (1 - x) * self.k / 2
            states, area = coordinates.emitted(states, share, rest, t[boson], turn[boson], blur)
            weights = weights * area
        return states, weights

    def _fractions(
        self, coordinates: Coordinates, u: np.ndarray
    ) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
        """The bosons', the fermion's, and their measure. A free one takes a share of the rest."""
        held, measure, y = self._held, np.ones(u.shape[1]), {}
        taken = self.x if self.x is not None else 0.0 if self.y is None else self.y
        pool = measure * (1 - taken)
        for boson in range(self.bosons):
            if boson != held:
                share, rest, step = coordinates.fractions(u[boson])
                y[boson], pool, measure = pool * share, pool * rest, measure * step
        x = pool if self.x is None else np.full(len(pool), self.x)
        if held is not None:
            y[held] = pool if self.y is None else np.full(len(pool), self.y)
            measure = measure / (PHASE_SPACE * y[held])
        return [y[boson] for boson in range(self.bosons)], x, measure


@dataclass(frozen=True)
class PairRegion(Region):
    """All the momenta of two fermions and an antifermion, less any that are held fixed.

    Q, x and k are those of the `chosen` particle. That is 1 for a fermion, or None for the
    antifermion's line, whose x is negative. The other fermion gives the same integral as the first.
    """

    bosons: int = 2  # through which the pair is made

    @property
    def radial_axes(self) -> list[int]:
        held_k = None if self.k is None else 4 if self.chosen is None else 1
        return [axis for axis in (0, 1, 3, 4) if axis != held_k and (axis or self.x is None)]

    def sampled(self, coordinates: Coordinates, points: np.ndarray) -> Points:
        """The first boson is emitted as usual, and the pair circles its least denominator."""
        u, t, turn = points.T.reshape(2, 3, len(points)).swapaxes(0, 1)
        u, t = np.clip([u, t], self.edge, 1 - self.edge)
        y, x, share, rest, weights = self._pair_fractions(coordinates, u)
        bare, is_line = FockStates.bare(len(points)), self.chosen is None
        if self.k is None or is_line:
            blur = (x if is_line else y) * self.Q / 2 if self.k is None else self.k / 2
            first, area = coordinates.emitted(bare, y, x, t[0], turn[0], blur)
            weights = weights * area
        else:
            first = bare.emitting(y, x, -self.k * np.ones(len(y)))
        if self.k is not None and is_line:
            return first.splitting(share, first.fermion.p - self.k), weights
        light, heavy, centre = coordinates.pair_widths(first, share, rest)
        blur = (rest if is_line else y * rest) * self.Q / 2
        radius, area = Widths(np.hypot(light, blur), np.hypot(heavy, blur), centre).radius(t[1])
        q = centre * first.fermion.p + radius * np.exp(2j * np.pi * turn[1])
        return first.splitting(share, q), weights * area

    def _pair_fractions(self, coordinates: Coordinates, u: np.ndarray) -> tuple[np.ndarray, ...]:
        """The first boson's y, and 1 - y; the antifermion's share of y, the rest; the measure."""
        share, rest, step = coordinates.fractions(u[1])
        if self.x is not None and self.chosen is None:  # the fermions divide what is left
            antifermion, left = -self.x, 1 + self.x
            y, x = antifermion + left * share, left * rest
            measure = left * share * step / (PHASE_SPACE * y * (x + antifermion))
            return y, x, antifermion / y, left * share / y, measure
        if self.x is None:
            y, x, measure = coordinates.fractions(u[0])
        else:
            x = self.x * np.ones(len(share))
            y, measure = 1 - x, 1 / (PHASE_SPACE * (1 - x))
        return y, x, share, rest, measure * step * y * share / (x + y * share)
