"""Continuum values with their errors, as both extrapolation and quadrature report them."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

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


@dataclass(frozen=True, eq=False)
class Estimates:
    """All that is reported of one theory."""

    estimates: dict[str, Estimate]
    y: np.ndarray
    fB: list[Estimate]  # at y
    form_factors: dict[float, dict[str, Estimate]]  # by Q2, then "F1" or "F2"

    def named(self) -> dict[str, Estimate]:
        """The single numbers, and the form factors as in "F1(4)"."""
        return self.estimates | {
            f"{name}({Q2!r}".removesuffix(".0") + ")": estimate
            for Q2, point in self.form_factors.items()
            for name, estimate in point.items()
        }

    def as_json(self) -> dict[str, Any]:
        data: dict[str, Any] = {name: asdict(each) for name, each in self.estimates.items()}
        data["fB"] = {
            "y": self.y.tolist(),
            "value": [point.value for point in self.fB],
            "error": [point.error for point in self.fB],
        }
        if self.form_factors:
            data["form_factors"] = [
                {"Q2": Q2, **{name: asdict(estimate) for name, estimate in point.items()}}
                for Q2, point in self.form_factors.items()
            ]
        return data
