"""Calls a model's methods on arrays of particles, and checks the form of what they return."""

import inspect
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from lcmpi.errors import InputError
from lcmpi.models.faults import blaming, fault
from lcmpi.models.interface import Couplings, Model, Particles


class Watched(Mapping[str, float]):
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


def energy(
    model: Model, method: str, particles: Particles, couplings: Couplings, size: int
) -> np.ndarray:
    """`fermion_energy` or `boson_energy`, for each of `size` particles."""
    with blaming(model.parameters, method):
        return _numbers(model, method, getattr(model, method)(particles, couplings), size)


def vertex(
    model: Model, particles: Sequence[Particles], couplings: Couplings, size: int
) -> np.ndarray:
    """A row with the vertex for each emission. With helicity, four rows: a real quaternion."""
    more = [couplings] * _takes_couplings(type(model))
    with blaming(model.parameters, "vertex"):
        found: Any = model.vertex(*particles, *more)
    if not model.__structure__.helicity:
        return _numbers(model, "vertex", found, size)[None]
    try:
        (a, b), (c, d) = found
    except (TypeError, ValueError):
        raise fault(model.parameters, "vertex", "must return [[a, b], [c, d]]") from None
    a, b, c, d = (_numbers(model, "vertex", entry, size) for entry in (a, b, c, d))
    for entry, partner in ((d, a.conj()), (c, -b.conj())):
        if not (np.array_equal(entry, partner) or np.allclose(entry, partner, 1e-11, 1e-13)):
            raise fault(
                model.parameters,
                "vertex",
                "must have the form [[a, b], [-b*, a*]], which time reversal gives it. "
                "A common phase changes no result, and may be divided out.",
            )
    return np.array([a.real, b.real, -b.imag, -a.imag], dtype=float)


def derived(model: Model, couplings: Couplings) -> dict[str, float]:
    """The constants that a model reports. One that is not real is NaN, which costs no result."""
    with blaming(model.parameters, "derived"):
        found = dict(model.derived(couplings))
        values = {name: complex(np.asarray(value).item()) for name, value in found.items()}
    if not all(name and isinstance(name, str) for name in values):
        raise fault(model.parameters, "derived", "must name each number with a string")
    return {name: math.nan if value.imag else value.real for name, value in values.items()}


def asymmetry(model: Model, method: str) -> InputError:
    return fault(
        model.parameters,
        method,
        "changes under a rotation or reflection of the transverse plane. "
        "Run it with --symmetry none.",
    )


def _numbers(model: Model, method: str, found: Any, size: int) -> np.ndarray:
    values, real = np.asarray(found), method != "vertex"
    usable = values.shape in ((), (size,)) and values.dtype.kind in ("iuf" if real else "iufc")
    if not (usable and np.isfinite(values).all()):
        number = "real number" if real else "number"
        raise fault(model.parameters, method, f"must return one finite {number} for each particle")
    return np.broadcast_to(values, (size,))


@cache
def _takes_couplings(kind: type[Model]) -> bool:
    try:
        argument = inspect.signature(kind.vertex).parameters.get("couplings")
    except (TypeError, ValueError):
        return False
    return argument is not None and argument.default is argument.empty
