"""The charge density in the transverse plane, as the Fourier transform of F1 and F2.

For spin along x it is rho(b) + rho_T(b) sin(phi), after Burkardt (arXiv:hep-ph/0207047). It may be
infinite at b = 0, so it is smeared with a Gaussian.
"""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lcmpi.errors import InputError
from lcmpi.estimates import Estimate
from lcmpi.quadrature.equations.gauss import gauss
from lcmpi.structure.state import Rows, checked_points

# Quadrature chooses its transfers: in steps of asinh(Q / scale), to where the Gaussian is e^-18.
STEP, GAUSSIAN_REACH = 0.3, 6.0
REACH = 30.0  # the default radii are within so many of the fermion's usual distances
# A grid is given its transfers.
FEWEST_TRANSFERS = 6  # with 0 among them
SMEARING = 3.0  # over the largest Q. The Gaussian then leaves 1% of a form factor there
DOUBTFUL = 0.03  # of the peak: the largest error of interpolation with which a density is given

RADII = 81
SHOWN = 0.01  # the radii reach to where the density has fallen to this share of its peak
FARTHEST = 1e4  # radius, over the smearing
PANEL = 12  # Gauss points in Q between two transfers, and in each wave of a Bessel function
GAIN = 4  # twice the transfers are taken to divide a spline's error by this; at best it is 64


@dataclass(frozen=True)
class Transform:
    """From form factors at the transfers Q, which rise from 0, to the density."""

    Q: np.ndarray
    scale: float  # the form factors are smooth in asinh(Q / scale)
    smearing: float
    mass: float

    @classmethod
    def resolving(cls, scale: float, smearing: float, mass: float) -> "Transform":
        """With transfers that resolve form factors whose first bend is at Q = `scale`."""
        reach = math.asinh(GAUSSIAN_REACH / smearing / scale)
        steps = 2 * max(math.ceil(reach / STEP / 2), 4)
        return cls(scale * np.sinh(np.linspace(0, reach, steps + 1)), scale, smearing, mass)

    def onto(self, radii: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The map from F1 and perhaps F2, by transfer and quantity, to the density by radius.

        Its quantities are rho and rho_T, and then both again from every second transfer alone.
        """
        everything = np.arange(len(self.Q))
        halved = np.union1d(everything[::2], everything[-1:])
        matrices = [self._matrices(radii, chosen) for chosen in (everything, halved)]

        def density(form_factors: np.ndarray) -> np.ndarray:
            F1 = form_factors[:, 0]
            F2 = np.nan_to_num(form_factors[:, 1]) if form_factors.shape[1] > 1 else 0 * F1
            parts = [part for of_F1, of_F2 in matrices for part in (of_F1 @ F1, of_F2 @ F2)]
            return np.stack(parts, axis=1)

        return density

    def radii(self, form_factors: np.ndarray, farthest: float) -> np.ndarray:
        """Equal steps, out to where the density of these form factors has become small."""
        far = np.linspace(0, min(max(farthest, 4 * self.smearing), 300 * self.smearing), 400)
        size = abs(self.onto(far)(form_factors)[:, :2]).sum(axis=1)
        return np.linspace(0, far[size >= SHOWN * size.max()].max(), RADII)

    def _matrices(self, radii: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For rho and rho_T, by radius and transfer, with a spline through the `chosen` ones."""
        from scipy.interpolate import make_interp_spline
        from scipy.special import j0, j1

        if radii.max() > FARTHEST * self.smearing:
            raise InputError(f"b may be at most {FARTHEST:g} times the smearing, {self.smearing:g}")
        waves = np.linspace(0, self.Q[-1], math.ceil(self.Q[-1] * radii.max() / (2 * np.pi)) + 1)
        edges, (nodes, weights) = np.union1d(self.Q, waves), gauss(PANEL)
        q = (edges[:-1, None] + np.outer(np.diff(edges), nodes)).ravel()
        measure = np.outer(np.diff(edges), weights).ravel() * q / (2 * np.pi)
        measure *= np.exp(-((q * self.smearing) ** 2) / 2)
        # A form factor is even in Q.
        mirrored = np.concatenate([-chosen[:0:-1], chosen])
        knots = np.sign(mirrored) * np.arcsinh(self.Q[abs(mirrored)] / self.scale)
        spline = make_interp_spline(knots, np.eye(len(self.Q))[abs(mirrored)], k=5)
        of_F1 = measure[:, None] * spline(np.arcsinh(q / self.scale))
        of_F2 = of_F1 * q[:, None] / (2 * self.mass) if self.mass > 0 else 0 * of_F1
        return (
            np.array([j0(b * q) @ of_F1 for b in radii]),
            np.array([j1(b * q) @ of_F2 for b in radii]),
        )


def with_interpolation_error(found: Estimate, from_half: Estimate) -> Estimate:
    """`from_half` is the same number from every second transfer."""
    error = abs(found.value - from_half.value) / GAIN
    return Estimate.of(found.value, found.budget | {"interpolation": error})


def charge_density(
    form_factors: Rows,
    bare: float,
    mass: float,
    radii: np.ndarray | None = None,
    smearing: float | None = None,
    warn: Callable[[str], object] = str,
) -> Rows:
    """From a grid's form factors, less the `bare` fermion's part. Empty if they are too few."""
    Q = np.sqrt([row["Q2"] for row in form_factors])
    if len(Q) < FEWEST_TRANSFERS or Q[0]:
        return []
    least = SMEARING / Q[-1].item()
    if smearing is not None and smearing < least:
        raise InputError(f"this grid's transfers need a smearing of at least {least:.3g}")
    transform = Transform(Q, Q[2], smearing or least, mass)
    values = np.array([[row["F1"] - bare, row.get("F2", 0.0)] for row in form_factors])
    radii = transform.radii(values, np.pi / Q[1]) if radii is None else radii
    found, from_half = np.split(transform.onto(radii)(values), 2, axis=1)
    if abs(found - from_half).max() > GAIN * DOUBTFUL * abs(found).max():
        warn("the values of --Q2 are too far apart for the charge density, which is left out")
        return []
    return [
        {"b": radius, "rho": rho, "rho_T": rho_T, "smearing": transform.smearing}
        for radius, (rho, rho_T) in zip(radii.tolist(), found.tolist(), strict=True)
    ]


def checked(b: ArrayLike | None, smearing: Any) -> tuple[np.ndarray | None, float | None]:
    """The radii and the smearing that a user has given."""
    if smearing is not None and not (
        isinstance(smearing, numbers.Real) and 1e-9 <= float(smearing) <= 1e9
    ):
        raise InputError(f"the smearing must be a number from 1e-9 to 1e9; got {smearing!r}")
    radii = None if b is None else checked_points("b", b, False)
    return radii, None if smearing is None else float(smearing)


def value_of(number: Any) -> float:
    """Of a plain number, or of an `Estimate`."""
    return getattr(number, "value", number)
