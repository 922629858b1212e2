"""What is solved on one rule, and what comes of it. `refinement` needs to know nothing more."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from lcmpi.problem.particles import Couplings
from lcmpi.quadrature.convergence.nearby import QuadraticForm
from lcmpi.quadrature.convergence.uncertainties import Numbers
from lcmpi.quadrature.equations.checks import CheckedModel
from lcmpi.quadrature.equations.mesh import Rule
from lcmpi.quadrature.files.result import Snapshot
from lcmpi.quadrature.integrals.sampling import Samples
from lcmpi.runtime.collective import Progress
from lcmpi.runtime.types import Comm


@dataclass(frozen=True)
class Truncation:
    """A model with at most so many `bosons`, and how well its conditions are to be met."""

    checked: CheckedModel
    bosons: int
    higher: Sequence[Couplings]  # of the sectors with bosons, if they have their own
    tolerance: float
    comm: Comm
    progress: Progress


class Root(NamedTuple):
    """What a fit found on one rule, and what the fit on the next rule starts from."""

    couplings: dict[str, float]
    eigenvalue: float
    jacobian: list[list[float]] | None = None
    # If a fitted observable is sampled: each number's derivatives by the conditions' residuals.
    response: Numbers | None = None
    form: QuadraticForm | None = None  # of the observables, if each sector has its own couplings


class Measured(NamedTuple):
    """The numbers on one rule, and the relative errors that all of them have."""

    # Each has a last axis for the scramblings, and a curve has its points on the axis before that.
    # Any axes in front of those are refined entry by entry.
    by_scrambling: Numbers
    fit_error: float  # from conditions that are not met exactly
    rounding: float
    failures: Mapping[str, str] = {}  # why each of a user's observables that has no value has none


class Solved(Protocol):
    """A truncation on one rule. Methods are collective."""

    @property
    def root(self) -> Root: ...

    def measure(self, transfers: Sequence[float], samples: Samples) -> Measured:
        """With three bosons it is called again with more samples, until their error is small."""

    def snapshots(self) -> dict[int, Snapshot]:
        """The wave functions behind the numbers, each under the most bosons that it has."""


# Solves on a rule from a coarser rule's root, if there is one, or raises OutOfReach. The last
# argument says that the rule is cheap, so that a failure from that root is worth a fresh start.
SolveOnRule = Callable[[Truncation, Rule, Root | None, bool], Solved]
