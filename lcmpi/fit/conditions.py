"""How far a fit's steps are from its targets, and what to tell the user if none gets there."""

import math
from dataclasses import dataclass

import numpy as np

from lcmpi.models.interface import Condition
from lcmpi.parameters import Parameters, option

Step = dict[str, float]  # an entry of the fit's history
ADVICE = "Try a weaker coupling, or other masses."


@dataclass(frozen=True)
class Targets:
    """The conditions that need a search: those of couplings that are neither fixed nor shifts."""

    conditions: list[Condition]
    parameters: Parameters

    def residuals(self, step: Step) -> np.ndarray:
        """The misses, scaled so that an error in the wave function gives one of the same size."""
        return np.array(
            [
                (step[c.observable] - c.target)
                / max(abs(c.target), 1.0 if c.observable == "M2" else abs(c.target) ** 0.5, 1e-6)
                for c in self.conditions
            ]
        )

    def signs(self, history: list[Step], bosons: int) -> dict[float, float]:
        """For one unknown (g counts as g^2), the residual wherever its sign is beyond doubt."""
        name = self.conditions[0].coupling
        return {
            step[name] * step[name] if name == "g" else step[name]: residual
            for step in history
            if step["bosons"] == bosons
            and abs(residual := self.residuals(step)[0]) > 10 * step["tolerance"]
        }

    def closest(self, history: list[Step], bosons: int) -> Step:
        """The best step on one truncation."""
        return min((step for step in history if step["bosons"] == bosons), key=self._miss)

    def is_hopeless(self, before: Step | None, after: Step | None, sectors_left: int) -> bool:
        """Whether a wide miss stays if each sector left gains twice what the last one did."""
        if before is None or after is None:
            return False
        gain = abs(self._miss(before) - self._miss(after))
        margin = 0.1 * math.hypot(*(c.target for c in self.conditions))
        return self._miss(after) > 2 * gain * sectors_left + margin

    def refusal(self, history: list[Step], bosons: int) -> str:
        """What was wanted, how near the fit came, and what the user can change."""
        conditions, best = self.conditions, self.closest(history, bosons)
        couplings = [c.coupling for c in conditions]
        wanted = " and ".join(f"{self._spelling(c.observable)} {c.target:g}" for c in conditions)
        names = [name for c in conditions for name in (c.observable, c.coupling)]
        residuals = self.signs(history, bosons).values() if len(conditions) == 1 else [0.0]
        jumps = min(residuals, default=0) < 0 < max(residuals, default=0)
        cause = f"{names[0]} jumps past the target where two levels cross. " if jumps else ""
        advice = ["Change the target", "raise --K or --Lambda2"]
        if "g" not in couplings:
            advice.append("try a weaker coupling")
        if fixable := [name for name in couplings if hasattr(self.parameters, name)]:
            advice.append(f"fix {fixable[0]} with {option(fixable[0])}")
        return (
            f"no {' and '.join(couplings)} could be found to reach {wanted} "
            f"on this grid. With up to {bosons} bosons, the closest was "
            f"{', '.join(f'{n} = {best[n]:.5g}' for n in names)}. "
            f"{cause}{', '.join(advice[:-1])}, or {advice[-1]}."
        )

    def lost_branch(self, how: str) -> str:
        """The refusal for a dressed fermion that could not be followed far enough."""
        p = self.parameters
        goal = f"--phi2 {p.phi2_target:g}" if p.g is None else f"--g {p.g:g}"
        return (
            f"there is no dressed fermion at {goal} on this grid. It was followed upward from "
            f"g = 0, and {how}. {ADVICE}"
        )

    def _miss(self, step: Step) -> float:
        return math.hypot(*(step[c.observable] - c.target for c in self.conditions))

    def _spelling(self, observable: str) -> str:
        return option(observable) if hasattr(self.parameters, observable) else f"{observable} ="
