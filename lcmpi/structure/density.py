"""The charge density in the transverse plane, as the Fourier transform of F1 and F2.

For spin along x it is rho(b) + rho_T(b) sin(phi), after Burkardt (arXiv:hep-ph/0207047).
"""

from typing import Any

import numpy as np

from lcmpi.structure.state import Rows

FEWEST_TRANSFERS = 6  # with 0 among them
SMEARING = 3.0  # over the largest Q. The Gaussian then leaves 1% of a form factor there
RADII, NODES = 81, 400
SHOWN = 0.01  # the radii reach to where the density has fallen to this share of its peak


def charge_density(form_factors: Rows, bare: float, mass: float) -> Rows:
    """Without the bare fermion's delta function, and smeared as far as the transfers require.

    It is empty if they are too few.
    """
    from scipy.interpolate import CubicSpline
    from scipy.special import j0, j1

    Q = np.sqrt([row["Q2"] for row in form_factors])
    if len(Q) < FEWEST_TRANSFERS or Q[0]:
        return []
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    q, width = Q[-1] * (nodes + 1) / 2, SMEARING / Q[-1]
    measure = weights * Q[-1] / 2 * q / (2 * np.pi) * np.exp(-((q * width) ** 2) / 2)

    def between(name: str) -> np.ndarray:
        values = np.nan_to_num([value_of(row.get(name, 0.0)) for row in form_factors])
        spline = CubicSpline(np.arcsinh(Q / Q[2]), values, bc_type=((1, 0.0), "not-a-knot"))
        return spline(np.arcsinh(q / Q[2]))

    of_F1 = (between("F1") - bare) * measure
    of_F2 = between("F2") * measure * q / (2 * mass) if mass > 0 else 0 * q

    def at(b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return j0(np.outer(b, q)) @ of_F1, j1(np.outer(b, q)) @ of_F2

    far = np.linspace(0, max(np.pi / Q[1], 4 * width), NODES)
    size = np.abs(at(far)).sum(axis=0)
    b = np.linspace(0, far[size >= SHOWN * size.max()].max(), RADII)
    return [
        {"b": radius, "rho": rho, "rho_T": rho_T, "smearing": width.item()}
        for radius, rho, rho_T in zip(b.tolist(), *(each.tolist() for each in at(b)), strict=True)
    ]


def value_of(number: Any) -> float:
    """Of a plain number, or of an `Estimate`."""
    return getattr(number, "value", number)
