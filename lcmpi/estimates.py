"""Continuum values with their errors, as both extrapolation and quadrature report them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass, field
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
Y = np.arange(2, 19) / 20  # where f_B is reported


@dataclass(frozen=True)
class Estimate:
    """A limit. `error` is the quadrature sum of the `budget`."""

    value: float
    error: float
    budget: dict[str, float]

    @classmethod
    def of(cls, value: float, budget: Mapping[str, float]) -> "Estimate":
        shares = {source: float(error) for source, error in budget.items()}
        return cls(float(value), math.hypot(*shares.values()), shares)

    def times(self, factor: float) -> "Estimate":
        return Estimate.of(
            factor * self.value, {n: abs(factor) * e for n, e in self.budget.items()}
        )


@dataclass(frozen=True, eq=False)
class Estimates:
    """All that is reported of one theory."""

    estimates: dict[str, Estimate]
    y: np.ndarray
    fB: list[Estimate]  # at y
    form_factors: dict[float, dict[str, Estimate]]  # by Q2, then "F1" or "F2"
    _: KW_ONLY
    fock_probabilities: list[Estimate] = field(default_factory=list)  # by the number of bosons
    couplings_by_sector: list[dict[str, Estimate]] = field(default_factory=list)  # if they differ

    def named(self, form_factors: bool = True) -> dict[str, Estimate]:
        """The single numbers, then those of each sector and each transfer: "P[1]", "F1(4)"."""
        found = self.estimates | by_sector(self.fock_probabilities, self.couplings_by_sector)
        for Q2, point in self.form_factors.items() if form_factors else ():
            found |= {at_transfer(name, Q2): estimate for name, estimate in point.items()}
        return found

    def as_json(self) -> dict[str, Any]:
        data: dict[str, Any] = {name: asdict(each) for name, each in self.estimates.items()}
        data["fB"] = {
            "y": self.y.tolist(),
            "value": [point.value for point in self.fB],
            "error": [point.error for point in self.fB],
        }
        if self.fock_probabilities:
            data["fock_probabilities"] = [*map(asdict, self.fock_probabilities)]
        if self.couplings_by_sector:
            data["couplings_by_sector"] = [
                {name: asdict(estimate) for name, estimate in sector.items()}
                for sector in self.couplings_by_sector
            ]
        if self.form_factors:
            data["form_factors"] = [
                {"Q2": Q2, **{name: asdict(estimate) for name, estimate in point.items()}}
                for Q2, point in self.form_factors.items()
            ]
        return data


def at_transfer(name: str, Q2: float) -> str:
    """As in "F1(4)"."""
    return f"{name}({Q2!r}".removesuffix(".0") + ")"


def by_sector(probabilities: Sequence[T], couplings: Sequence[Mapping[str, T]]) -> dict[str, T]:
    """Under names such as "P[1]" and "m0[1]". The bare sector's couplings keep plain names."""
    found = {f"P[{bosons}]": each for bosons, each in enumerate(probabilities)}
    for bosons, sector in enumerate(couplings[1:], start=1):
        found |= {f"{name}[{bosons}]": each for name, each in sector.items()}
    return found


def with_errors(estimates: Mapping[str, Estimate]) -> dict[str, float]:
    """For a table: each value, and beside it NAME_error."""
    row: dict[str, float] = {}
    for name, estimate in estimates.items():
        row |= {name: estimate.value, f"{name}_error": estimate.error}
    return row
