"""Maps the unit interval onto a boson's momenta, so that a wave function is smooth on it.

The scales come from the model's own energies. An energy denominator is a parabola in transverse
momentum, and its *width* is the distance over which it doubles.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lcmpi.quadrature.equations.gauss import Circle, gauss
from lcmpi.quadrature.equations.states import FockStates, Momenta, runs, spread
from lcmpi.quadrature.equations.theory import Theory

PHASE_SPACE = 16 * np.pi**3  # a boson's measure is dy d^2q / (16 pi^3 y)


@dataclass(frozen=True)
class Shape:
    """What the maps must allow for in a model's vertex. `checks.examine` measures it."""

    y_power: float = 0.0  # the vertex goes as y^this for a soft boson
    x_power: float = 0.0  # and as x^this for a slow fermion
    x_exponent: float = 1.0  # above 1 if the loop is singular at x = 0, and needs more points there
    narrowing: float = 1.0  # below 1 if the vertex is narrower than the denominators
    widening: float = 1.0  # above 1 if it is the vertex, further out, that makes loops converge
    # How finely y = 0 and x = 0 are resolved; see `with_resolved_ends`.
    end_resolutions: tuple[float, float] = 0.0, 0.0
    is_boost_invariant: bool = False  # so that a self-energy's integrand depends on no angle
    more_radii: int = 8  # that a rule for one boson alone has, beyond a second boson's
    # Whether partners that are far heavier than the light particles regulate the self-energy. It is
    # then the small rest of large terms, and its rule needs more care; see `Mesh.with_loop_boson`.
    has_heavy_partners: bool = False
    # That of `falling`, for the nodes and the crossed loop. It is 2 if the equations are a series
    # in 1/q^2 beyond heavy partners, and they then need fewer radii.
    radial_power: int = 1
    loop_resolution: float = 0.0  # that rule's own resolution of y = 0, if it needs a finer one
    crossed_resolution: float = 0.0  # and that of the crossed loop's rule


class Widths(NamedTuple):
    """Of the denominators for one more boson."""

    light: np.ndarray  # with the lightest particles
    heavy: np.ndarray  # and with the heaviest
    share: np.ndarray  # they are least where the boson takes this share of the fermion's p_perp

    def radius(self, t: np.ndarray, power: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """|q| at t, and d^2q / dt around the whole circle. See `falling` for the `power`."""
        mass, slope = falling(t, self.light, self.heavy, power)  # sqrt(light^2 + q^2)
        return np.sqrt(np.maximum(mass**2 - self.light**2, 0)), 2 * np.pi * mass * slope

    def locate(self, q: np.ndarray, power: int = 1) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The t of a momentum, its direction, and the tail of an amplitude with odd L_z.

        The direction is shortened so as to vanish smoothly at q = 0. The tail is 1/q far out, which
        with the power 2 is the root of t, and so cannot be interpolated. With the power 1 it is 1.
        """
        mass = np.sqrt(self.light**2 + q.real**2 + q.imag**2)
        t = np.log1p((self.heavy / mass) ** power) / np.log1p((self.heavy / self.light) ** power)
        return t, q / mass, (1 + (mass / self.heavy) ** 2) ** ((1 - power) / 2)


@dataclass(frozen=True)
class Coordinates:
    """The maps for states at the `reference_energy`, which lies below every state with a boson.

    `dressing` is what the fermion's mass squared gains from its cloud, if it gains anything.
    """

    theory: Theory
    shape: Shape
    reference_energy: float
    dressing: float = 0.0

    def resolving_soft_bosons(self, resolution: float) -> "Coordinates":
        """The same, with y = 0 resolved at least so finely."""
        to_y, to_x = self.shape.end_resolutions
        return replace(
            self, shape=replace(self.shape, end_resolutions=(max(to_y, resolution), to_x))
        )

    def denominator(self, states: FockStates) -> np.ndarray:
        """What an amplitude falls with, by channel. It is positive in any state."""
        return self.denominator_levels(states)[self.theory.channels_of(states).level]

    def denominator_levels(self, states: FockStates) -> np.ndarray:
        """The same by level."""
        dressed = 0.0 if states.is_pair else self.cloud_energy(states.x)
        return self.theory.reference.levels(states) + (dressed - self.reference_energy)

    def denominator_table(self, states: FockStates) -> np.ndarray:
        """The same by the last boson's species and the fermion's kind, whatever their charge."""
        energies = self.theory.reference.energy_table(states)
        return energies + (self.cloud_energy(states.x) - self.reference_energy)

    def cloud_energy(self, x: np.ndarray) -> np.ndarray | float:
        """What the `dressing` adds to the energy of a fermion that is slowed from 1 to x.

        Without it, a light bare mass would give the `denominator` a narrow dip near x = 0. The
        self-energy fills that in, and an interpolated remainder could not do the same.
        """
        if not self.dressing:
            return 0.0
        starts, lengths = runs(x)
        slowing = np.maximum(self.fermion_curvature(x[starts]) - 1, 0)
        return spread(self.dressing * slowing, lengths)

    def fermion_curvature(self, x: np.ndarray) -> np.ndarray:
        """What multiplies p_perp^2 in the fermion's energy: 1/x, or 0 if it is static."""
        step = (1 + abs(self.reference_energy)) ** 0.5
        still, moving = (
            self.theory.reference.fermion_energy(Momenta(x, np.full(len(x), p, complex))).min(
                axis=0
            )
            for p in (0, step)
        )
        return (moving - still) / step**2

    def fractions(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """y = sin^2(pi u / 2), or more crowded; 1 - y; and the measure dy / (16 pi^3 y du)."""
        (v, rest, slope), power = (
            with_resolved_ends(u, *self.shape.end_resolutions),
            self.shape.x_exponent,
        )
        sine, cosine = np.sin(np.pi / 2 * v), np.sin(np.pi / 2 * rest)
        log_x = power * np.where(v < 0.5, np.log1p(-np.minimum(sine**2, 0.5)), 2 * np.log(cosine))
        y, x = -np.expm1(log_x), np.exp(log_x)
        return y, x, np.pi * power * slope * x * sine / (cosine * y * PHASE_SPACE)

    def u(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The inverse of `fractions`."""
        if (power := self.shape.x_exponent) != 1:
            log_x = np.where(y < 0.5, np.log1p(-np.minimum(y, 0.5)), np.log(x)) / power
            y, x = -np.expm1(log_x), np.exp(log_x)
        return from_resolved_ends(
            2 / np.pi * np.arctan2(np.sqrt(y), np.sqrt(x)), *self.shape.end_resolutions
        )

    def size(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The vertex's behaviour at both ends, which is divided out before any interpolation.

        With it goes 1/sqrt(y), as in the amplitude's norm, which softens the logarithms at y = 0.
        """
        return y ** (self.shape.y_power - 0.5) * x**self.shape.x_power

    def widths(
        self,
        before: FockStates,
        share: np.ndarray,
        rest: np.ndarray,
        reference_energies: np.ndarray | None = None,
    ) -> Widths:
        """For a boson that takes this `share` of the fermion's x, and leaves the `rest`.

        With `reference_energies`, each state has its own in place of `reference_energy`.
        """
        theory, count = self.theory.reference, len(share)
        reference_energy = (
            np.full(count, self.reference_energy)
            if reference_energies is None
            else reference_energies
        )
        step = np.sqrt(1 + abs(reference_energy))
        at_rest_and_moving = np.concatenate([np.zeros(count, complex), step])
        least, most, curvatures = -reference_energy, -reference_energy, []
        for energy, part in ((theory.fermion_energy, rest), (theory.boson_energy, share)):
            both = energy(Momenta(np.concatenate([before.x * part] * 2), at_rest_and_moving))
            lightest = both.min(axis=0)
            least, most = least + lightest[:count], most + both[:, :count].max(axis=0)
            curvatures.append((lightest[count:] - lightest[:count]) / step**2)
        for energies in map(theory.boson_energy, before.bosons):
            least, most = least + energies.min(axis=0), most + energies.max(axis=0)
        curvature = curvatures[0] + curvatures[1]
        recoil = abs(before.fermion.p) ** 2 * curvatures[0] * curvatures[1] / curvature
        return Widths(
            self.shape.narrowing * np.sqrt((least + recoil) / curvature),
            self.shape.widening * np.sqrt((most + recoil) / curvature),
            curvatures[0] / curvature,
        )

    def pair_widths(self, before: FockStates, share: np.ndarray, rest: np.ndarray) -> Widths:
        """For the only boson to become a pair, whose antifermion takes this `share` of its y.

        They are those of the new fermion, which takes the `rest`.
        """
        theory, (y, q) = self.theory.reference, before.bosons[0]
        spectator = theory.fermion_energy(before.fermion) - self.reference_energy
        pair = [theory.fermion_energy(Momenta(y * part, part * q)) for part in (share, rest)]
        curvature = self.fermion_curvature(y * share) + self.fermion_curvature(y * rest)
        least, most = (
            sum(extreme(each, axis=0) for each in (spectator, *pair))
            for extreme in (np.min, np.max)
        )
        light, heavy = np.sqrt(least / curvature), np.sqrt(most / curvature)
        return Widths(self.shape.narrowing * light, self.shape.widening * heavy, rest)

    def first_widths(self, y: np.ndarray, x: np.ndarray) -> Widths:
        """For the first boson."""
        return self.widths(FockStates.bare(len(y)), y, x)

    @cached_property
    def central_widths(self) -> Widths:
        """For a first boson with y = 1/2."""
        return self.first_widths(*np.full((2, 1), 0.5))

    def emitted(
        self,
        before: FockStates,
        share: np.ndarray,
        rest: np.ndarray,
        t: np.ndarray,
        turn: np.ndarray,
        blur: np.ndarray | float = 0.0,
    ) -> tuple[FockStates, np.ndarray]:
        """States with one more boson, whose q is at a point of the unit square; and d^2q there.

        The boson circles the least denominator. `blur` allows for that centre to be so far off.
        """
        light, heavy, centre = self.widths(before, share, rest)
        radius, area = Widths(np.hypot(light, blur), np.hypot(heavy, blur), centre).radius(t)
        q = centre * before.fermion.p + radius * np.exp(2j * np.pi * turn)
        return before.emitting(share, rest, q), area

    def between(
        self,
        foci: tuple[np.ndarray, np.ndarray],
        light: np.ndarray,
        heavy: np.ndarray,
        radii: int,
        circle: Circle,
        power: int = 1,
    ) -> tuple[np.ndarray, np.ndarray]:
        """A rule for d^2q that resolves a peak at each of two real momenta: points and weights.

        Its coordinates are elliptic, with the peaks as foci. The result has two more axes.
        """
        t, dt = gauss(radii)
        half = ((foci[1] - foci[0]) / 2)[:, None]
        inner = np.sqrt(light[:, None] * (light[:, None] + abs(half)))
        outer = np.hypot(heavy[:, None], half)
        mass, slope = falling(t, inner, outer, power)
        minor, step = (mass - inner)[..., None], (slope * dt)[..., None]
        major = np.hypot(minor, half[..., None])
        # A thin ellipse passes a peak within a small angle, so its points are drawn to the foci.
        peak_angle = np.hypot(minor, inner[..., None]) / np.hypot(major, inner[..., None])
        cosine, sine, turn = circle.drawn_to_axis(np.sqrt(peak_angle))
        q = (foci[0][:, None] + half)[..., None] + major * cosine + 1j * minor * sine
        area = (minor**2 + (half[..., None] * sine) ** 2) / major
        return q, area * step * turn

    def angles(self, count: int) -> np.ndarray:
        """`count` equal steps over half of the circle; over both halves if there is no mirror."""
        return np.pi * (np.arange(count * (2 - self.theory.has_mirror)) + 0.5) / count


def falling(
    t: np.ndarray, light: np.ndarray, heavy: np.ndarray, power: int
) -> tuple[np.ndarray, np.ndarray]:
    """A mass that falls from infinity at t = 0 to `light` at t = 1, and the size of its slope.

    t is linear in its logarithm up to `heavy`, and in 1 / mass^power beyond.
    """
    span = np.log1p((heavy / light) ** power)
    growth = np.expm1(span * t)
    mass = heavy / growth ** (1 / power)
    return mass, span / power * mass * (1 + 1 / growth)


def with_resolved_ends(
    u: np.ndarray, a: float, b: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """v, 1 - v and dv/du, where u is linear in ln[(1 + a v) / (1 + b (1 - v))].

    So v is linear in u within 1/a of 0 and within 1/b of 1, and exponential in between.
    """
    if not (span := np.log1p(a) + np.log1p(b)):
        return u, 1 - u, np.ones_like(u)
    total = b * np.exp(span * u) + a * (1 + b)
    v = (1 + b) * np.expm1(span * u) / total
    rest = -(1 + a) * (1 + b) * np.expm1(span * (u - 1)) / total
    return v, rest, span / (a / (1 + a * v) + b / (1 + b * rest))


def from_resolved_ends(v: np.ndarray, a: float, b: float) -> np.ndarray:
    """The inverse of `with_resolved_ends`."""
    span = np.log1p(a) + np.log1p(b)
    return (np.log1p(a * v) - np.log1p(-b * v / (1 + b))) / span if span else v
