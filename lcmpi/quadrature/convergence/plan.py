"""The rules through which each truncation is refined, and the memory that each of them needs."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property

from lcmpi.errors import InputError
from lcmpi.problem.interface import Model
from lcmpi.problem.loading.problem import start_couplings
from lcmpi.problem.parameters import is_series
from lcmpi.problem.table import table_of
from lcmpi.quadrature.convergence.inner_rules import inner_rule, thinned_rules, widened
from lcmpi.quadrature.equations import crossing, linear, loops, three_bosons
from lcmpi.quadrature.equations.checks import CheckedModel
from lcmpi.quadrature.equations.crossed_table import table_size
from lcmpi.quadrature.equations.mesh import Rule
from lcmpi.quadrature.equations.theory import Theory
from lcmpi.quadrature.integrals import sampling
from lcmpi.runtime import memory
from lcmpi.runtime.types import Comm

# By boson number. With two or three, each rule costs two to five times the one before, and has
# a fifth to a tenth of its error.
_SIZES: dict[int, list[tuple[int, ...]]] = {
    1: [(6, 8, 3), (9, 11, 4), (13, 14, 5), (19, 17, 7), (28, 20, 10), (42, 24, 14)],
    2: [(7, 6, 3), (9, 8, 4), (12, 10, 6), (15, 13, 8), (19, 15, 10), (23, 18, 12), (30, 24, 15)],
    3: [(5, 5, 2, 1), (6, 7, 3, 2), (8, 8, 4, 2), (11, 9, 5, 3), (14, 11, 6, 3), (17, 14, 7, 4)],
}
# Those are the usual rules. Further ones follow, each with so many times the fractions and other
# points of the last, up to sizes that take hundreds of gigabytes, or with one boson a minute.
USUAL_RULES = {bosons: len(sizes) for bosons, sizes in _SIZES.items()}
_FURTHER = {1: (7, 1.5, 1.2), 2: (6, 1.28, 1.24), 3: (3, 1.25, 1.25)}


def _all_rules(bosons: int) -> list[Rule]:
    rules, (count, more_fractions, more) = [Rule(*s) for s in _SIZES[bosons]], _FURTHER[bosons]
    for _ in range(count):
        fractions, *others = rules[-1]
        rules.append(Rule(round(more_fractions * fractions), *(round(more * n) for n in others)))
    return rules


RULES = {bosons: _all_rules(bosons) for bosons in _SIZES}
# A coefficient of k^2 is all second boson, so it needs more of that boson's radii and angles.
SERIES_RULES = [
    Rule(*size)
    for size in [
        (6, 6, 4), (8, 8, 5), (9, 9, 6), (10, 11, 7), (12, 13, 8), (15, 16, 10), (19, 20, 12),
        (24, 25, 15), (30, 31, 18),
    ]
]  # fmt: skip
# With heavy partners the first boson needs more fractions than radii; see also `inner_rule`.
WIDE_SERIES_RULES = [
    Rule(*size)
    for size in [
        (10, 6, 4), (13, 8, 5), (17, 9, 6), (22, 11, 7), (28, 13, 9), (35, 16, 11), (44, 20, 13),
    ]
]  # fmt: skip
# With three bosons, this one comes first if neither f_B nor a slow observable is sought.
ROUGH_RULE = Rule(4, 4, 2, 1)
FEWEST_RULES = 3  # two differences show how fast the rules converge
MIB = 2**20
LIBRARIES = {1: 85 * MIB, 2: 85 * MIB, 3: 125 * MIB}  # on a rank, measured; three need SciPy


@dataclass(frozen=True)
class RulePlan:
    """For one truncation of one model, on so many ranks."""

    checked: CheckedModel
    bosons: int
    ranks: int

    @property
    def rules(self) -> list[Rule]:
        if self.bosons != 2:
            return RULES[self.bosons]
        shape = self.checked.shape
        if is_series(self._model.parameters):
            rules = WIDE_SERIES_RULES if shape.has_heavy_partners else SERIES_RULES
        else:
            rules = [widened(rule, shape) for rule in RULES[2]]
        if self._has_only_soft_bosons:
            return [Rule(f + 4, max(radii, 6), angles - 1) for f, radii, angles, _ in rules]
        return rules

    @property
    def _has_only_soft_bosons(self) -> bool:
        """As a heavy fermion has, if its vertex and no heavy partner regulates it.

        They crowd at small y, and so need more fractions. But the crossed loop has no narrow ridge,
        which would need many angles.
        """
        masses2 = [each.mass2 for each in self._theory.species]
        has_partners = (self._theory.channels(1).weight < 0).any()
        return not has_partners and self._theory.bare_energies.min() > 4 * max(masses2)

    def usual_rule(self, tolerance: float) -> Rule:
        """The last one that a moderate coupling needs.

        Three bosons around a fermion with helicity often need one more than the rest.
        """
        is_hard = self.bosons == 3 and self._model.__structure__.helicity
        count = FEWEST_RULES + max(0, _further_digits(tolerance) + is_hard)
        return self.rules[: min(count, USUAL_RULES[self.bosons])][-1]

    def unknowns(self, rule: Rule) -> int:
        nodes, theory = rule.fractions * rule.radii, self._theory
        of_one = nodes * len(theory.channels(1))
        of_two = nodes**2 * 2 * rule.harmonics * len(theory.channels(2))
        return of_one + of_two if self.bosons > 1 else 0

    def allocations(self, rule: Rule) -> dict[str, int]:
        """The bytes on all ranks together, by what holds them."""
        nodes, theory = rule.fractions * rule.radii, self._theory
        of_one, of_two = len(theory.channels(1)), len(theory.channels(2))
        rows, has_mirror, fields = nodes * of_one, theory.has_mirror, theory.fields
        number = theory.dtype.itemsize
        vertex = len(theory.transitions(2).blocks) * fields.polarisations * fields.helicities**2
        of_series = is_series(theory.model.parameters)
        shape = self.checked.shape
        inner = inner_rule(rule, shape) if of_series else thinned_rules(rule, shape).crossed
        at_a_time = max(loops.chunk_size(theory), math.prod(inner[:3]) * (2 - has_mirror))
        found = {"libraries": LIBRARIES[self.bosons] * self.ranks}
        if self.bosons > 1:
            if not of_series:
                found["matrix"] = 16 * rows**2
            # For each state: the vertices and X's integrand, or the amplitudes at two momenta.
            in_loops = (3 * vertex + 2 * of_one**2) * (1 + theory.has_pairs)
            widest = max(of_two, len(fields.fermions) ** 3 * theory.has_pairs)
            each = 16 * max(in_loops, 4 * vertex + 12 * widest)
            found["two-boson states"] = each * at_a_time * self.ranks
        if self.bosons > 2:
            values = (self.unknowns(rule) - rows) * number
            width = values // nodes**2  # the bytes of C at one pair of nodes
            pairs = max(2 * three_bosons.BATCH, 12 * sampling.BATCH * sampling.SCRAMBLINGS)
            charges = {each.charge for each in theory.species}
            frames = [theory.with_charge(theory.charge - charge) for charge in charges]
            entries = sum((nodes * len(frame.channels(1))) ** 2 for frame in frames)
            found["table"] = table_size(rule) * rule.harmonics * entries * number
            found["GMRES"] = 2 * values * (linear.SHORT_RESTART + 8)  # PETSc's are complex
            found["others' values"] = 3 * values // rule.fractions * self.ranks
            each = width + 8 * crossing.STENCIL * 16 + 16 * 6 * of_two
            found["interpolation"] = pairs * each * self.ranks
            # For each state at a pair of nodes: three vertices, its denominators, and two stencils.
            each = 16 * 3 * vertex + 8 * len(theory.channels(2).levels) * (2 + 2 * fields.kinds)
            each += 2 * (8 * 4 * (crossing.STENCIL + 2) + 32 * rule.harmonics * fields.helicities)
            each += 8 * (rule.fractions + rule.radii + 6 * of_one)
            angles = (rule.angles + rule.harmonics) * (2 - has_mirror)
            found["projections"] = nodes**2 * angles * each
        return found

    def memory_bytes(self, rule: Rule) -> int:
        return sum(self.allocations(rule).values())

    def rules_that_fit(self, comm: Comm, limit: float | None) -> list[Rule]:
        """The rules for which every node has the memory. Collective."""

        def shortage(rule: Rule) -> str:
            return memory.shortage(comm, self.memory_bytes(rule), limit)

        if lack := shortage(self.rules[FEWEST_RULES - 1]):
            raise InputError(
                f"quadrature with {self.bosons} boson(s) needs at least {lack}. Put fewer ranks on "
                "a node, or use more nodes. --memory-limit overrides this check."
            )
        rules = self.rules
        return rules[: bisect_left(rules, True, FEWEST_RULES, key=lambda r: bool(shortage(r)))]

    @property
    def _model(self) -> Model:
        return self.checked.model

    @cached_property
    def _theory(self) -> Theory:
        """It is asked only for its channels."""
        return self.checked.at(start_couplings(self._model))


def slow_observables(model: Model) -> set[str]:
    """Those that weigh the softest bosons most, and so converge far more slowly than the rest.

    They are held to the tolerance only if they are asked for, or if one boson makes that cheap.
    """
    slow = {name for name, each in table_of(model).items() if each.converges_slowly}
    if is_series(model.parameters):  # at one y, nothing averages the interpolation's error away
        slow.add("fB")
    return set() if model.parameters.max_bosons == 1 else slow


def _further_digits(tolerance: float) -> int:
    """The third rule usually gives three digits, and each later one gives another."""
    return math.ceil(-math.log10(tolerance) - 3.01)
