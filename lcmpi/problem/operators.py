"""Evaluates the operators of a table on particles. The grid and quadrature supply the weights."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from lcmpi.problem import calls
from lcmpi.problem.faults import NotBySector, explained
from lcmpi.problem.interface import Model, Species, Structure
from lcmpi.problem.observable import OneBody
from lcmpi.problem.parameters import Parameters
from lcmpi.problem.particles import Couplings, Particles
from lcmpi.problem.table import Table
from lcmpi.runtime.types import Comm

# A state is summed for all its images under a symmetry. This gives those of momenta px + i py.
Images = Callable[[np.ndarray], Iterator[np.ndarray]]

MOMENTA = ("x", "px", "py", "pperp2")
MIXES = (
    "mixes the particles that it is given: the value for one depends on the others. Look for a "
    "sum, norm, mean or max over a whole array; |p_perp| is np.sqrt(particle.pperp2)."
)
CANCELLED = 1e-14  # a mean over images that is this small beside its terms is rounding


def as_given(momenta: np.ndarray) -> Iterator[np.ndarray]:
    """The `Images` of a state that stands for itself alone."""
    yield momenta


class Operators:
    """The values of a table's operators, whose `names` are the first axis of every result.

    One that raises an error, mixes its particles or gives anything but real numbers is NaN, and
    `failures` says why. `read` has those of the MOMENTA that any of them has looked at.
    Those of a model need the `model`, and the `couplings` as `sectors.as_observed` gives them.
    """

    def __init__(
        self,
        table: Table,
        parameters: Parameters,
        structure: Structure,
        species: list[Species] | tuple[Species, ...],
        model: Model | None = None,
        couplings: Couplings | None = None,
    ) -> None:
        self._table = {name: each for name, each in table.items() if each.is_operator}
        self.names, self.failures = [*self._table], dict[str, str]()
        self.read: set[str] = set()
        self._M2, self._structure, self._species = parameters.M2, structure, species
        self._model, self._couplings = model, couplings or {}

    @classmethod
    def of(cls, table: Table, model: Model, couplings: Couplings) -> "Operators":
        species = list(model.species())
        return cls(table, model.parameters, model.__structure__, species, model, couplings)

    @property
    def takes_couplings(self) -> bool:
        functions = (f for each in self._table.values() for f in (each.of_fermion, each.of_bosons))
        return any(calls.takes(function, "couplings") for function in functions if function)

    def on_fermions(self, x: np.ndarray, p: np.ndarray, sector: int, images: Images) -> np.ndarray:
        """By operator, the fermion's component (kind, then helicity) and state."""
        helicities = (0.5, -0.5) if self._structure.helicity else (0.0,)
        physical = self._structure.physical
        shared = [
            {"mass2": self._M2, "kind": kind, "helicity": helicity, "physical": physical[kind]}
            for kind, helicity in product(range(self._structure.kinds), helicities)
        ]
        return self._values("of_fermion", x, p, sector, shared, images)

    def on_bosons(self, y: np.ndarray, q: np.ndarray, sector: int, images: Images) -> np.ndarray:
        """By operator, species and boson."""
        shared = [
            {"mass2": each.mass2, "species": i, "physical": each.physical}
            for i, each in enumerate(self._species)
        ]
        return self._values("of_bosons", y, q, sector, shared, images)

    def failures_on_all(self, comm: Comm) -> dict[str, str]:
        """Those that any rank has met. Collective."""
        return {name: why for each in comm.allgather(self.failures) for name, why in each.items()}

    def _values(
        self,
        part: str,
        x: np.ndarray,
        p: np.ndarray,
        sector: int,
        shared: list[dict[str, Any]],
        images: Images,
    ) -> np.ndarray:
        values = np.zeros((len(self.names), len(shared), len(x)))
        for row, name in zip(values, self.names, strict=True):
            if not ((function := getattr(self._table[name], part)) and len(x)):
                continue
            for out, keywords in zip(row, shared, strict=True):
                at = partial(self._at, name, function, keywords | {"sector": sector})
                out[:], read = at(x, p)
                self.read |= read
                if read and not self._table[name].is_built_in and _is_mixed(at, x, p, out):
                    self.failures.setdefault(name, MIXES)
                    out[:] = np.nan
                elif read & {"px", "py"}:  # so it may depend on their direction
                    turned = np.array([at(x, each)[0] for each in images(p)])
                    out[:] = turned.mean(axis=0)
                    out[abs(out) < CANCELLED * abs(turned).max(axis=0)] = 0
        return values

    def _at(
        self, name: str, function: OneBody, shared: dict[str, Any], x: np.ndarray, p: np.ndarray
    ) -> tuple[np.ndarray, set[str]]:
        """The values for these particles, and which of their MOMENTA the function has read."""
        particles = calls.particles(x, p.real, p.imag, **shared)
        values = self._value(name, function, particles, len(x))
        return values, {each for each in MOMENTA if calls.was_read({each}, particles)}

    def _value(self, name: str, function: OneBody, particles: Particles, size: int) -> np.ndarray:
        offered = {"couplings": particles.own(self._couplings), "model": self._model}
        wanted = {key: value for key, value in offered.items() if calls.takes(function, key)}
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(function(particles, **wanted))
        except NotBySector as error:
            self.failures[name] = str(error)
        except Exception as error:
            self.failures[name] = f"failed with {explained(error)}"
        else:
            is_real = values.dtype.kind in "biuf" and np.isfinite(values).all()
            if is_real and values.shape in ((), (size,)):
                return np.broadcast_to(values, (size,)).astype(float)
            where = ", and an antifermion has a negative x" if (particles.x < 0).any() else ""
            self.failures[name] = f"must return one finite real number for each particle{where}"
        return np.full(size, np.nan)


def _is_mixed(
    at: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, set[str]]],
    x: np.ndarray,
    p: np.ndarray,
    together: np.ndarray,
) -> bool:
    """Whether a few particles get other values by themselves than they got `together` with all."""
    largest, middle = int(np.argmax(abs(together))), len(x) // 2
    for few in ([0], [len(x) - 1], [largest], np.arange(middle, min(middle + 8, len(x)))):
        # Rounding, or a quadrature that adapts to the whole array, must not count as a difference.
        if not np.allclose(at(x[few], p[few])[0], together[few], rtol=1e-6, atol=1e-12):
            return True
    return False


def formula_failures(table: Table, known: Mapping[str, float]) -> dict[str, str]:
    """Why each of a user's formulas that has no value among the `known` numbers has none."""
    failures = {}
    for name, each in table.items():
        if not each.formula or each.is_built_in or math.isfinite(known.get(name, math.nan)):
            continue
        if lacking := sorted(n for n in each.inputs if not math.isfinite(known.get(n, math.nan))):
            failures[name] = f"needs {', '.join(lacking)}, which has none"
            continue
        try:
            with np.errstate(all="ignore"):
                value = float(each.formula(dict(known)))
        except Exception as error:
            failures[name] = f"failed with {explained(error)}"
        else:
            where = "within the errors of its inputs" if math.isfinite(value) else "in this state"
            failures[name] = f"is a formula that is not a finite number {where}"
    return failures


def no_value(name: str, failure: str) -> str:
    """The warning for an observable that is left out."""
    return f"the observable {name} has no value, since it {failure}"
