"""A model's energies and vertex, on many Fock states with any momenta.

An array's last axis runs over the states. An amplitude is indexed by each boson's species, then by
the fermion's *component* (kind and helicity), then by state. The factors i and sqrt(C) of
Pauli-Villars particles are taken out of it, so that only signs and the weights C are left.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from lcmpi.models import calls
from lcmpi.models.faults import fault
from lcmpi.models.interface import Couplings, Model, Particles

COMPLEX_MASS = "That makes the mass complex, which quadrature does not follow; use lcmpi solve."
# The steps in y, and what may lie between them. No rule could resolve a state so near threshold.
THRESHOLD_STEPS, THRESHOLD_MARGIN = 4000, 1e-5


class Momenta(NamedTuple):
    """Those of one particle in each state. The transverse one is px + i py."""

    x: np.ndarray
    p: np.ndarray


@dataclass(frozen=True)
class FockStates:
    """Fock states with the same number of bosons, and no total transverse momentum."""

    x: np.ndarray  # the fermion's; 1 less the bosons' would lose its digits near 0
    bosons: tuple[Momenta, ...] = ()

    @classmethod
    def bare(cls, count: int = 1) -> "FockStates":
        return cls(np.ones(count))

    @classmethod
    def joined(cls, parts: Sequence["FockStates"]) -> "FockStates":
        columns = zip(*(part.bosons for part in parts), strict=True)
        bosons = (Momenta(*map(np.concatenate, zip(*each, strict=True))) for each in columns)
        return cls(np.concatenate([part.x for part in parts]), tuple(bosons))

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, chosen: slice | np.ndarray) -> "FockStates":
        return FockStates(
            self.x[chosen], tuple(Momenta(y[chosen], q[chosen]) for y, q in self.bosons)
        )

    @property
    def fermion(self) -> Momenta:
        return Momenta(self.x, -sum((q for _, q in self.bosons), np.zeros(len(self), complex)))

    def repeated(self, times: int) -> "FockStates":
        return self[np.arange(len(self)).repeat(times)]

    def keeping(self, *kept: int) -> "FockStates":
        """With these bosons in this order, after the fermion has absorbed the others."""
        x = self.x + sum(y for i, (y, _) in enumerate(self.bosons) if i not in kept)
        return FockStates(x, tuple(self.bosons[i] for i in kept))

    def without(self, boson: int) -> "FockStates":
        return self.keeping(*(i for i in range(len(self.bosons)) if i != boson))

    def emitting(self, share: np.ndarray, rest: np.ndarray, q: np.ndarray) -> "FockStates":
        """With one more boson, which takes this `share` of the fermion's x and leaves `rest`."""
        return FockStates(self.x * rest, (*self.bosons, Momenta(self.x * share, q + 0j)))

    def turned(self, phase: np.ndarray | complex) -> "FockStates":
        return FockStates(self.x, tuple(Momenta(y, phase * q) for y, q in self.bosons))

    def moving(self, P: float) -> "FockStates":
        """The intrinsic momenta of these states if their total is P, along the first axis."""
        return FockStates(self.x, tuple(Momenta(y, q - y * P) for y, q in self.bosons))


class Theory:
    """A model at fixed couplings.

    `parities` says by species how the vertex behaves in a mirror, and is None if the model has no
    mirror symmetry. An odd boson's vertex is divided by i, which changes no result. Every mirror
    image is then a complex conjugate, so half of the angles suffice, and the unknowns are real.
    """

    def __init__(self, model: Model, couplings: Couplings, parities: Sequence[int] | None) -> None:
        self.model, self.couplings, structure = model, couplings, model.__structure__
        self.species = list(model.species())
        self.kinds, self.helicities = structure.kinds, 1 + structure.helicity
        self.components = structure.components
        self.has_mirror = parities is not None
        self.parities = np.array(parities or [1] * len(self.species))
        self.signs = np.repeat(np.array(structure.fermion_signs, float), self.helicities)
        self.helicity = np.tile(np.arange(self.helicities), self.kinds)  # 0 is up, and 1 down
        self.weights = np.array([(complex(kind.coupling) ** 2).real for kind in self.species])
        self.physical = np.array([kind.physical for kind in self.species], bool)
        self.bare_energies = self.fermion_energy(FockStates.bare().fermion)[:, 0]

    def fermion_energy(self, fermion: Momenta) -> np.ndarray:
        """By kind."""
        view = _View(fermion, self.model.parameters.M2)
        return np.array([self._energy("fermion_energy", view, kind) for kind in range(self.kinds)])

    def boson_energy(self, boson: Momenta) -> np.ndarray:
        """By species."""
        views = (_View(boson, kind.mass2) for kind in self.species)
        return np.array([self._energy("boson_energy", view, 0) for view in views])

    def energy(self, states: FockStates) -> np.ndarray:
        """The diagonal of H, indexed as an amplitude is."""
        total = self.fermion_energy(states.fermion).repeat(self.helicities, axis=0)
        for boson in reversed(states.bosons):
            total = total + np.expand_dims(self.boson_energy(boson), tuple(range(1, total.ndim)))
        return total

    def threshold(self, bosons: int) -> float:
        """The least energy of a state with so many bosons, which then share their momentum."""
        y = np.sin(np.pi / 2 * (np.arange(THRESHOLD_STEPS) + 0.5) / THRESHOLD_STEPS) ** 2
        fermion = self.fermion_energy(Momenta(y[::-1], 0j * y)).min(axis=0)
        boson = self.boson_energy(Momenta(y / bosons, 0j * y)).min(axis=0)
        least = float((fermion + bosons * boson).min())
        return least - THRESHOLD_MARGIN * max(1, abs(least))

    def vertex(self, states: FockStates, boson: int) -> np.ndarray:
        """g V for emitting this boson, by its species, the new component and the old one.

        The first axis has length 1 if the species does not matter. Absorption is the adjoint.
        """
        M2 = self.model.parameters.M2
        before, after = _View(states.without(boson).fermion, M2), _View(states.fermion, M2)
        found = []
        for kind, parity in zip(self.species, self.parities, strict=True):
            emitted = _View(states.bosons[boson], kind.mass2)
            factor = self.couplings["g"] * (1 if parity > 0 else -1j)
            found.append(factor * self._matrix(before, after, emitted))
            if len(found) == 1 and not emitted.mass_was_read and np.ptp(self.parities) == 0:
                break
        return np.array(found) if len(found) > 1 else found[0][None]

    def emit(self, states: FockStates, boson: int, amplitude: np.ndarray) -> np.ndarray:
        """The emission of one boson, applied to the amplitude of the states without it."""
        signed = amplitude * self.signs[:, None]
        emitted = np.einsum("sabn,...bn->s...an", self.vertex(states, boson), signed)
        emitted = np.broadcast_to(emitted, (len(self.species), *emitted.shape[1:]))
        return np.moveaxis(emitted, 0, boson - len(states.bosons) - 2)

    def absorb(self, vertex: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
        """The absorption of the last boson, summed over its species but not over its momenta."""
        signed = amplitude * np.outer(self.weights, self.signs)[:, :, None]
        if len(vertex) == 1:
            signed = signed.sum(axis=-3, keepdims=True)
        return np.einsum("sban,...sbn->...an", vertex.conj(), signed)

    def time_reversed(self, amplitude: np.ndarray) -> np.ndarray:
        """With helicity this is the other member of a doublet, and doing it twice gives -1."""
        found = amplitude.conj() * over_species(self.parities, amplitude.ndim - 2)[..., None, None]
        if self.helicities == 1:
            return found
        return found[..., np.arange(self.components) ^ 1, :] * (2 * self.helicity - 1)[:, None]

    def metric(self, bosons: int) -> np.ndarray:
        """What turns |amplitude|^2 into a probability, by species and component."""
        signed = over_species(self.weights, bosons)[..., None] * self.signs
        return signed if self.model.__structure__.indefinite_metric else abs(signed)

    def fold(self, integrand: np.ndarray) -> np.ndarray:
        """The mean of an integrand and its mirror image, if half of the angles were left out."""
        return integrand.real if self.has_mirror else integrand

    @property
    def dtype(self) -> np.dtype:
        """That of the unknowns."""
        return np.dtype(float if self.has_mirror else complex)

    def _energy(self, method: str, view: "_View", kind: int) -> np.ndarray:
        if not view.size:  # a rank with no share of the states; a model need not allow for that
            return np.empty(0)
        return calls.energy(self.model, method, view.of_kind(kind), self.couplings, view.size)

    def _matrix(self, before: "_View", after: "_View", boson: "_View") -> np.ndarray:
        kinds, helicities, size = self.kinds, self.helicities, boson.size
        shape = kinds, helicities, kinds, helicities, size
        matrix = np.empty(shape, complex if helicities == 2 else float)
        for new, old in product(range(kinds), repeat=2) if size else ():
            particles = before.of_kind(old), after.of_kind(new), boson.of_kind(0)
            parts, block = calls.vertex(self.model, particles, self.couplings, size), matrix[new]
            if helicities == 2:  # the quaternion is s + vx i sigma_y - vy i sigma_x - p i sigma_z
                s, vx, vy, p = parts
                block.real[:, old], block.imag[:, old] = [[s, vx], [-vx, s]], [[-p, -vy], [-vy, p]]
            else:
                block[0, old, 0] = real_vertex(self.model, parts[0])
        return matrix.reshape(self.components, self.components, size)


def runs(*arrays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of equal entries starts, and its length. Product rules have long ones."""
    is_new = np.ones(len(arrays[0]), bool)
    is_new[1:] = np.any([each[1:] != each[:-1] for each in arrays], axis=0)
    (starts,) = np.nonzero(is_new)
    return starts, np.diff(starts, append=len(is_new))


def over_species(factors: np.ndarray, bosons: int) -> np.ndarray:
    """The product of each boson's factor, by the species of them all."""
    return reduce(np.multiply.outer, [factors] * bosons, np.ones(()))


def real_vertex(model: Model, values: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(values) and (abs(values.imag) > 1e-14 * abs(values.real)).any():
        raise fault(model.parameters, "vertex", f"is complex. {COMPLEX_MASS}")
    return values.real


class _View:
    """Momenta as the `Particles` that a model reads."""

    def __init__(self, momenta: Momenta, mass2: float) -> None:
        self.size, self.mass_was_read = len(momenta.x), False
        self._mass2 = mass2
        self._arrays = {"x": momenta.x, "px": momenta.p.real, "py": momenta.p.imag}

    def of_kind(self, kind: int) -> Particles:
        return Particles(self._read, kind)

    def _read(self, name: str) -> np.ndarray:
        if name != "mass2":
            return self._arrays[name].copy()
        self.mass_was_read = True
        return np.full(self.size, self._mass2)
