"""How far one refinement has come, and the form in which a checkpoint holds that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lcmpi.quadrature.convergence.demands import Demands
from lcmpi.quadrature.convergence.one_rule import Root
from lcmpi.quadrature.convergence.plan import FEWEST_RULES, ROUGH_RULE
from lcmpi.quadrature.convergence.uncertainties import Numbers
from lcmpi.quadrature.equations.mesh import Rule
from lcmpi.quadrature.files.result import WITHOUT_THIRD, Snapshot
from lcmpi.quadrature.integrals.sampling import Samples


@dataclass
class Stage:
    """What one rule gave for the term that is being refined."""

    tolerance: float  # that its fit was made for
    transfers: list[float]
    first: Numbers  # with the first samples, which all rules share, so that their noise cancels
    samples: Samples  # from which all that follows is
    values: Numbers
    sampling: Numbers  # errors
    fit_error: float  # this and the next are those of `Measured`
    rounding: float
    waves: dict[int, Snapshot]  # by their most bosons
    failures: dict[str, str] = field(default_factory=dict)  # those of `Measured`

    @property
    def snapshots(self) -> dict[int, Snapshot]:
        """The `waves`, under the numbers that they have in files."""
        most = max(self.waves, default=0)
        return {n if n == most else WITHOUT_THIRD: wave for n, wave in self.waves.items()}

    def serves(self, demands: Demands) -> bool:
        has_waves = bool(self.waves) or not demands.keeps_wave_function
        has_transfers = self.transfers == list(demands.transfers)
        return self.tolerance <= demands.tolerance and has_transfers and has_waves

    def as_json(self) -> dict[str, Any]:
        """The snapshots are stored beside it."""
        stored = {n: each for n, each in vars(self).items() if n not in ("fit_error", "waves")}
        return stored | {"miss": self.fit_error, "scatter": 0.0, "snapshots": list(self.snapshots)}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Stage":
        return cls(
            # Release 1.3.0 kept a fitted observable's scatter out of the sampling errors. Such a
            # rule serves no tolerance, and is done again.
            tolerance=math.inf if data["scatter"] else data["tolerance"],
            transfers=data["transfers"],
            first=_as_numbers(data["first"]),
            samples=Samples(*data["samples"]),
            values=_as_numbers(data["values"]),
            sampling=_as_numbers(data["sampling"]),
            fit_error=data["miss"],
            rounding=data["rounding"],
            waves={2 if n == WITHOUT_THIRD else n: {} for n in data["snapshots"]},
            failures=data.get("failures", {}),
        )


@dataclass
class Progression:
    done: int = 0  # rules, with any that were too coarse to have a solution
    stages: list[Stage] = field(default_factory=list)  # of the last rules, which give the errors
    root: Root | None = None  # on the last rule
    repeats: int = 0  # rules that a stopped run had finished, and that must be done again
    starts_rough: bool = False  # whether the plan's rules come after its ROUGH_RULE
    earlier: Numbers = field(default_factory=dict)  # `first`, of the rule before the stages

    @property
    def history(self) -> list[Numbers]:
        """The numbers from which the rules' errors follow, with the last rule's last."""
        return [self.earlier, *(stage.first for stage in self.stages)]

    @property
    def has_errors(self) -> bool:
        return len(self.stages) == FEWEST_RULES

    def rules(self, planned: Sequence[Rule]) -> list[Rule]:
        return [ROUGH_RULE, *planned] if self.starts_rough else [*planned]

    def add(self, stage: Stage) -> None:
        self.done, self.repeats = self.done + 1, max(self.repeats - 1, 0)
        if self.has_errors:
            self.earlier = self.stages.pop(0).first
        self.stages.append(stage)

    def keep_for(self, demands: Demands, rules: int) -> None:
        """Go back, if the last rules lack what is asked now or are beyond the memory at hand."""
        if self.done > rules:
            self.done, self.stages, self.repeats = max(rules - FEWEST_RULES, 0), [], 0
        elif not all(stage.serves(demands) for stage in self.stages):
            lost = len(self.stages)
            self.done, self.stages, self.repeats = self.done - lost, [], self.repeats + lost
        if not self.stages:
            self.earlier = {}

    def as_json(self) -> dict[str, Any]:
        root = self.root
        return {
            "done": self.done,
            "stages": [stage.as_json() for stage in self.stages],
            "start": [root.couplings, root.eigenvalue, root.jacobian] if root else None,
            "repeats": self.repeats,
            "starts_rough": self.starts_rough,
            "earlier": self.earlier,
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Progression":
        root = data["start"] and Root(*data["start"])
        if "stages" in data:
            stages = [*map(Stage.from_json, data["stages"])]
            earlier = _as_numbers(data.get("earlier", {}))
            return cls(data["done"], stages, root, data["repeats"], data["starts_rough"], earlier)
        # Version 1 has neither wave functions nor all of today's numbers. It gives the place and
        # the couplings, and did not count a truncation's final rule as done.
        done, lost = data["done"] + bool(data["budget"]), min(len(data["history"]), FEWEST_RULES)
        return cls(done - lost, [], root, lost)


def _as_numbers(stored: dict[str, Any]) -> Numbers:
    return {name: np.array(value, float) for name, value in stored.items()}
