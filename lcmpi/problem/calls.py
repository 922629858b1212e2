"""The one way to call a model: makes the particles that it sees, and checks what it returns."""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from lcmpi.errors import InputError
from lcmpi.problem.faults import NotBySector, blaming, fault
from lcmpi.problem.interface import Model
from lcmpi.problem.particles import Couplings, Particles
from lcmpi.problem.sectors import by_sector
from lcmpi.runtime.types import ArrayLike

# A value for each particle, or one for them all, or a function that finds either if it is needed.
Values = ArrayLike | Callable[[], ArrayLike]


def particles(
    x: np.ndarray,
    px: Values,
    py: Values,
    mass2: Values,
    species: Values = 0,
    polarisation: Values = 0,
    **shared: Any,
) -> Particles:
    """Particles at the fractions x. `shared` are the keywords of `Particles`, such as `sector`."""
    given: dict[str, Values] = {"x": x, "px": px, "py": py, "mass2": mass2, "species": species}
    given["polarisation"] = polarisation

    def read(name: str) -> np.ndarray:
        values = given[name]
        values = np.asarray(values() if callable(values) else values, float, order="C")
        # `Particles` makes what it gets read-only, which must not reach the caller's own array.
        return values.view() if values.shape == (len(x),) else np.full(len(x), values)

    return Particles(read, **shared)


def bosons(
    model: Model, y: np.ndarray, qx: Values, qy: Values, index: Values, **shared: Any
) -> Particles:
    """Bosons at the fractions y. `index` says what each is, as its place in `species_of(model)`."""

    def own(part: int) -> np.ndarray:
        places = np.asarray(index() if callable(index) else index)
        return np.divmod(places, model.__structure__.polarisations)[part]

    def mass2() -> np.ndarray:
        return np.array([species.mass2 for species in model.species()])[own(0)]

    return particles(y, qx, qy, mass2, partial(own, 0), partial(own, 1), **shared)


def was_read(names: set[str], *seen: Particles) -> bool:
    """Whether a model has looked at any of these arrays, in any of these particles."""
    return any(vars(each).keys() & names for each in seen)


def is_transverse(*seen: Particles) -> bool:
    """Whether a model has looked at a transverse momentum of any of these particles."""
    return was_read({"px", "py", "pperp2"}, *seen)


def energy(
    model: Model, method: str, particles: Particles, couplings: Couplings, size: int
) -> np.ndarray:
    """`fermion_energy` or `boson_energy` for each of `size` particles, at their own couplings."""
    with blaming(model.parameters, method):
        found = getattr(model, method)(particles, particles.own(couplings))
        return numbers(model, method, found, size)


def vertex(
    model: Model,
    particles: Sequence[Particles],
    couplings: Couplings,
    size: int,
    read: set[str] | None = None,
) -> np.ndarray:
    """A row with the vertex for each emission. With helicity, four rows: a real quaternion.

    The names of the couplings that the vertex looks at are added to `read`.
    """
    matrix = vertex_matrix(model, particles, couplings, size, read)
    if not model.__structure__.helicity:
        return matrix[0]
    a, b = matrix[0]
    return np.array([a.real, b.real, -b.imag, -a.imag])


def vertex_matrix(
    model: Model,
    particles: Sequence[Particles],
    couplings: Couplings,
    size: int,
    read: set[str] | None = None,
) -> np.ndarray:
    """The same by the new helicity, the old one and the emission. Without spin it is 1 by 1.

    For a vector boson it is the part of the current along the boson's `polarisation`. That is taken
    in the boson's rest frame, so that a boost changes no vertex.
    """
    if not model.__structure__.vector_bosons:
        return _checked(model, _called(model, particles, couplings, read), size)
    boson, found = particles[2], current(model, particles, couplings, size, read)
    plus, minus, x, y = boosted(found, -boson.px / boson.x, -boson.py / boson.x)
    to_rest = np.sqrt(boson.mass2) / boson.x  # along z; it also lessens how far t and z cancel
    plus, minus = plus * to_rest, minus / to_rest
    along = np.choose(boson.polarisation, [x, y, (plus + minus) / 2, (plus - minus) / 2])
    return np.ascontiguousarray(along)


def current(
    model: Model,
    particles: Sequence[Particles],
    couplings: Couplings,
    size: int,
    read: set[str] | None = None,
) -> np.ndarray:
    """J+, J-, Jx and Jy of a model with vector bosons. Each is shaped as a `vertex_matrix`."""
    found = _called(model, particles, couplings, read)
    try:
        plus, minus, x, y = found
    except (TypeError, ValueError):
        problem = "must return the current [J_plus, J_minus, J_x, J_y], as vector_bosons=True"
        raise fault(model.parameters, "vertex", problem) from None
    parts = [_checked(model, part, size) for part in (plus, minus, x, y)]
    is_whole = isinstance(found, np.ndarray) and found.shape == (4, *parts[0].shape)
    return found if is_whole and found.dtype == parts[0].dtype else np.array(parts)


def boosted(current: np.ndarray, vx: np.ndarray | float, vy: np.ndarray | float) -> np.ndarray:
    """A current after the transverse boost that adds x v to every particle's momentum."""
    plus, minus, x, y = current
    minus = minus + 2 * (vx * x + vy * y) + (vx**2 + vy**2) * plus
    return np.array([plus, minus, x + vx * plus, y + vy * plus])


def _called(
    model: Model, particles: Sequence[Particles], couplings: Couplings, read: set[str] | None
) -> Any:
    """Whatever a model's vertex returns."""
    more = []
    if takes(type(model).vertex, "couplings"):
        noted = set() if read is None else read
        more.append(_AtVertex(model, couplings, particles[0], noted))
    with blaming(model.parameters, "vertex"):
        return model.vertex(*particles, *more)


def _checked(model: Model, found: Any, size: int) -> np.ndarray:
    """A vertex, or one part of a current, as a `vertex_matrix`."""
    if not model.__structure__.helicity:
        return numbers(model, "vertex", found, size)[None, None]
    matrix = _two_by_two(model, found, size)
    if type(model).__module__.startswith("lcmpi.models."):  # a test has checked its form
        return matrix
    (a, b), (c, d) = matrix
    for entry, partner in ((d, a.conj()), (c, -1 * b.conj())):
        is_equal = (entry.view(float) == partner.view(float)).all()
        if not (is_equal or np.allclose(entry, partner, 1e-11, 1e-13)):
            raise fault(
                model.parameters,
                "vertex",
                "must have the form [[a, b], [-b*, a*]], which time reversal gives it. "
                "A common phase changes no result, and may be divided out.",
            )
    return matrix


def _two_by_two(model: Model, found: Any, size: int) -> np.ndarray:
    """What a vertex with helicity has returned, as one array of finite complex numbers."""
    if isinstance(found, np.ndarray) and found.shape == (2, 2, size) and found.dtype == complex:
        matrix = np.ascontiguousarray(found)
        if np.isfinite(np.vdot(matrix, matrix)):  # much the quickest way to look at them all
            return matrix
    try:
        (a, b), (c, d) = found
    except (TypeError, ValueError):
        raise fault(model.parameters, "vertex", "must return [[a, b], [c, d]]") from None
    entries = [numbers(model, "vertex", entry, size) for entry in (a, b, c, d)]
    return np.array(entries, complex).reshape(2, 2, size)


def derived(model: Model, couplings: Couplings) -> dict[str, float]:
    """The constants that a model reports. One that is not real is NaN, which costs no result."""
    with blaming(model.parameters, "derived"):
        found = dict(model.derived(couplings))
        values = {name: complex(np.asarray(value).item()) for name, value in found.items()}
    if not all(name and isinstance(name, str) for name in values):
        raise fault(model.parameters, "derived", "must name each number with a string")
    return {name: math.nan if value.imag else value.real for name, value in values.items()}


def bare_mass(model: Model) -> str | None:
    """The name of the coupling that is fitted to the eigenvalue."""
    return next((c.coupling for c in model.conditions() if c.observable == "M2"), None)


def asymmetry(model: Model, method: str) -> InputError:
    return fault(
        model.parameters,
        method,
        "changes under a rotation or reflection of the transverse plane. "
        "Run it with --symmetry none.",
    )


def numbers(model: Model, method: str, found: Any, size: int) -> np.ndarray:
    """What a method has returned, as one number for each particle. Only a vertex's is complex."""
    values, real = np.asarray(found), method != "vertex"
    usable = values.shape in ((), (size,)) and values.dtype.kind in ("iuf" if real else "iufc")
    if not (usable and np.isfinite(values).all()):
        number = "real number" if real else "number"
        raise fault(model.parameters, method, f"must return one finite {number} for each particle")
    return values if values.shape else np.full(size, values)


@cache
def takes(function: Callable[..., Any], name: str) -> bool:
    """Whether a function must be given an argument of this name."""
    try:
        argument = inspect.signature(function).parameters.get(name)
    except (TypeError, ValueError):
        return False
    return argument is not None and argument.default is argument.empty


class _Watched(Mapping[str, float]):
    """Couplings that note in `read` which of them have been looked at."""

    def __init__(self, couplings: Couplings, read: set[str]) -> None:
        self._couplings, self._read = couplings, read

    def __getitem__(self, name: str) -> float:
        value = self._couplings[name]
        self._read.add(name)
        return value

    def __iter__(self) -> Iterator[str]:
        return iter(self._couplings)

    def __len__(self) -> int:
        return len(self._couplings)


class _AtVertex(_Watched):
    """The couplings of the sector that emits. The bare mass belongs to a leg, and not to them."""

    def __init__(
        self, model: Model, couplings: Couplings, before: Particles, read: set[str]
    ) -> None:
        self._model, self._all = model, by_sector(couplings)
        super().__init__(before.own(self._all), read)

    def of(self, sector: int) -> Couplings:
        return _Watched(self._all.of(sector), self._read)

    def __getitem__(self, name: str) -> float:
        if self._all.higher and name == bare_mass(self._model):
            raise NotBySector(
                f'reads couplings["{name}"], but with --sector-dependent each leg has the {name} '
                f'of its own sector. Write before.own(couplings)["{name}"] for the fermion that '
                f'emits, and after.own(couplings)["{name}"] for the one that is left.'
            )
        return super().__getitem__(name)
