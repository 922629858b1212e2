"""Calls every part of a model on fixed samples, and condenses the values that it returns."""

import itertools
import math
import numbers
import warnings
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lcmpi.errors import InputError
from lcmpi.problem import calls
from lcmpi.problem.faults import blaming
from lcmpi.problem.interface import Model
from lcmpi.problem.loading.problem import start_couplings
from lcmpi.problem.loading.samples import (
    SIZE,
    Sample,
    SampleMomenta,
    evenly_spread,
    pair_sample,
    sample,
)
from lcmpi.problem.observable import Observable
from lcmpi.problem.operators import Operators
from lcmpi.problem.parameters import has_pairs, is_sector_dependent
from lcmpi.problem.particles import Couplings, Particles
from lcmpi.problem.sectors import SectorCouplings
from lcmpi.problem.table import declared, formulas, soft_emissions, table_of
from lcmpi.runtime.types import ArrayLike

ROUNDING = 1e-10  # of `Summary.size`
MOST_BOSONS = 12
COUPLING_SCALES = (0.3, 2.0, 100.0)  # the sets of couplings lie about these, beside the fit's start
FORMULA_SCALES = (0.01, 0.3, 1.0, 3.0, 100.0, -0.03, -3.0)  # and so do the inputs of a formula

Leg = Callable[[int], Particles]  # gives so many of a sample's particles
NamedValues = Iterator[tuple[str, ArrayLike]]  # a name may come many times


class Summary(NamedTuple):
    """Many values in three numbers.

    Each value counts by its arcsinh, so that a huge one does not hide the others.
    """

    length: int
    weighted_sum: float  # with weights that differ, so that changes do not cancel
    size: float  # the root of the sum of squares, which is how rounding errors add

    @classmethod
    def of(cls, pieces: Iterable[ArrayLike]) -> "Summary":
        values = np.concatenate([np.ravel(piece) for piece in pieces], dtype=complex).view(float)
        terms = np.arcsinh(values[np.isfinite(values)])
        weights = 1 + evenly_spread(0, len(terms), rows=1)[0]
        return cls(len(terms), float(np.sum(weights * terms)), math.sqrt(np.sum(terms**2)))

    def agrees_with(self, other: "Summary") -> bool:
        room = ROUNDING * max(self.size, other.size)
        return self.length == other.length and abs(self.weighted_sum - other.weighted_sum) <= room


Fingerprint = dict[str, Summary]  # by the part of the model, such as "vertex"


def fingerprint(model: Model) -> Fingerprint:
    """A model may well fail on extreme particles. It then gives fewer values, and no error."""
    pieces = defaultdict(list)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        parts = _declarations(model), _hamiltonian(model), _derived(model), _observables(model)
        for name, values in itertools.chain(*parts):
            pieces[name].append(values)
        return {name: Summary.of(values) for name, values in pieces.items()}


def differing(one: Fingerprint, other: Fingerprint) -> list[str]:
    """The parts of a model that only one of these has, or in which they disagree."""
    return [
        name
        for name in one | other
        if not (name in one and name in other and one[name].agrees_with(other[name]))
    ]


def _declarations(model: Model) -> NamedValues:
    yield from _fields("the class's keywords", model.__structure__)
    for place, species in enumerate(model.species()):
        yield from _fields(f"species {place}", species)
        yield f"species {place}", [species.parity, model.cutoff_mass2(species)]
    for condition in model.conditions():
        yield from _fields(f"the condition on {condition.coupling}", condition)


def _fields(name: str, record: Any) -> NamedValues:
    """Those at their defaults are left out, so that a later release may add more."""
    for field, value in vars(record).items():
        if value == getattr(type(record), field, None):
            continue
        if isinstance(value, numbers.Number):
            yield f"{field} of {name}", np.array(value, complex)
        else:
            yield f"{field} = {value} of {name}", 0


def _hamiltonian(model: Model) -> NamedValues:
    structure, samples = model.__structure__, itertools.count()
    kinds, all_species = range(structure.kinds), range(len(model.species()))
    call_vertex = calls.current if structure.vector_bosons else calls.vertex_matrix

    def fermions(momenta: SampleMomenta, kind: int, sector: int, size: int) -> Particles:
        x, p = momenta.first(size)
        return calls.particles(x, p.real, p.imag, model.parameters.M2, kind=kind, sector=sector)

    def bosons(momenta: SampleMomenta, species: int, sector: int, size: int) -> Particles:
        y, q = momenta.first(size)
        index = species * structure.polarisations + np.arange(size) % structure.polarisations
        return calls.bosons(model, y, q.real, q.imag, index, sector=sector)

    def energy(method: str, leg: Leg, couplings: Couplings) -> np.ndarray:
        return _most_values(lambda size: calls.energy(model, method, leg(size), couplings, size))

    def vertex(legs: list[Leg], couplings: Couplings) -> np.ndarray:
        return _most_values(
            lambda size: call_vertex(model, [leg(size) for leg in legs], couplings, size)
        )

    for couplings, sector in itertools.product(_coupling_sets(model), range(_most_bosons(model))):
        for old, new, species in itertools.product(kinds, kinds, all_species):
            emissions = sample(next(samples), model.parameters, sector)
            before = partial(fermions, emissions.before, old, sector)
            after = partial(fermions, emissions.after, new, sector + 1)
            boson = partial(bosons, emissions.boson, species, sector + 1)
            yield "vertex", vertex([before, after, boson], couplings)
            yield "fermion_energy", energy("fermion_energy", after, couplings)
            if not sector:
                yield "fermion_energy", energy("fermion_energy", before, couplings)
            if old == new == 0:
                yield "boson_energy", energy("boson_energy", boson, couplings)
            if sector == 1 and has_pairs(model.parameters):
                first, line, second = pair_sample(next(samples), model.parameters)
                before, after = partial(fermions, first, old, 1), partial(fermions, line, new, 2)
                yield "fermion_energy", energy("fermion_energy", after, couplings)
                if not structure.helicity:  # the vertices of a spinless source take |x|
                    after = partial(fermions, SampleMomenta(abs(line.x), line.p), new, 2)
                boson = partial(bosons, second, species, 2)
                yield "vertex", vertex([before, after, boson], couplings)


def _derived(model: Model) -> NamedValues:
    for couplings in _coupling_sets(model):
        with suppress(InputError):
            for name, value in calls.derived(model, couplings).items():
                yield f"the derived {name}", value


def _observables(model: Model) -> NamedValues:
    for name, observable in _users_observables(type(model)).items():
        title = f"the observable {name}"
        yield title, observable.dimension
        observable = soft_emissions({name: observable}).get(name, observable)
        if observable.is_operator:
            yield from ((title, values) for values in _operator_values(model, observable))
        for scale in FORMULA_SCALES:
            if observable.formula:
                yield title, formulas({name: observable}, _inputs(model, observable, scale))[name]
            if observable.coupling:
                with suppress(InputError), blaming(model.parameters, name):
                    yield title, complex(observable.coupling(scale, model.parameters))


def _users_observables(kind: type[Model]) -> dict[str, Observable]:
    """Not those of a built-in base class, to which a later release may add."""
    built_in = next(base for base in kind.__mro__ if base.__module__.startswith("lcmpi."))
    inherited = declared(built_in, Observable).values()
    return {n: each for n, each in declared(kind, Observable).items() if each not in inherited}


def _operator_values(model: Model, observable: Observable) -> Iterator[np.ndarray]:
    def values(couplings: Couplings, emissions: Sample, sector: int, size: int) -> np.ndarray:
        operators = Operators.of({"": observable}, model, couplings)
        fermions = emissions.after if sector else emissions.before
        found = [operators.on_fermions(*fermions.first(size), sector, lambda p: iter([p]))]
        if sector:
            bosons = emissions.boson.first(size)
            found.append(operators.on_bosons(*bosons, sector, lambda p: iter([p])))
        return np.concatenate([each.ravel() for each in found])

    cases = itertools.product(_coupling_sets(model), range(_most_bosons(model) + 1))
    for number, (couplings, sector) in enumerate(cases):
        emissions = sample(number, model.parameters, max(0, sector - 1))
        yield _most_values(partial(values, couplings, emissions, sector))
        if sector == 2 and has_pairs(model.parameters):
            yield _most_values(partial(values, couplings, pair_sample(number, model.parameters), 2))


def _inputs(model: Model, observable: Observable, scale: float) -> dict[str, float]:
    """Values for what a formula may read. The slope of a form factor is negative."""
    names = {*observable.inputs, *start_couplings(model), *table_of(model), "M2"}
    return {name: (-scale if name == "Fprime" else scale) * _near_one(name) for name in names}


def _most_values(evaluate: Callable[[int], np.ndarray]) -> np.ndarray:
    """Those of a whole sample, or else of its ordinary half, or quarter, and so on."""
    size = SIZE
    while size:
        with suppress(InputError):
            if np.isfinite(values := evaluate(size)).all():
                return values
        size //= 2
    return np.empty(0)


def _most_bosons(model: Model) -> int:
    p = model.parameters
    return min(p.max_bosons or p.K // 2, MOST_BOSONS)


def _coupling_sets(model: Model) -> list[Couplings]:
    start = start_couplings(model)
    higher = range(1, _most_bosons(model) + 1) if is_sector_dependent(model.parameters) else ()

    def moved(scale: float, sector: int) -> dict[str, float]:
        return {name: scale * _near_one(f"{name}[{sector}]") for name in start}

    sets = [SectorCouplings(moved(s, 0), [moved(s, n) for n in higher]) for s in COUPLING_SCALES]
    return [SectorCouplings(start, [moved(1, n) for n in higher]), *sets]


def _near_one(name: str) -> float:
    """A number from 1/2 to 3/2 that differs from name to name."""
    return 0.5 + zlib.crc32(name.encode()) / 2**32
