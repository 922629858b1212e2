"""A model's energies and vertex, on many Fock states with any momenta."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np

from lcmpi.problem import calls
from lcmpi.problem.faults import fault
from lcmpi.problem.interface import Model
from lcmpi.problem.parameters import has_pairs
from lcmpi.problem.particles import Couplings, Particles
from lcmpi.problem.sectors import SectorCouplings, by_sector
from lcmpi.quadrature.equations.channels import (
    BosonChannels,
    Channels,
    boson_channels,
    pair_channels,
)
from lcmpi.quadrature.equations.fields import Fields, polarise
from lcmpi.quadrature.equations.states import FockStates, Momenta
from lcmpi.quadrature.equations.transitions import Transitions, transitions_to

COMPLEX_MASS = "That makes the mass complex, which quadrature does not follow; use lcmpi solve."
MOST_BOSONS = 3
# The steps in y, and what may lie between them. No rule could resolve a state so near threshold.
THRESHOLD_STEPS, THRESHOLD_MARGIN = 4000, 1e-5


class Theory:
    """A model at fixed couplings, which may depend on the sector.

    `parities` says by species how the vertex behaves in a mirror, and is None if the model has no
    mirror symmetry. An odd boson's vertex is divided by i, which changes no result. Every mirror
    image is then a complex conjugate, so half of the angles suffice, and the unknowns are real.
    `charge` is that of its states, by default the dressed particle's.
    """

    def __init__(
        self,
        model: Model,
        couplings: Couplings,
        parities: Sequence[int] | None,
        charge: int | None = None,
    ) -> None:
        self.model, self.couplings = model, by_sector(couplings)
        self.species, self.fields = list(model.species()), Fields.of(model, parities)
        self.charge = model.__structure__.charges[0] if charge is None else charge
        self.has_mirror, self._given_parities = parities is not None, parities
        self.has_spin, self.has_pairs = model.__structure__.helicity, has_pairs(model.parameters)
        self.parities = np.array(parities or [1] * len(self.species))
        self.physical = np.array([kind.physical for kind in self.species], bool)
        self.bare_energies = self.fermion_energy(FockStates.bare().fermion)[:, 0]

    @cached_property
    def reference(self) -> "Theory":
        """The theory in which every sector has the couplings of the top one.

        Its energies set the thresholds, and the scales of the wave function. A lower sector's own
        diagonal says nothing about those, since a self-energy cancels much of it.
        """
        higher = self.couplings.higher
        return self._with(higher[-1], [higher[-1]] * MOST_BOSONS) if higher else self

    def referred_to(self, other: "Theory") -> "Theory":
        """The same theory with another's `reference`, so that both share maps and denominators."""
        found = self._with(self.couplings.bare, self.couplings.higher)
        found.reference = other.reference
        return found

    def above(self, bosons: int) -> "Theory":
        """The theory that the fermion sees while so many bosons look on."""
        higher = self.couplings.higher
        return self._with(self.couplings.of(bosons), higher[bosons:]) if higher else self

    def up_to(self, bosons: int) -> "Theory":
        """The theory whose top sector, with the free fermion's couplings, has so many bosons."""
        higher = self.couplings.higher
        if len(higher) <= bosons:
            return self
        return self._with(self.couplings.bare, [*higher[: bosons - 1], higher[-1]])

    def with_charge(self, charge: int) -> "Theory":
        """The theory of what is left of a state, when some charged bosons look on."""
        return Theory(self.model, self.couplings, self._given_parities, charge)

    def channels(self, bosons: int) -> BosonChannels:
        return boson_channels(self.fields, bosons, self.charge)

    def channels_of(self, states: FockStates) -> Channels:
        if states.is_pair:
            return pair_channels(self.fields, self.charge)
        return self.channels(len(states.bosons))

    def transitions(self, bosons: int) -> Transitions:
        """Between the states with so many bosons and those with one less."""
        return transitions_to(self.channels(bosons))

    def fermion_energy(self, fermion: Momenta, sector: int = 0) -> np.ndarray:
        """By kind, in states with `sector` bosons."""
        kinds = self._fermions(fermion, sector)
        return np.array([self._energy("fermion_energy", each, len(fermion.x)) for each in kinds])

    def boson_energy(self, boson: Momenta, sector: int = 1) -> np.ndarray:
        """By species, in states with `sector` bosons."""
        species = self._bosons(boson, sector)
        return np.array([self._energy("boson_energy", each, len(boson.x)) for each in species])

    def levels(self, states: FockStates) -> np.ndarray:
        """The diagonal of H, by the level of a channel."""
        channels, sector = self.channels_of(states), len(states.bosons)
        by_particle = np.array(channels.levels, int).reshape(-1, sector + 1).T
        total = np.zeros((len(channels.levels), len(states)))
        for particle, own in zip([*range(sector), None], by_particle, strict=True):
            energy = self.fermion_energy if channels.is_fermion(particle) else self.boson_energy
            total += (channels.count(particle) * energy(states.momenta(particle), sector))[own]
        return total

    def energy(self, states: FockStates) -> np.ndarray:
        """The diagonal of H, by channel."""
        return self.levels(states)[self.channels_of(states).level]

    def energy_table(self, states: FockStates) -> np.ndarray:
        """The diagonal by the last boson's species and the fermion's kind, whatever their charge.

        Any other boson is of the first species.
        """
        sector, (*others, last) = len(states.bosons), states.bosons
        spectators = sum(self.boson_energy(boson, sector)[0] for boson in others)
        fermion = self.fermion_energy(states.fermion, sector) + spectators
        return self.boson_energy(last, sector)[:, None] + fermion

    def threshold(self, bosons: int) -> float:
        """The least energy of a state with so many bosons, which then share their momentum."""
        y = np.sin(np.pi / 2 * (np.arange(THRESHOLD_STEPS) + 0.5) / THRESHOLD_STEPS) ** 2
        fermion = self.reference.fermion_energy(Momenta(y[::-1], 0j * y), bosons).min(axis=0)
        boson = self.reference.boson_energy(Momenta(y / bosons, 0j * y), bosons).min(axis=0)
        least = float((fermion + bosons * boson).min())
        return least - THRESHOLD_MARGIN * max(1, abs(least))

    def pair_threshold(self) -> float:
        """The least energy of two fermions and an antifermion, which then share their momentum."""
        third = Momenta(np.full(1, 1 / 3), np.zeros(1, complex))
        return 3 * float(self.reference.fermion_energy(third, 2).min()) * (1 - THRESHOLD_MARGIN)

    def vertex(self, states: FockStates, boson: int, g: float | None = None) -> np.ndarray:
        """g V for emitting this boson, by the entries of `transitions`.

        If all species have the same entries, only the first one's are there; a `Contraction` then
        repeats them. A `g` that is given replaces the sector's as the factor of V.
        """
        blocks = self.transitions(len(states.bosons)).blocks
        found = self._vertex_blocks(states, boson, blocks, g)
        return found.reshape(math.prod(found.shape[:-1]), len(states))

    def vertex_table(self, states: FockStates) -> np.ndarray:
        """g V for the last boson, by the boson, new fermion and old fermion of `Fields`.

        No channel need have them. It is zero where charge would not be conserved.
        """
        charges, kinds = self.model.__structure__.charges, range(self.fields.kinds)
        blocks = [
            (species, new, old)
            for species, new, old in product(range(len(self.species)), kinds, kinds)
            if charges[old] == charges[new] + self.species[species].charge
        ]
        found = self._vertex_blocks(states, len(states.bosons) - 1, blocks)
        table = np.zeros((len(self.species), len(kinds), len(kinds), *found.shape[1:]), complex)
        table[tuple(np.transpose(blocks))] = found[np.arange(len(blocks)) % len(found)]
        # From (species, new kind, old kind, polarisation, new helicity, old helicity, state).
        table = table.transpose(0, 3, 1, 4, 2, 5, 6)
        fermions = len(self.fields.fermions)
        return table.reshape(len(self.fields.bosons), fermions, fermions, len(states))

    def _vertex_blocks(
        self,
        states: FockStates,
        boson: int,
        blocks: Sequence[tuple[int, int, int]],
        g: float | None = None,
    ) -> np.ndarray:
        """g V by (species, new kind, old kind), polarisation, new helicity and old helicity.

        If the model does not look which species it is given, only the first one's blocks are there.
        """
        sector, size, helicities = len(states.bosons), len(states), self.fields.helicities
        theory, fermion = self._of_pairs if states.is_pair else self, states.fermion
        if states.is_pair and not self.has_spin:  # a spinless source is a boson
            fermion = Momenta(abs(fermion.x), fermion.p)
        before = self._fermions(states.without(boson).fermion, sector - 1)
        after = self._fermions(fermion, sector)
        g = self.couplings.of(sector - 1)["g"] if g is None else g
        emitted = self._bosons(states.bosons[boson], sector)
        is_vector = self.fields.polarisations > 1
        ask = calls.current if is_vector else calls.vertex_matrix
        found = np.empty(
            (len(blocks), self.fields.polarisations, helicities, helicities, size), complex
        )
        may_repeat = len(set(self.parities)) == 1 and not any(each.charge for each in self.species)
        for out, (species, new, old) in zip(found, blocks, strict=True) if size else ():
            if species == 1 and may_repeat and not calls.was_read({"species", "mass2"}, emitted[0]):
                return found[: len(blocks) // len(self.species)]
            particles = before[old], after[new], emitted[species]
            values = ask(self.model, particles, theory.couplings, size)
            values = values if self.has_spin else real_vertex(self.model, values)
            factor = g if self.parities[species] > 0 else -1j * g
            if is_vector:
                polarise(values, factor, out)
            else:
                np.multiply(values, factor, out=out[0])
        return found

    def fold(self, integrand: np.ndarray) -> np.ndarray:
        """The mean of an integrand and its mirror image, if half of the angles were left out."""
        return integrand.real if self.has_mirror else integrand

    @property
    def dtype(self) -> np.dtype:
        """That of the unknowns."""
        return np.dtype(float if self.has_mirror else complex)

    @cached_property
    def _of_pairs(self) -> "Theory":
        """A pair state is a top sector, so both legs of its vertices have the physical mass."""
        if not self.couplings.higher:
            return self
        (one_boson, top), mass = self.couplings.higher, calls.bare_mass(self.model)
        assert mass is not None
        return self._with(self.couplings.bare, [{**one_boson, mass: top[mass]}, top])

    def _with(self, bare: Couplings, higher: Sequence[Couplings]) -> "Theory":
        return Theory(self.model, SectorCouplings(bare, higher), self._given_parities, self.charge)

    def _fermions(self, fermion: Momenta, sector: int) -> list[Particles]:
        """By kind."""
        seen = fermion.x, fermion.p.real.copy(), fermion.p.imag.copy(), self.model.parameters.M2
        first = calls.particles(*seen, sector=sector)
        others = range(1, self.fields.kinds)
        return [first, *(calls.particles(*seen, kind=k, sector=sector, twin=first) for k in others)]

    def _bosons(self, boson: Momenta, sector: int) -> list[Particles]:
        """By species."""
        seen, found = (boson.x, boson.p.real, boson.p.imag), list[Particles]()
        for i, each in enumerate(self.species):
            twin = found[0] if found else None
            found.append(calls.particles(*seen, each.mass2, i, sector=sector, twin=twin))
        return found

    def _energy(self, method: str, particles: Particles, size: int) -> np.ndarray:
        if not size:  # a rank with no share of the states; a model need not allow for that
            return np.empty(0)
        return calls.energy(self.model, method, particles, self.couplings, size)


def real_vertex(model: Model, values: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(values) and (abs(values.imag) > 1e-14 * abs(values.real)).any():
        raise fault(model.parameters, "vertex", f"is complex. {COMPLEX_MASS}")
    return values.real
