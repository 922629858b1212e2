"""Evaluates the table of observables, f_B and the form factors in one state."""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from lcmpi.estimates import Y
from lcmpi.fit.sectors import as_observed
from lcmpi.problem.operators import Operators
from lcmpi.problem.table import Table, formulas, mass_of, needs_gradient, soft_emissions, table_of
from lcmpi.quadrature.equations.channels import pair_channels
from lcmpi.quadrature.equations.states import FockStates, Particle
from lcmpi.quadrature.equations.wave import Amplitudes, DressedState
from lcmpi.quadrature.integrals import integrands
from lcmpi.quadrature.integrals.own_operators import OwnOperator
from lcmpi.quadrature.integrals.sampling import SCRAMBLINGS, Integrand, Samples, SobolIntegral
from lcmpi.quadrature.integrals.sectors import Integrals, by_sector
from lcmpi.quadrature.integrals.soft_boson import soft_emission_sums
from lcmpi.runtime.collective import Progress, on_all

SMALL_Q = 1e-6  # over the light width. Below it, Fprime and kappa give F1 and F2 to all digits
SECTORS = 4  # that a list of probabilities has room for, whatever the truncation

Key = str | tuple[float, Particle]  # of an integral: its name, or Q and the struck particle


class Observer:
    """Sums over one state, none of them twice. Methods are collective.

    Their results have a last axis for the scramblings, each with so many `samples`.
    """

    def __init__(self, wave: DressedState, progress: Progress) -> None:
        self.wave, self._integrals, self._progress = wave, Integrals(wave, progress), progress
        model, self._couplings = wave.theory.model, wave.theory.couplings
        self.table = on_all(wave.comm, partial(table_of, model))
        built_in = {name: each for name, each in self.table.items() if each.is_built_in}
        self._operators = on_all(
            wave.comm, lambda: Operators.of(built_in, model, as_observed(model, self._couplings))
        )
        self._own = {
            name: OwnOperator(wave, name, each, progress)
            for name, each in self.table.items()
            if each.is_operator and not each.is_built_in
        }
        self._summed: dict[Key, np.ndarray] = {}
        self._sampled: dict[Key, SobolIntegral] = {}

    def values(self, table: Table, samples: Samples) -> dict[str, np.ndarray]:
        """At least the observables in this part of the table. One with no value is NaN."""
        found = self.slopes(samples.moving, samples.at_rest) if needs_gradient(table) else {}
        found = self.at_rest(samples.at_rest) | found
        found |= {n: each.mean(samples.at_rest) for n, each in self._own.items() if n in table}
        if soft_emissions(table):
            root_of_norm = self._norm(samples.at_rest) ** 0.5
            found |= {name: each / root_of_norm for name, each in self._soft_emissions.items()}
        known = dict(self._couplings) | {"M2": self.wave.energy}
        by_scrambling = [
            formulas(table, known | {name: float(each[i]) for name, each in found.items()})
            for i in range(SCRAMBLINGS)
        ]
        by_formula = {
            name: np.array([each[name] for each in by_scrambling]) for name in by_scrambling[0]
        }
        return found | self.wave.comm.bcast(by_formula)

    @property
    def failures(self) -> dict[str, str]:
        """Why each of the user's operators that was found to have no value has none."""
        return {name: each.failure for name, each in self._own.items() if each.failure}

    def has_operators_of(self, other: DressedState) -> bool:
        """Whether the built-in operators take the same values on another state's bosons."""
        if not self._operators.takes_couplings:
            return True
        model = self.wave.theory.model
        ours, theirs = (as_observed(model, each.theory.couplings) for each in (self.wave, other))
        return ours.higher == theirs.higher

    def at_rest(self, samples: int) -> dict[str, np.ndarray]:
        """The expectation value of each built-in operator."""
        norm, *sums = self._sums("at rest", samples).sum(axis=0)
        return {name: each / norm for name, each in zip(self._operators.names, sums, strict=True)}

    def probabilities(self, samples: int) -> np.ndarray:
        """By the number of bosons."""
        norms = self._sums("at rest", samples)[:, 0]
        return np.pad(norms / norms.sum(axis=0), [(0, SECTORS - len(norms)), (0, 0)])

    def distribution(self, samples: int) -> np.ndarray:
        """f_B at Y."""
        norm, density = self._norm(samples), self._density[:, None]
        if self.wave.bosons == 3:
            density = density + self._sampled["at rest"].estimates(samples)[-len(Y) :]
        return density / norm

    def slopes(self, samples: int, for_norm: int | None = None) -> dict[str, np.ndarray]:
        """Fprime, and kappa if there is one."""
        distance, flip = self._sums("slopes", samples)[:, :2].sum(axis=0)
        if self.wave.bosons == 3:
            self._sobol("at rest").catch_up(self._sampled["slopes"], slice(2, None))
        norm = self._norm(for_norm or samples)
        kappa = {"kappa": -2 * self._mass * flip / norm} if self._has_F2 else {}
        return kappa | {"Fprime": -distance / (2 * norm)}

    def form_factors(self, transfers: Sequence[float], samples: int) -> dict[str, np.ndarray]:
        """The `slopes`, and F1 and F2 at each transfer."""
        slopes, norm = self.slopes(samples), self._norm(samples)
        width = self.wave.comm.bcast(self.wave.low.mesh.coordinates.central_widths.light[0])
        theory = self.wave.theory
        struck = {each for n in range(self.wave.bosons + 1) for each in theory.channels(n).strikes}
        if self.wave.has_pairs:
            struck |= pair_channels(theory.fields, theory.charge).strikes.keys()
        F1, F2 = np.zeros((2, len(transfers), SCRAMBLINGS))
        for i, Q2 in enumerate(transfers):
            if (Q := Q2**0.5) < SMALL_Q * width:
                F1[i], F2[i] = theory.charge + slopes["Fprime"] * Q2, slopes.get("kappa", 0)
                continue
            particles = None, *range(self.wave.bosons)
            sums = [self._sums((Q, each), samples) for each in particles if each in struck]
            distance, overlap, flip = np.sum(sums, axis=(0, 1)) / norm if sums else np.zeros(3)
            # Two states of one norm overlap by that norm less half their distance squared. That
            # form keeps its digits while they are close.
            F1[i] = theory.charge - distance / 2 if width > Q else overlap
            F2[i] = -2 * self._mass * flip / Q
        return slopes | {"F1": F1} | ({"F2": F2} if self._has_F2 else {})

    @property
    def _has_F2(self) -> bool:
        return self.wave.theory.has_spin and math.isfinite(self._mass)

    @property
    def _mass(self) -> float:
        return mass_of(self.wave.energy)

    def _norm(self, samples: int) -> np.ndarray:
        return self._sums("at rest", samples)[:, 0].sum(axis=0)

    def _sums(self, key: Key, samples: int) -> np.ndarray:
        """By sector, quantity and scrambling."""
        sampled = self._sobol(key).estimates(samples) if self.wave.bosons == 3 else None
        return by_sector(self._by_gauss(key), sampled)

    def _by_gauss(self, key: Key) -> np.ndarray:
        if key not in self._summed:
            self._summed[key] = self._gauss_sums(key)
            if key == "slopes":  # the sums at rest cost little more on that pass
                self._summed.setdefault("at rest", self._summed[key][:, 2:])
        return self._summed[key]

    def _gauss_sums(self, key: Key) -> np.ndarray:
        return self._integrals.by_gauss(*self._integral(key))

    def _sobol(self, key: Key) -> SobolIntegral:
        if key not in self._sampled:
            self._sampled[key] = self._integrals.by_sampling(*self._integral(key))
        return self._sampled[key]

    def _integral(self, key: Key) -> tuple[Integrand, float, Particle]:
        """Its integrand, Q and the struck particle."""
        if isinstance(key, str):
            return self._slopes_and_at_rest if key == "slopes" else self._at_rest, 0.0, None
        return partial(integrands.moving, self.wave, *key), *key

    def _bare_terms(self, key: Key) -> np.ndarray:
        integrand, _, _ = self._integral(key)
        return integrand(FockStates.bare())[:, 0]

    @cached_property
    def _soft_emissions(self) -> dict[str, float]:
        return soft_emission_sums(self.wave, self.table, self._progress)

    @cached_property
    def _density(self) -> np.ndarray:
        """The part of f_B from the states with one boson and with two, before normalisation."""
        integrand = partial(integrands.first_boson, self.wave)
        return self._integrals.at_first_fractions(integrand, Y)[0]

    def _at_rest(self, states: FockStates) -> np.ndarray:
        return self._terms_at_rest(states, self.wave.amplitudes(states))

    def _slopes_and_at_rest(self, states: FockStates) -> np.ndarray:
        amplitudes = self.wave.amplitudes(states)
        slopes = integrands.slopes(self.wave, states, amplitudes)
        return np.concatenate([slopes, self._terms_at_rest(states, amplitudes)])

    def _terms_at_rest(self, states: FockStates, amplitudes: Amplitudes) -> np.ndarray:
        """With three bosons, their part of f_B follows."""
        found = integrands.at_rest(self.wave, self._operators, states, amplitudes)
        if len(states.bosons) < 3:
            return found
        return np.concatenate([found, integrands.smeared_density(self.wave, Y, states, amplitudes)])


class CombinedObserver(Observer):
    """For a state whose sums over one boson and two are those of others, each times a weight."""

    def __init__(
        self, wave: DressedState, terms: Sequence[tuple[float, Observer]], progress: Progress
    ) -> None:
        super().__init__(wave, progress)
        self._terms = terms

    def _gauss_sums(self, key: Key) -> np.ndarray:
        by_term = [weight * each._by_gauss(key)[1:] for weight, each in self._terms]
        return self.wave.comm.bcast(np.array([self._bare_terms(key), *np.sum(by_term, axis=0)]))

    @cached_property
    def _density(self) -> np.ndarray:
        return np.sum([weight * each._density for weight, each in self._terms], axis=0)
