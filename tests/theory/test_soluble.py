import math

import pytest
from scipy.integrate import dblquad, quad

from lcmpi import InputError
from lcmpi.analytic import AnalyticSolution


def test_published_values():
    exact = AnalyticSolution.from_phi2(1)
    expected = (13.14807269, 0.82863817, 0.16042253, -0.00785575)
    assert (exact.g, exact.Z, exact.nB, exact.Fprime) == pytest.approx(expected, abs=5e-9, rel=0)


@pytest.mark.parametrize(("mu1sq", "gamma"), [(10, 0.5), (4, 0), (30, 1.3), (2, -0.25)])
def test_moments_of_the_distribution(mu1sq, gamma):
    exact = AnalyticSolution.from_phi2(1.7, mu1sq, gamma)
    assert quad(exact.fB, 0, 1)[0] == pytest.approx(exact.nB, rel=1e-7)
    assert quad(lambda y: 2 / y * exact.fB(y), 0, 1)[0] == pytest.approx(1.7, rel=1e-7)
    # For phi ~ 1/(m^2 + q^2), |grad phi|^2 integrates to 2/(3 m^2) of |phi|^2.
    slope = -quad(lambda y: y**2 / 6 * exact.fB(y), 0, 1)[0] * (1 + mu1sq**-2)
    assert exact.Fprime == pytest.approx(slope, rel=1e-7)


@pytest.mark.parametrize("gamma", [0.5, 1.2])
@pytest.mark.parametrize("present", [[], [(0.3, 0.7, 0.0)]])
def test_wave_functions_solve_the_coupled_equations(gamma, present):
    exact, n = AnalyticSolution(11.0, 6.0, gamma), len(present)
    x = 1 - sum(y for y, _, _ in present)
    phi = exact.wave_function

    def absorbed(q2, y):
        new = (y, math.sqrt(q2), 0)
        both = math.sqrt(n + 1) * phi([*present, new]) + 1j * phi(present, [new])
        return math.pi * both.real * ((x - y) / x) ** gamma / math.sqrt(16 * math.pi**3 * y)

    right = dblquad(absorbed, 0, x, 0, math.inf, epsabs=1e-7, epsrel=1e-6)[0]
    right += sum(x**gamma * phi([]) / math.sqrt(16 * math.pi**3 * y) for y, _, _ in present)
    energy = exact.M0prime * x + sum((1 + qx**2 + qy**2) / y for y, qx, qy in present)
    assert -energy * phi(present) == pytest.approx(exact.g * right, rel=1e-5)


@pytest.mark.parametrize("arguments", [(0,), (1e9,), (1, 1), (1, 10, -0.5)])
def test_bad_input(arguments):
    with pytest.raises(InputError):
        AnalyticSolution.from_phi2(*arguments)
