"""Models that are not smooth, partners that are very heavy, and the finest tolerance."""

import pytest
from random_one_boson import draw, outcome
from support import ROOT, assert_within_errors

from lcmpi import InputError, run_quadrature
from lcmpi.analytic import OneBosonScalar, OneBosonYukawa
from lcmpi.quadrature.convergence.plan import RULES


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("Step", "not smooth near y = 0.52"),
        ("Peak", "not smooth near y = 0.2"),
        ("Cutoff", "not smooth near q_perp = 4"),
        ("Pole", "diverges at y = 0.37"),
    ],
)
def test_a_model_that_is_not_smooth_is_refused_with_the_place(model, message):
    with pytest.raises(InputError, match=message):
        run_quadrature(model=f"rough_models:{model}", max_bosons=1)


def test_a_kink_gets_a_warning_and_an_error_that_covers_it():
    """The value is that of a rule with a thousand fractions."""
    result = run_quadrature(model="rough_models:Kink", max_bosons=1)
    assert "not smooth near y = 0.3" in result.warnings[0]
    assert_within_errors(result.estimates["nB"], 0.027927, 1e-6, bars=1)


def test_a_steep_but_smooth_vertex_gets_no_warning():
    assert (
        run_quadrature(model="rough_models:Gaussian", max_bosons=1, tolerance=1e-6).warnings == []
    )


def test_a_very_heavy_partner_has_a_solution_and_precision_is_named():
    m0 = run_quadrature(model="yukawa", max_bosons=1, m1sq=1e8).estimates["m0"]
    assert_within_errors(m0, 1.28708, 1e-5)
    assert m0.error < 1e-3
    result = run_quadrature(model="yukawa", max_bosons=1, m1sq=1e10)
    assert_within_errors(result.estimates["m0"], OneBosonYukawa(4, m1sq=1e10).m0, 0)
    assert result.estimates["m0"].error < 0.01 and "precision" in result.warnings[0]


def test_a_massless_pseudoscalar_fermion():
    m0 = run_quadrature(model="pseudoscalar", M2=0, max_bosons=1).estimates["m0"]
    assert_within_errors(m0, 0.18549, 1e-5)
    assert m0.error < 1e-3


def test_the_branch_ends_where_the_closed_form_says():
    with pytest.raises(InputError, match="ends near g = 1.9[45]"):
        run_quadrature(model="yukawa", max_bosons=1, g=2, m1sq=1e6, mu1sq=1e4)


def test_the_errors_of_the_slopes_hold_at_the_finest_tolerance():
    result, exact = run_quadrature(model="yukawa", max_bosons=1, tolerance=1e-12), OneBosonYukawa(4)
    for name in ("kappa", "Fprime"):
        assert_within_errors(result.estimates[name], getattr(exact, name), 0)
        assert result.estimates[name].error < 1e-8


@pytest.mark.parametrize("seed", range(6))
def test_random_problems_against_the_closed_forms(seed):
    kind, note = outcome(*draw(seed))
    assert kind in ("right", "no solution"), note


def test_only_the_named_numbers_have_to_converge():
    problem = {"model": "yukawa", "g": 3, "M2": 80, "m1sq": 8000, "mu1sq": 300}
    result = run_quadrature(**problem, converge="Z")
    Fprime = result.estimates["Fprime"]
    assert result.unmet == () and Fprime.error > 1e-3 * abs(Fprime.value)
    with pytest.raises(InputError, match="did you mean kappa"):
        run_quadrature(**problem, converge="Kappa")


def test_the_rules_go_on_beyond_the_usual_ones_for_a_loosely_bound_state():
    physics = {"g": 4500, "M2": 1e6, "mu1sq": 4.1e8}
    result = run_quadrature(model="scalar", max_bosons=1, tolerance=1e-7, **physics)
    assert result.unmet == () and result.provenance["rule_1"][0] > 42
    assert_within_errors(result.estimates["phi2"], OneBosonScalar(**physics).phi2, 1e-9)


@pytest.mark.slow
def test_a_divergence_that_only_two_bosons_have_is_named(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs" / "examples")
    monkeypatch.setitem(RULES, 2, RULES[2][:4])
    result = run_quadrature(
        model="bosons_only:BosonsOnly", masses2=(10, 20, 40), g=2, converge="kappa"
    )
    assert "the steps of kappa from rule to rule do not shrink" in " ".join(result.warnings)


@pytest.mark.parametrize(
    "problem", [{"tolerance": 1e-12}, {"tolerance": 1e-8, "m1sq": 1e8, "g": 1}]
)
def test_rounding_is_not_taken_for_a_divergence(problem):
    (warning,) = run_quadrature(model="yukawa", max_bosons=1, **problem).warnings
    assert "precision of floating point" in warning and "--converge" not in warning
