"""The nodes that lie beyond heavy Pauli-Villars partners."""

import numpy as np
import pytest
from support import assert_within_errors

from lcmpi import run_quadrature
from lcmpi.quadrature.convergence.plan import RULES
from lcmpi.quadrature.equations.checks import checked_model
from lcmpi.quadrature.equations.coordinates import Widths
from lcmpi.quadrature.equations.gauss import gauss
from lcmpi.quadrature.run import problem_of


@pytest.mark.parametrize("power", [1, 2])
def test_the_radial_map_has_its_inverse_and_its_area(power):
    widths, (t, dt) = Widths(np.full(1, 0.5), np.full(1, 40.0), np.zeros(1)), gauss(40)
    q, area = widths.radius(t, power)
    assert widths.locate(q + 0j, power)[0] == pytest.approx(t)
    assert (area * dt) @ (q**2 + 9) ** -2.0 == pytest.approx(np.pi / 9)


@pytest.mark.parametrize(
    ("physics", "power"),
    [
        ({"model": "yukawa"}, 1),
        ({"model": "yukawa", "m1sq": 1e3}, 2),
        ({"model": "qed", "m1sq": 1e3}, 2),
        ({"model": "scalar", "mu1sq": 1e4}, 2),
        ({"model": "rough_models:Root", "mu1sq": 1e4}, 1),
    ],
)
def test_nodes_are_even_in_the_square_only_if_no_odd_power_can_arise(physics, power):
    assert checked_model(problem_of(physics), None).shape.radial_power == power


def test_the_helicity_flip_beyond_the_partners_converges_as_fast_as_the_rest():
    """It falls as 1/q, and nPV weighs it most. The values are from nodes that are even in 1/q."""
    masses = {"M2": 1.25, "mu1sq": 604, "m1sq": 107.5}
    result = run_quadrature(
        model="yukawa", sector_dependent=True, **masses, fit="Z=0.9388", tolerance=1e-4
    )
    assert_within_errors(result.estimates["nPV"], -0.001529339, 2e-9, bars=1)
    assert_within_errors(result.estimates["nB"], 0.066050646, 5e-9, bars=1)
    assert result.estimates["nPV"].error < 3e-7 and not result.warnings


@pytest.mark.parametrize(
    ("masses2", "name", "limit"),
    [(300, "kappa", 0.03441442), (350, "g", 2.377085), (440, "gA", 0.8547407)],
)
def test_three_rules_fit_the_radius_with_errors_that_hold(masses2, name, limit):
    """Both steps of this number are small by chance. Its limit is from two rules further on."""
    result = run_quadrature(
        model="yukawa", sector_dependent=True, m1sq=masses2, mu1sq=masses2, fit="radius=0.2"
    )
    assert result.provenance["rule_2"][1] == RULES[2][2].radii and not result.unmet
    assert_within_errors(result.estimates[name], limit, 0, bars=1)
    assert result.estimates["radius"].error < 1e-6
