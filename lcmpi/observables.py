"""Observables, summed over a wave function piece by piece. Needs only NumPy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lcmpi.basis.grid import Modes
from lcmpi.errors import InputError
from lcmpi.models.interface import Species
from lcmpi.parameters import Parameters
from lcmpi.runtime.collective import Comm, summed

CHUNK_ROWS = 1 << 15


@dataclass(frozen=True, eq=False)
class Distribution:
    """A density on a grid. The sum of value x measure is the number of particles."""

    points: np.ndarray
    value: np.ndarray
    measure: np.ndarray

    def integral(self) -> float:
        return float(self.value @ self.measure)


@dataclass(frozen=True, eq=False)
class Observables:
    """Expectations in one state, with probabilities |psi|^2 that add to 1.

    "B" means the physical bosons and "PV" all others.
    """

    phi2: float
    nB: float
    nPV: float
    Z: float
    Fprime: float
    momentum_fractions: dict[str, float]  # of "fermion", "B" and "PV"
    sector_probabilities: dict[tuple[int, int], float]  # by (physical, PV) boson count
    fB: Distribution  # over y
    fPV: Distribution  # over y
    fF: Distribution  # over the fermion's x, without the bare state's Z delta(1 - x)
    transverse: Distribution  # physical bosons per d^2 q_perp, over |q_perp|

    def scalars(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in ("phi2", "nB", "nPV", "Z", "Fprime")}

    def as_json(self) -> dict[str, Any]:
        """Everything, as plain lists and numbers."""
        axes = {"fB": "y", "fPV": "y", "fF": "x", "transverse": "qperp"}
        curves = {name: (axis, getattr(self, name)) for name, axis in axes.items()}
        return {
            **self.scalars(),
            "momentum_fractions": self.momentum_fractions,
            "sectors": [
                {"n": n, "n1": n1, "probability": probability}
                for (n, n1), probability in self.sector_probabilities.items()
            ],
            **{
                name: {
                    axis: curve.points.tolist(),
                    "value": curve.value.tolist(),
                    "measure": curve.measure.tolist(),
                }
                for name, (axis, curve) in curves.items()
            },
        }


class Tally:
    """Running sums. All of them are unchanged by D4, so a row can stand for its whole orbit."""

    def __init__(
        self, parameters: Parameters, species: Sequence[Species], modes: Modes, sectors: int
    ) -> None:
        self.parameters, self.modes = parameters, modes
        self._physical = np.array([kind.physical for kind in species])[modes.species]
        self._occupation = np.zeros(len(modes))
        self._joint = np.zeros((sectors, sectors, parameters.K // 2 + 1))  # by bosons, PV, h
        self._joint_steps = ~self._physical * self._joint.shape[2] + modes.n.astype(np.intp) // 2
        self._gradient = np.zeros(1)
        self.chunk_rows = max(CHUNK_ROWS, len(modes))

    def add(self, states: np.ndarray, amplitudes: np.ndarray) -> None:
        """Count rows of one sector."""
        joint = self._joint[states.shape[1]].reshape(-1)
        for start in range(0, len(states), self.chunk_rows):
            part = amplitudes[start : start + self.chunk_rows]
            probability, index = part.real**2 + part.imag**2, np.zeros(len(part), dtype=np.intp)
            for column in states[start : start + self.chunk_rows].T:
                modes = column.astype(np.intp)
                self._occupation += np.bincount(modes, probability, len(self._occupation))
                index += self._joint_steps.take(modes)
            joint += np.bincount(index, probability, len(joint))

    def add_gradient(self, gradient: np.ndarray | None) -> None:
        """Count rows of d psi/dQ. None says that it is not known."""
        self._gradient += math.nan if gradient is None else np.vdot(gradient, gradient).real

    def finish(self, comm: Comm = None) -> Observables:
        """The observables. Collective if `comm` is given."""
        sums = self._occupation, self._joint, self._gradient
        totals = [part if comm is None else summed(comm, part) for part in sums]
        norm = totals[1].sum()
        if not 0 < norm < math.inf:
            raise InputError(f"the wave function is damaged: its norm is {norm}")
        occupation, joint, gradient = (part / norm for part in totals)
        K, physical = self.parameters.K, self._physical
        y, by_sector, by_h = self.modes.n / K, joint.sum(axis=2), joint.sum(axis=(0, 1))
        x = 1 - 2 * np.arange(len(by_h)) / K
        return Observables(
            phi2=float((2 * occupation / y)[physical].sum()),
            nB=float(occupation[physical].sum()),
            nPV=float(occupation[~physical].sum()),
            Z=float(by_h[0]),
            Fprime=float(-gradient[0] / 4),
            momentum_fractions={
                "fermion": float(by_h @ x),
                "B": float((occupation * y)[physical].sum()),
                "PV": float((occupation * y)[~physical].sum()),
            },
            sector_probabilities={
                (bosons - pv, pv): float(by_sector[bosons, pv])
                for bosons in range(len(by_sector))
                for pv in range(bosons + 1)
            },
            fB=self._longitudinal(occupation, physical),
            fPV=self._longitudinal(occupation, ~physical),
            fF=Distribution(x[:0:-1], by_h[:0:-1] * K / 2, np.full(len(x) - 1, 2 / K)),
            transverse=self._transverse(occupation),
        )

    def _longitudinal(self, occupation: np.ndarray, chosen: np.ndarray) -> Distribution:
        """A grid point stands for its quadrature weight times the spacing 2/K."""
        K, weight, number = self.parameters.K, self.modes.weight[chosen], occupation[chosen]
        h, levels = self.modes.n[chosen] // 2, K // 2 + 1
        density = np.divide(number, weight * 2 / K, out=np.zeros_like(number), where=weight > 0)
        value, total = (np.bincount(h, part, levels)[1:] for part in (density, number))
        measure = np.divide(total, value, out=np.full(levels - 1, 2 / K), where=value > 0)
        return Distribution(2 * np.arange(1, levels) / K, value, measure)

    def _transverse(self, occupation: np.ndarray) -> Distribution:
        """The mean over each ring of lattice points."""
        nx, ny = (axis[self._physical].astype(np.int64) for axis in (self.modes.nx, self.modes.ny))
        extent, box = int(nx.max(initial=0)), self.parameters.box
        squares = np.arange(-extent, extent + 1) ** 2
        points = np.bincount((squares[:, None] + squares).ravel())
        rings = np.flatnonzero(np.bincount(nx**2 + ny**2))
        number = np.bincount(nx**2 + ny**2, occupation[self._physical])[rings]
        measure = points[rings] / box**2
        return Distribution(np.sqrt(rings) / box, number / measure, measure)
