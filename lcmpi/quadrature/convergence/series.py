"""Each number's perturbation series on one rule, in k = g^2 / (16 pi^2) at fixed M.

A model's functions are known only by their values, so the coefficients come from polynomials
through a few weak couplings. That is cheap, because through order k^2 the second boson is needed
only at its lowest order, where it is found once and then scaled with g:

- its loops in the one-boson equation, which then needs no matrix;
- the share of the states with two bosons, and of the pair states, in each number.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lcmpi.errors import SolveError
from lcmpi.fit import NoState, OutOfReach
from lcmpi.problem import calls
from lcmpi.problem.loading.free import free_fermion
from lcmpi.problem.parameters import is_sector_dependent
from lcmpi.problem.particles import Couplings
from lcmpi.problem.table import Table, formulas, table_of
from lcmpi.quadrature.convergence.fitting import numbers_of
from lcmpi.quadrature.convergence.inner_rules import inner_rule
from lcmpi.quadrature.convergence.one_rule import Measured, Root, Truncation
from lcmpi.quadrature.convergence.solver import mesh_for
from lcmpi.quadrature.convergence.uncertainties import CURVES, PROBABILITIES, Numbers
from lcmpi.quadrature.equations.bare_loop import loop_rounding, self_energy
from lcmpi.quadrature.equations.low_sectors import Equations, SecondBoson
from lcmpi.quadrature.equations.mesh import InnerRules, Mesh, Rule
from lcmpi.quadrature.equations.states import FockStates
from lcmpi.quadrature.equations.theory import Theory
from lcmpi.quadrature.equations.wave import Amplitudes, DressedState
from lcmpi.quadrature.files.result import Snapshot
from lcmpi.quadrature.integrals.observables import Observer
from lcmpi.quadrature.integrals.sampling import SCRAMBLINGS, Samples
from lcmpi.quadrature.integrals.weak import WeakObserver
from lcmpi.runtime.collective import on_all, on_root

# The *strength* of a coupling is the largest relative change that it makes at order k.
STEPS = 4  # equal ones in k
REACH = 0.1  # the strength of the last, times the rule's fractions: its bias shows in their error
FAINT_G = 1e-12  # at which all but the lowest order of anything is lost in rounding
MAGNIFIED = 1e-4  # the probability to which the faint states with two bosons are raised
# A number has a power series if its polynomial, without the last step, foresees that step so well.
FORESEEN, ROUNDING = 1e-3, 1e-13
MOST_SECANTS = 20
MASS_STEP = 0.01  # for the slopes in the masses, relative to the mass, times the rule's fractions


def series_on_rule(
    truncation: Truncation, rule: Rule, start: Root | None, persist: bool
) -> "WeakCoupling":
    """The `SolveOnRule` that gives coefficients. It needs no start. Collective."""
    series = WeakCoupling(truncation, rule)
    try:
        series.solve()
    except NoState as failure:
        raise OutOfReach(f"there is no dressed fermion even at weak coupling: {failure}") from None
    return series


@dataclass(frozen=True, eq=False)
class _Magnified(DressedState):
    """A state whose amplitudes beyond one boson are multiplied by a `gain`."""

    gain: float = 1.0

    def amplitudes(self, states: FockStates) -> Amplitudes:
        gain = self.gain if len(states.bosons) > 1 else 1.0
        low = replace(self.low, bare=gain * self.low.bare)  # every amplitude is linear in that
        return DressedState(self.theory, self.bosons, self.energy, low, self.comm).amplitudes(
            states
        )


class WeakCoupling:
    """The states at a few weak couplings, once `solve` has run. Methods are collective.

    Each number that it measures has a first axis for the power of k.
    """

    def __init__(self, truncation: Truncation, rule: Rule) -> None:
        self._truncation, self._rule, self._comm = truncation, rule, truncation.comm
        self._checked, self._bosons = truncation.checked, truncation.bosons
        self._model = truncation.checked.model
        self._by_sector = is_sector_dependent(self._model.parameters)
        self._free = on_root(self._comm, partial(free_fermion, self._model))
        self._mass = calls.bare_mass(self._model) or ""
        self._M2 = next(c.target for c in self._model.conditions() if c.observable == "M2")
        self.root = Root(dict(self._free), self._M2)

    def solve(self) -> None:
        faint = {**self._free, "g": FAINT_G}
        theory, shape = self._theory(faint, [faint] * (self._bosons - 1)), self._checked.shape
        mesh = mesh_for(theory, shape, self._bosons, self._M2, self._rule, self._comm)
        second = inner_rule(self._rule, shape)
        self._mesh = mesh = replace(mesh, inner=InnerRules.of(self._rule, second, shape))
        with Equations(mesh, self._M2, self._comm) as equations:
            low = equations.solution()
            if self._bosons > 1:
                self._loops = equations.second_boson(self._truncation.progress)
        self._faint = DressedState(mesh.coordinates.theory, 1, self._M2, low, self._comm)
        self._loop_slopes = self._slopes(self._unit_loop)
        self._diagonal_slopes = self._slopes(self._diagonal)
        self._strength = self._faint_strength()
        strength = max(self._strength, self._second_loops_strength() if self._bosons > 1 else 0)
        step = REACH / (self._rule.fractions * STEPS * strength)
        self._g = FAINT_G * np.sqrt(step * np.arange(1, STEPS + 1))
        self._states = [self._fitted(g, self._bosons) for g in self._g]

    def measure(self, transfers: Sequence[float], samples: Samples) -> Measured:
        def numbers(observer: Observer) -> Numbers:
            couplings = observer.wave.theory.couplings
            return numbers_of(observer, couplings, self._M2, transfers, samples)

        progress, table = self._truncation.progress, table_of(self._model)
        free = numbers(Observer(self._faint, progress))
        by_step = [
            numbers(WeakObserver(wave, self._first_order(g), progress))
            for g, wave in zip(self._g, self._states, strict=True)
        ]
        at_steps = {name: np.array([each[name] for each in by_step]) for name in free}
        if self._bosons > 1:
            gain = MAGNIFIED**0.5 / self._strength
            theory, low = self._faint.theory, self._faint.low
            with_second = _Magnified(theory, 2, self._M2, low, self._comm, gain=gain)
            magnified = numbers(Observer(with_second, progress))
            norm = 1 / (1 - magnified[PROBABILITIES][2:].sum(axis=0))
            growth = (self._g / FAINT_G) ** 4 / gain**2
            for name in free:
                share = (magnified[name] - free[name]) * norm
                at_steps[name] += np.multiply.outer(growth, share)
        at_steps |= _formulas(table, at_steps)

        k = (self._g / (4 * np.pi)) ** 2
        found = {
            name: _coefficients(k, free[name], at_steps[name])[: self._bosons + 1]
            for name in _with_power_series(table, k, free, at_steps)
        }
        rounding = on_root(self._comm, partial(loop_rounding, self._mesh))
        rounding /= self._strength * self._gap
        return Measured(self._comm.bcast(found), 0.0, rounding + ROUNDING)

    def snapshots(self) -> dict[int, Snapshot]:
        return {}

    @property
    def _gap(self) -> float:
        """The energy that the first boson costs."""
        return self._comm.bcast(self._faint.theory.threshold(1) - self._M2)

    def _faint_strength(self) -> float:
        """From the shift of the mass, the numbers of bosons, and the second boson's self-energy."""
        mesh, observer = self._mesh, Observer(self._faint, self._truncation.progress)
        at_rest, gap = observer.at_rest(0), self._gap

        def changes() -> list[float]:
            shift = self_energy(mesh)[0, 0]
            found = [shift / gap, at_rest["nB"][0], at_rest["nPV"][0]]
            if self._bosons > 1:
                denominator = mesh.coordinates.denominator(mesh.states).T[..., None]
                found += [*np.linalg.eigvals(self._loops.self_energy / denominator).flat]
            return found

        return float(np.abs(on_root(self._comm, changes)).max()) or FAINT_G**2

    def _second_loops_strength(self) -> float:
        """The root of its relative shift of the mass, which heavy partners can make the largest."""
        growth = REACH / (self._rule.fractions * STEPS * self._strength)
        g = FAINT_G * growth**0.5
        state = self._at_any_mass(g, 2)(self._one_loop_mass(g))
        return (abs(state.low.bare_residual) / self._gap) ** 0.5 / growth

    def _one_loop_mass(self, g: float) -> float:
        return self._fitted(g, 1).theory.couplings.bare[self._mass]

    def _theory(self, couplings: Couplings, lower: Sequence[Couplings]) -> Theory:
        """`lower` are the couplings of the lower truncations, which only some schemes use."""
        higher = [*lower, self._free] if self._by_sector else []
        return on_all(self._comm, partial(self._checked.at, couplings, higher))

    def _mesh_for(self, couplings: Couplings, lower: Sequence[Couplings]) -> Mesh:
        """With the free fermion's nodes and denominators.

        The mass's shift then goes into the remainder, and cancels the self-energy node by node.
        """
        return self._mesh.for_theory(self._theory(couplings, lower).referred_to(self._faint.theory))

    def _first_order(self, g: float) -> DressedState:
        """The free fermion, and the boson that it emits at this coupling."""
        couplings = {**self._free, "g": g}
        mesh = self._mesh_for(couplings, [couplings] * (self._bosons - 1))
        low = replace(self._faint.low, mesh=mesh)
        return DressedState(mesh.coordinates.theory, 1, self._M2, low, self._comm)

    def _mesh_at(self, g: float, masses: np.ndarray) -> Mesh:
        """The masses are the bare fermion's, and that of any lower truncation."""
        bare, *lower = ({**self._free, "g": g, self._mass: mass} for mass in masses.tolist())
        return self._mesh_for(bare, lower)

    def _unit_loop(self, mesh: Mesh) -> np.ndarray:
        """The bare fermion's loop over g^2."""
        return on_root(self._comm, partial(self_energy, mesh, 1.0))

    def _diagonal(self, mesh: Mesh) -> np.ndarray:
        """The energies of the states with one boson, at the nodes."""
        return on_root(self._comm, partial(mesh.coordinates.theory.energy, mesh.states))

    def _slopes(self, function: Callable[[Mesh], np.ndarray]) -> np.ndarray:
        """By each of the masses of `_mesh_at`.

        Through order k^2 the loop and the diagonal are linear in those. If they were found anew for
        each mass, the rounding of heavy partners would differ from step to step, and the polynomial
        would magnify that.
        """
        free, count = self._free[self._mass], self._bosons if self._by_sector else 1
        step = MASS_STEP / self._rule.fractions * max(abs(free), 1)
        above, below = (
            np.array(
                [function(self._mesh_at(FAINT_G, free + sign * each)) for each in np.eye(count)]
            )
            for sign in (step, -step)
        )
        return (above - below) / (2 * step)

    def _at_any_mass(self, g: float, bosons: int) -> Callable[[float], DressedState]:
        """The sectors up to one boson, as a function of the bare mass."""
        free, ratio = self._free[self._mass], g / FAINT_G
        lower = [self._one_loop_mass(g)] if bosons > 1 and self._by_sector else []
        at_free_masses = self._mesh_at(g, np.full(1 + len(lower), free))
        free_loop = self._unit_loop(at_free_masses)
        free_shift = self._diagonal(at_free_masses) - self._diagonal(self._mesh)

        def at(mass: float) -> DressedState:
            masses = np.array([mass, *lower])
            mesh, changes = self._mesh_at(g, masses), masses - free
            loop = free_loop + np.tensordot(changes, self._loop_slopes[: len(changes)], 1)
            with Equations(mesh, self._M2, self._comm, g**2 * loop) as equations:
                if bosons > 1:
                    own, crossed = self._loops
                    equations.add_second_boson_at_lowest_order(
                        SecondBoson(ratio**2 * own, ratio**3 * crossed),
                        free_shift + np.tensordot(changes, self._diagonal_slopes, 1),
                    )
                low = equations.solution()
            return DressedState(mesh.coordinates.theory, 1, self._M2, low, self._comm)

        return at

    def _fitted(self, g: float, bosons: int) -> DressedState:
        """The bare mass follows secants while they near the root."""
        self._truncation.progress("solving at weak coupling")
        at, earlier_mass = self._at_any_mass(g, bosons), self._free[self._mass]
        first = earlier = at(earlier_mass).low.bare_residual
        mass = earlier_mass - first / max(2 * abs(earlier_mass), 1)
        state = at(mass)
        for _ in range(MOST_SECANTS):
            if (residual := state.low.bare_residual) in (0, earlier):
                return state
            new_mass = mass - residual * (mass - earlier_mass) / (residual - earlier)
            new = at(new_mass)
            if abs(residual) < min(2 * abs(new.low.bare_residual), FORESEEN * abs(first)):
                return state
            earlier_mass, earlier, mass, state = mass, residual, new_mass, new
        raise SolveError(f"the search for {self._mass} at weak coupling does not converge")


def _coefficients(k: np.ndarray, free: np.ndarray, at_steps: np.ndarray) -> np.ndarray:
    """Those of the polynomial through a number's values at k = 0 and at each step, from k^0 on."""
    powers = np.arange(1, len(k) + 1)
    inverse = np.linalg.inv((k[:, None] / k[0]) ** powers) / k[0] ** powers[:, None]
    found = np.tensordot(inverse, at_steps - free, 1)
    faint_k = (FAINT_G / (4 * np.pi)) ** 2
    is_zero = abs(free) <= 2 * abs(found[0]) * faint_k  # all that it has is its term in k
    return np.concatenate([[np.where(is_zero, 0.0, free)], found])


def _formulas(table: Table, at_steps: Numbers) -> Numbers:
    """The table's formulas, by step and scrambling, from the other numbers."""
    single = {name: each for name, each in at_steps.items() if name not in CURVES}
    rows = [
        formulas(table, {name: float(each[place]) for name, each in single.items()})
        for place in np.ndindex(STEPS, SCRAMBLINGS)
    ]
    return {name: np.reshape([row[name] for row in rows], (STEPS, -1)) for name in rows[0]}


def _with_power_series(table: Table, k: np.ndarray, free: Numbers, at_steps: Numbers) -> list[str]:
    """The names of the numbers that have one, and whose term in k^2 the others' terms fix.

    A radius goes as the root of k, and a ratio of two terms in k would need their terms in k^3.
    """

    def with_unknown_term(name: str) -> np.ndarray:
        """With a term of the first order that is not known: k^3, or g k^2 if the number is odd."""
        change = at_steps[name] - free[name]
        starts_at_k2 = abs(change[-1]) > 2 * STEPS * abs(change[0])
        size = FORESEEN * np.sqrt(1 + list(free).index(name))  # so that no two cancel in a ratio
        return at_steps[name] + size * change * (k / k[-1])[:, None] ** (2 - starts_at_k2)

    disturbed = _formulas(table, {n: with_unknown_term(n) for n in free if n not in CURVES})

    def has_series(name: str) -> bool:
        values = at_steps[name]
        if name in CURVES:
            return bool(np.isfinite(values).all())
        coefficients = _coefficients(k, free[name], values)
        change, rounding = abs(values - free[name]).max(), ROUNDING * abs(values).max()
        last_term = abs(coefficients[-1]) * math.prod(k[-1] - k[:-1]) * k[-1]
        moved = _coefficients(k, free[name], disturbed.get(name, values)) - coefficients
        is_fixed = (
            abs(moved[2]) * k[-1] ** 2 <= FORESEEN / 10 * change + rounding / FORESEEN
        ).all()
        return bool((last_term <= FORESEEN * change + rounding).all() and is_fixed)

    return [name for name in free if has_series(name)]
