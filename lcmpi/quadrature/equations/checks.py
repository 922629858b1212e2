"""Finds out from a model's own functions whether quadrature can solve it, and with what maps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lcmpi.errors import InputError
from lcmpi.problem.faults import fault
from lcmpi.problem.interface import Model, holds_at_negative_x
from lcmpi.problem.loading.built_in import is_built_in
from lcmpi.problem.loading.probe import probe
from lcmpi.problem.loading.problem import load_model, start_couplings
from lcmpi.problem.parameters import Parameters
from lcmpi.problem.particles import Couplings
from lcmpi.problem.sectors import SectorCouplings
from lcmpi.quadrature.equations.coordinates import Coordinates, Shape
from lcmpi.quadrature.equations.gauss import gauss
from lcmpi.quadrature.equations.smoothness import Roughness, roughness
from lcmpi.quadrature.equations.states import FockStates, Momenta
from lcmpi.quadrature.equations.theory import COMPLEX_MASS, Theory
from lcmpi.runtime.collective import on_all
from lcmpi.runtime.types import Comm

SAMPLES = 48
SAME = 1e-9  # two values of a model's function that differ by less, relatively, are equal
ROUNDING = 1e-13  # a sum over partners that is this small beside its terms is zero
DECADES = np.arange(-3, 5.01, 0.25)  # of q over the heaviest width, at which a loop is looked at
LEAST_POWER = 0.02  # with which a convergent integrand falls, per logarithmic interval
SMOOTH_POWER = 0.7  # with less, the end x = 0 gets more points; a logarithm gives about 0.85
LARGEST_X_EXPONENT = 8.0  # more would take x out of the range of floating point
# Partners that differ within a fraction r of an end pull the points by PULL / sqrt(r) - 1.
PULL, MOST_PULL, MOST_PULL_IN_LOOPS = 0.25, 30.0, 1000.0
SINGULAR = -0.75  # with a lower power of x in the vertex, each decade of x counts before that
# A loop gets more radii for each factor e between the light and the heavy masses, beyond the usual.
USUAL_E_FOLDS, RADII_AN_E_FOLD = 2.0, 4
LADDER = "Use the ladder of grids: lcmpi scan --continuum"


@dataclass(frozen=True)
class CheckedModel:
    """A model that quadrature can solve, and what is known of it."""

    model: Model
    parities: tuple[int, ...] | None  # see `Theory`
    shape: Shape
    roughness: Roughness = Roughness()

    def at(self, couplings: Couplings, higher: Sequence[Couplings] = ()) -> Theory:
        """`higher` are those of the sectors with bosons, if they have their own."""
        return Theory(self.model, SectorCouplings(couplings, higher), self.parities)


def examine(model: Model, bosons: int) -> CheckedModel:
    """Raises InputError, with the reason, unless the theory with so many bosons can be solved."""
    probe(model)
    for kind in model.species():
        if abs((weight := complex(kind.coupling) ** 2).imag) > ROUNDING * abs(weight):
            raise fault(model.parameters, "species", f"has a complex coupling. {COMPLEX_MASS}")
    # A coupling that starts at a special value, such as 0, must not hide a term.
    couplings = {name: 1.07 * value + 0.07 for name, value in start_couplings(model).items()}
    theory, states = Theory(model, couplings, None), _samples()
    _check_sectors(theory, bosons)
    _check_rotations(theory, states)
    changed_by_boosts = _changed_by_boosts(theory, states)
    if bosons > 2 and changed_by_boosts:
        raise fault(
            model.parameters,
            changed_by_boosts,
            "is not invariant under boosts, which quadrature needs for three bosons. "
            f"{LADDER} --max-bosons 3, or keep to --max-bosons 2 here.",
        )
    reference_energy = min(theory.bare_energies.min(), theory.threshold(1) - 1)
    coordinates = Coordinates(theory, Shape(), reference_energy)
    with np.errstate(invalid="ignore", divide="ignore"):
        shape = replace(_shape(coordinates, bosons), is_boost_invariant=not changed_by_boosts)
        rough = Roughness() if is_built_in(type(model)) else roughness(coordinates, bosons)
    return CheckedModel(model, _parities(theory, states), shape, rough)


def _check_sectors(theory: Theory, bosons: int) -> None:
    """Refuse a truncation that means nothing for this model."""
    model, name = theory.model, f"--model {theory.model.parameters.model}"
    for count in range(1, bosons + 1):
        if not len(theory.channels(count)):
            raise InputError(f"{name} has no state with {count} boson(s) and the right charge")
    if bosons > 2 and model.__structure__.vector_bosons:
        raise InputError(
            f"{name} has vector bosons, of which quadrature takes at most two. For more, use "
            "lcmpi solve."
        )
    if theory.has_pairs and not holds_at_negative_x(type(model)):
        raise InputError(
            f"--pairs needs the fermion's energy and the vertex at negative x, but {name} does not "
            "say that they hold there. If they do, put crossing=True in its class statement; a "
            "subclass that overrides either has to say it again."
        )
    if theory.has_pairs and (theory.channels(1).metric != theory.channels(1).weight).any():
        raise InputError(
            f"--pairs needs indefinite_metric=True, since {name} has Pauli-Villars particles and "
            "a pair state's probability has no meaning without their signs"
        )


def _samples() -> FockStates:
    """Two-boson states with nothing special about them."""
    random, states = np.random.default_rng(0), FockStates.bare(SAMPLES)
    for _ in range(2):
        share, radius, turn = random.uniform([0.03, -2, 0], [0.97, 3, 1], (SAMPLES, 3)).T
        states = states.emitting(share, 1 - share, np.exp(radius + 2j * np.pi * turn))
    return states


def _functions(theory: Theory, states: FockStates) -> dict[str, np.ndarray]:
    """The model's functions, for the first emission and the second."""
    first = states.keeping(0)
    return {
        "fermion_energy": theory.fermion_energy(states.fermion),
        "boson_energy": theory.boson_energy(states.bosons[1]),
        "vertex": np.concatenate(
            [theory.vertex_table(first), theory.vertex_table(states)], axis=-1
        ),
    }


def _is_same(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Whether they agree, state by state, within the rounding of the largest entry."""
    scale = abs(theirs).reshape(-1, theirs.shape[-1]).max(axis=0)
    return bool((abs(ours - theirs) <= SAME * scale).all())


def _check_rotations(theory: Theory, states: FockStates) -> None:
    phase = np.exp(1j)  # by one radian, which no lattice shares
    expected = _functions(theory, states)
    down = np.array([each.down for each in theory.fields.fermions])
    spins = np.array([each.spin for each in theory.fields.bosons])
    orbital = np.subtract.outer(down, down) - spins[:, None, None]  # that an emission adds
    expected["vertex"] = expected["vertex"] * (phase**orbital)[..., None]
    for method, values in _functions(theory, states.turned(phase)).items():
        if not _is_same(values, expected[method]):
            raise fault(
                theory.model.parameters,
                method,
                "changes under a rotation of the transverse plane, and quadrature needs that "
                "symmetry. Use lcmpi solve, with --symmetry none if it asks for that.",
            )


def _parities(theory: Theory, states: FockStates) -> tuple[int, ...] | None:
    mirrored = FockStates(states.x, tuple(Momenta(y, q.conj()) for y, q in states.bosons))
    by_species = len(theory.species), -1, 2 * len(states)
    vertices = (
        _functions(theory, each)["vertex"].reshape(by_species) for each in (mirrored, states)
    )
    parities = [
        next((sign for sign in (1, -1) if _is_same(image, sign * vertex.conj())), 0)
        for image, vertex in zip(*vertices, strict=True)
    ]
    return tuple(parities) if all(parities) else None


def _changed_by_boosts(theory: Theory, states: FockStates) -> str:
    """The method by which an emission looks different from the frame of the fermion that makes it.

    It is empty if there is none. A vector boson's current was found covariant on loading.
    """
    (x, p), (y, q) = states.keeping(0).fermion, states.bosons[1]
    inside = FockStates.bare(len(x)).emitting(y / x, states.x / x, q - y / x * p)
    both = {}
    for method in ("boson_energy", "fermion_energy"):
        energy = getattr(theory, method)
        both[method] = x * energy(Momenta(x, p)), energy(FockStates.bare().fermion) + abs(p) ** 2
    if theory.fields.polarisations == 1:
        both["vertex"] = x * theory.vertex_table(states), theory.vertex_table(inside)
    return next((method for method, values in both.items() if not _is_same(*values)), "")


def _is_quadratic(theory: Theory, states: FockStates) -> bool:
    """Whether the model's functions are polynomials in transverse momenta, of at most that degree.

    A form factor, or |q| itself, could put odd powers of 1/q into an amplitude.
    """
    a, b, c, d = (_functions(theory, states.turned(factor)) for factor in (-1, 0, 1, 2))
    return all(_is_same(a[method] + 3 * (c[method] - b[method]), d[method]) for method in d)


def _shape(coordinates: Coordinates, bosons: int) -> Shape:
    """Refuse a loop that diverges, and measure one that does not."""
    theory, half, bare = coordinates.theory, np.full(1, 0.5), FockStates.bare()
    light, heavy, _ = coordinates.central_widths
    if not (0 < light[0] <= heavy[0] < np.inf):
        raise fault(theory.model.parameters, "boson_energy", "must rise with transverse momentum")
    recoiling = bare.emitting(0.4 + 0 * half, 0.6 + 0 * half, light)
    shape = Shape(_vertex_power(theory, "y", light), _vertex_power(theory, "x", light))
    for before in [recoiling, bare] if bosons > 1 else [bare]:
        radii = coordinates.widths(before, half, half).heavy * 10**DECADES
        loops = radii**2 * _loops(coordinates, before, 0.5 + 0 * radii, 0.5 + 0 * radii, radii)
        decade = np.searchsorted(DECADES, DECADES[-1] - 1)
        _refuse(theory, loops[:, -1] > loops[:, decade] / 2, "at large transverse momentum")
        powers = {end: _loop_power(coordinates, before, end, (light / heavy)[0]) for end in "yx"}
        _refuse(theory, powers["y"] < LEAST_POWER, "as the boson's momentum fraction goes to 0")
        _refuse(theory, powers["x"] < LEAST_POWER, "as the fermion's momentum fraction goes to 0")
    if (power := powers["x"].min()) < SMOOTH_POWER:
        shape = replace(shape, x_exponent=min(1 / power, LARGEST_X_EXPONENT))
    e_folds = max(np.log(heavy[0] / light[0]) - USUAL_E_FOLDS, 0)
    has_heavy_partners = bool(e_folds and (theory.channels(1).weight < 0).any())
    to_y, to_heavy_y, to_x = _end_resolutions(coordinates, shape)
    shape = replace(
        shape,
        end_resolutions=(min(to_y, MOST_PULL), min(to_x, MOST_PULL)),
        more_radii=shape.more_radii + round(RADII_AN_E_FOLD * e_folds),
        has_heavy_partners=has_heavy_partners,
        radial_power=2 if has_heavy_partners and _is_quadratic(theory, _samples()) else 1,
        loop_resolution=min(to_y, MOST_PULL_IN_LOOPS),
        crossed_resolution=min(to_heavy_y, MOST_PULL_IN_LOOPS),
    )
    if (within := np.cumsum(loops[0]))[-1] == 0:
        return shape
    # Where denominators alone set the scale, half of a loop lies beyond the light width, and a
    # tenth beyond three times the heavy one.
    middle, far = np.interp([0.5, 0.9], within / within[-1], radii)
    narrowing, widening = min(1, 2 * middle / light[0]), max(1, far / 3 / heavy[0])
    return replace(shape, narrowing=float(narrowing), widening=float(widening))


def _end_resolutions(coordinates: Coordinates, shape: Shape) -> list[float]:
    """Those of y = 0 for the lightest boson and for the heaviest, and that of x = 0.

    A heavy fermion cancels its partner only below y = mu^2 / m1^2, where mu is that boson's mass.
    A heavy boson cancels its own only below x = m^2 / mu1^2.
    """
    theory, slow = coordinates.theory, Momenta(np.full(1, SAME), np.zeros(1, complex))
    bosons = theory.boson_energy(FockStates.bare().fermion)
    heavy_fermion = theory.bare_energies.max() - coordinates.reference_energy
    of_x = bosons.max() / (slow.x * theory.fermion_energy(slow)).min()
    of_x = of_x ** (1 / shape.x_exponent) if shape.x_power < SINGULAR else 0.0
    ratios = [heavy_fermion / bosons.min(), heavy_fermion / bosons.max(), of_x]
    return np.maximum(PULL * np.sqrt(np.fmax(ratios, 0)) - 1, 0).tolist()


def _loops(
    coordinates: Coordinates, before: FockStates, y: np.ndarray, x: np.ndarray, radii: np.ndarray
) -> np.ndarray:
    """The sizes of the integrands of the self-energy and of the norm, summed over partners."""
    sums, terms = _integrands(coordinates, before, y, x, radii)
    return np.where(abs(sums) > ROUNDING * terms, abs(sums), 0).max(axis=1)


def _integrands(
    coordinates: Coordinates, before: FockStates, y: np.ndarray, x: np.ndarray, radii: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Those integrands by pair of kinds, as a mean over angles; and the sizes of their terms."""
    theory, fields, directions = coordinates.theory, coordinates.theory.fields, [1, 1j, -1, -1j]
    before, y, x = before.repeated(4 * len(y)), np.tile(y, 4), np.tile(x, 4)
    centre = coordinates.widths(before, y, x).share * before.fermion.p
    states = before.emitting(y, x, centre + np.outer(directions, radii).ravel())
    species, weight, _, _, _, dual, _ = map(np.array, zip(*fields.bosons, strict=True))
    kind, down, sign, _ = map(np.array, zip(*fields.fermions, strict=True))
    signed = np.outer(weight, sign)[..., None]
    metric = signed if fields.indefinite_metric else abs(signed)
    vertex = theory.vertex_table(states)[:, :, down == 0]
    energies = theory.energy_table(states)[np.ix_(species, kind)]
    inverse = 1 / (energies - coordinates.reference_energy)
    weights = np.array([signed * inverse, metric * inverse**2])
    # s and c: the loop's boson and fermion. a and b: kinds. i: the integrand. n: the state.
    each = np.einsum("scan,scbn,iscn->sciabn", vertex[dual].conj(), vertex, weights).real
    each = each.reshape(signed.size, 2, fields.kinds**2, len(directions), len(radii))
    return each.sum(axis=0).sum(axis=2), abs(each).sum(axis=(0, 3))


def _near(end: str, distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return (distance, 1 - distance) if end == "y" else (1 - distance, distance)


def _loop_power(coordinates: Coordinates, before: FockStates, end: str, ratio: float) -> np.ndarray:
    """The powers with which the loops vanish at one end, per logarithmic interval."""
    (t, dt), sizes, distances = gauss(24), [], ratio**2 * np.array([1e-3, 1e-5])
    for distance in distances:
        y, x = _near(end, np.full(len(t), distance))
        radii, area = coordinates.widths(before.repeated(len(t)), y, x).radius(t)
        sums, terms = (part @ (area * dt) for part in _integrands(coordinates, before, y, x, radii))
        size = np.where(abs(sums) > ROUNDING * terms, abs(sums), 0).max(axis=1)
        sizes.append(size * distance / y[0])
    powers = np.log(sizes[1] / sizes[0]) / np.log(distances[1] / distances[0])
    return np.where(np.isfinite(powers), powers, np.inf)


def _vertex_power(theory: Theory, end: str, q: np.ndarray) -> float:
    """The power of y, or of x, with which the vertex goes at that end; at most 2."""
    distances = np.array([1e-10, 1e-12])
    states = FockStates.bare(2).emitting(*_near(end, distances), q.repeat(2))
    sizes = abs(theory.vertex_table(states)).max(axis=(0, 1, 2))
    power = np.log(sizes[1] / sizes[0]) / np.log(distances[1] / distances[0])
    return round(min(float(power), 2.0), 6) if np.isfinite(power) else 0.0


def _refuse(theory: Theory, diverges: np.ndarray, where: str) -> None:
    if diverges.any():
        what = "fermion's self-energy" if diverges[0] else "norm of the one-boson states"
        raise InputError(
            f"--model {theory.model.parameters.model}: the {what} diverges {where}, and "
            "quadrature has no cutoff. Add a regulator: Pauli-Villars partners whose terms "
            "cancel, or a vertex that falls off. With a cutoff, use lcmpi solve."
        )


def checked_model(parameters: Parameters, comm: Comm | None) -> CheckedModel:
    """With rank 0's findings, since nodes may round differently. Collective if `comm` is given."""

    def look() -> CheckedModel:
        return examine(load_model(parameters), parameters.max_bosons or 0)

    if comm is None:
        return look()
    own = on_all(comm, look)
    return CheckedModel(own.model, *comm.bcast((own.parities, own.shape, own.roughness)))
