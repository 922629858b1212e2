"""What a model must say: its bosons, diagonal, vertex and fit conditions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from lcmpi.errors import InputError
from lcmpi.parameters import COMMON, Parameters

Couplings = Mapping[str, float]
FITTABLE = ("M2", "phi2", "nB", "Z")


@dataclass(frozen=True)
class Species:
    """A kind of boson. `coupling` multiplies g; only physical ones count in nB, phi2 and fB."""

    mass2: float
    coupling: complex = 1.0
    physical: bool = True


@dataclass(frozen=True)
class Condition:
    """Fit `coupling`, from `start`, so that `observable` (M2, phi2, nB or Z) equals `target`.

    `shift` says that the coupling only adds a constant to H, so that its fit needs no solve.
    """

    coupling: str
    start: float
    observable: str
    target: float
    shift: bool = False


class Particles:
    """Read-only arrays that describe many particles at once. Each is computed when first read."""

    def __init__(self, read: Callable[[str], np.ndarray]) -> None:
        self._read = read

    @cached_property
    def x(self) -> np.ndarray:
        """The fraction of the total longitudinal momentum."""
        return _frozen(self._read("x"))

    @cached_property
    def px(self) -> np.ndarray:
        """The first component of transverse momentum."""
        return _frozen(self._read("px"))

    @cached_property
    def py(self) -> np.ndarray:
        """The second component of transverse momentum."""
        return _frozen(self._read("py"))

    @cached_property
    def mass2(self) -> np.ndarray:
        """The mass squared; for the fermion, the parameter M2."""
        return _frozen(self._read("mass2"))

    @cached_property
    def pperp2(self) -> np.ndarray:
        """The square of transverse momentum."""
        return _frozen(self.px**2 + self.py**2)

    @cached_property
    def free_energy(self) -> np.ndarray:
        """(m^2 + p_perp^2) / x."""
        return _frozen((self.mass2 + self.pperp2) / self.x)


def _frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


class Model(ABC):
    """One fermion that emits and absorbs bosons. Methods take and return whole arrays.

    Two keywords of the class statement are inherited: `refuses` names the common parameters that
    mean nothing to the model, and `default_g` is the g in use unless g or phi2 is given.
    """

    __refuses__: ClassVar[tuple[str, ...]] = ()
    __default_g__: ClassVar[float | None] = None

    def __init_subclass__(cls, **keywords: Any) -> None:
        refuses = keywords.pop("refuses", cls.__refuses__)
        cls.__refuses__ = (refuses,) if isinstance(refuses, str) else tuple(refuses)
        cls.__default_g__ = keywords.pop("default_g", cls.__default_g__)
        if unknown := set(cls.__refuses__) - (COMMON.keys() - {"K", "Nperp", "model"}):
            raise InputError(
                f"{cls.__name__} refuses {unknown.pop()}, which is no optional parameter"
            )
        super().__init_subclass__(**keywords)
        if not cls.__module__.startswith("lcmpi."):
            from lcmpi.models.sources import note_definition

            note_definition(cls)

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters

    def species(self) -> Sequence[Species]:
        """The bosons. The default is the physical one and one Pauli-Villars partner."""
        return [Species(1.0), Species(self.parameters.mu1sq, coupling=1j, physical=False)]

    @abstractmethod
    def fermion_energy(self, fermion: Particles, couplings: Couplings) -> np.ndarray:
        """The fermion's part of the diagonal."""

    def boson_energy(self, boson: Particles, couplings: Couplings) -> np.ndarray:
        """Each boson's part of the diagonal."""
        return boson.free_energy

    @abstractmethod
    def vertex(self, before: Particles, after: Particles, boson: Particles) -> np.ndarray:
        """The factor for the fermion `before` to become `after` by emitting `boson`.

        Absorption has the same factor. g, the species' coupling, the quadrature weight and the
        normalisation of the states are applied for you.
        """

    @abstractmethod
    def conditions(self) -> Sequence[Condition]:
        """One condition for each coupling, g included."""

    def derived(self, couplings: Couplings) -> Couplings:
        """Further constants to report beside the fitted ones."""
        return {}
