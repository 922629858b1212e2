"""Where a fit stands: what one truncation hands to the next, and what a checkpoint holds."""

from dataclasses import dataclass

import numpy as np


@dataclass
class FitState:
    """`amplitudes` covers this rank's rows with at most `bosons` bosons."""

    couplings: dict[str, float]
    history: list[dict[str, float]]
    bosons: int = 0
    eigenvalue: float | None = None
    jacobian: np.ndarray | None = None
    amplitudes: np.ndarray | None = None
