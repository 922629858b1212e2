"""Quadrature against closed forms, perturbation theory, and identities that it does not use."""

import math
from dataclasses import replace

import numpy as np
import pytest
from continuum_models import TWIST
from scipy.integrate import quad

from lcmpi import run_quadrature
from lcmpi.analytic import AnalyticSolution, OneBosonPseudoscalar, OneBosonScalar, OneBosonYukawa
from lcmpi.quadrature.convergence.plan import RULES
from lcmpi.quadrature.convergence.solver import RuleSolver
from lcmpi.quadrature.equations.checks import checked_model
from lcmpi.quadrature.equations.mesh import Rule
from lcmpi.quadrature.run import problem_of
from lcmpi.runtime.collective import silent

FORMS = {"yukawa": OneBosonYukawa, "pseudoscalar": OneBosonPseudoscalar, "scalar": OneBosonScalar}
COARSE = Rule(5, 4, 2, 2)


def on_one_rule(comm, bosons, couplings, rule=COARSE, **physics):
    """The solver at fixed couplings and at the energy M2, with no fit."""
    examined = checked_model(problem_of(physics | {"max_bosons": bosons}), comm)
    solver = RuleSolver(examined, bosons, rule, 0, 1.0, comm, silent)
    solver.solve(couplings, 1e-7)
    return solver


def seen_by(solver, samples=32):
    observer = solver.observer
    found = observer.at_rest(samples) | observer.form_factors([2.0], samples)
    found |= {"fB": observer.distribution(samples)}
    return {name: value.mean(axis=-1) for name, value in found.items()} | {
        "miss": solver.bare_residual
    }


@pytest.mark.parametrize(
    ("model", "physics"),
    [
        ("yukawa", {}),
        ("yukawa", {"M2": 45, "m1sq": 1000, "mu1sq": 500}),
        ("yukawa", {"g": 6, "m1sq": 20, "masses2": (10, 50, 100)}),
        ("yukawa", {"m0": 1.2, "mu1sq": 5}),
        ("pseudoscalar", {"g": 9, "M2": 2}),
        ("scalar", {"g": 12, "mu1sq": 300}),
    ],
)
def test_one_boson_matches_the_closed_forms(model, physics):
    result = run_quadrature(model=model, **physics, max_bosons=1, tolerance=1e-6, Q2=[0, 1, 50])
    exact = FORMS[model](**physics)
    assert result.unmet == ()
    for name in result.estimates.keys() - {"M0sq", "nPV", "radius", "alpha", "g_R"}:
        assert result.estimates[name].value == pytest.approx(getattr(exact, name), rel=1e-6), name
    assert result.estimates["radius"].value == pytest.approx((-6 * exact.Fprime) ** 0.5, rel=1e-6)
    for Q2, point in result.form_factors.items():
        for name, found in point.items():
            assert found.value == pytest.approx(getattr(exact, name)(Q2), rel=1e-6)
    curve = exact.fB(result.y)
    assert [point.value for point in result.fB] == pytest.approx(curve, abs=1e-6 * max(curve))


def test_the_error_of_a_double_root():
    """The eigenvalue is then the square of the distance in m0, so a small miss is a long way."""
    m0 = run_quadrature(model="yukawa", g=3, M2=0, max_bosons=1).estimates["m0"]
    distance = abs(m0.value - OneBosonYukawa(3, M2=0).m0)
    assert distance <= 3 * m0.error < 0.01 and m0.budget["fit"] > distance / 10


def test_a_very_heavy_boson_is_resolved_by_a_coarse_rule(comm):
    """With Gauss points that are not drawn to x = 0, these two rules differ by 0.002 in Z."""
    physics = {"model": "yukawa", "mu1sq": 1e4}
    coarse, fine = (
        on_one_rule(comm, 2, {"g": 2, "m0": 1}, rule, **physics).measure()["Z"]
        for rule in (Rule(8, 7, 4), Rule(11, 9, 5))
    )
    assert coarse == pytest.approx(fine, abs=3e-4)


@pytest.mark.slow
def test_the_slope_settles_although_the_bare_mass_is_light(comm):
    """With the bare mass in the first order's denominator, these two differ by a tenth."""
    physics = {"model": "yukawa", "m1sq": 1e4, "mu1sq": 1e4}
    coarse, fine = (
        on_one_rule(comm, 2, {"g": 1.5, "m0": 0.16}, rule, **physics).measure(["Fprime"])["Fprime"]
        for rule in (Rule(11, 9, 5), Rule(14, 12, 6))
    )
    assert coarse == pytest.approx(fine, rel=0.01)


@pytest.mark.slow
def test_the_slope_converges_where_the_bare_mass_nearly_vanishes():
    physics = {"model": "yukawa", "g": 2, "m1sq": 1e4, "mu1sq": 1e4}
    result = run_quadrature(**physics, tolerance=0.03, converge="Fprime")
    assert result.unmet == () and result.estimates["m0"].value < 0.02


@pytest.mark.slow
def test_the_bosons_distribution_settles_beside_a_heavy_fermion():
    """With equal steps in the second boson's angle it takes 30 fractions."""
    result = run_quadrature(model="yukawa", g=3, m1sq=1e4, mu1sq=100, converge="fB")
    assert result.unmet == () and result.provenance["rule_2"][0] <= RULES[2][4].fractions


@pytest.mark.slow
def test_the_error_of_phi2_holds_where_three_rules_agree_by_chance():
    """In the default case its own steps give less than half of its true error."""
    usual = run_quadrature(model="yukawa").estimates["phi2"]
    finer = run_quadrature(model="yukawa", converge="phi2", tolerance=1e-5).estimates["phi2"]
    assert abs(usual.value - finer.value) + finer.error < usual.error


@pytest.mark.slow
def test_the_distributions_errors_hold_where_two_steps_are_small_by_chance():
    """Taken point by point, one of them is a quarter of what it should be."""
    physics = {"model": "yukawa", "m1sq": 200, "mu1sq": 100, "converge": "fB"}
    coarse, fine = (run_quadrature(**physics, tolerance=each) for each in (1e-3, 1e-4))
    assert coarse.provenance["rule_2"] < fine.provenance["rule_2"]
    for found, better in zip(coarse.fB, fine.fB, strict=True):
        assert abs(found.value - better.value) < 2 * found.error


@pytest.mark.parametrize("M2", [1, 45])
@pytest.mark.parametrize(
    ("model", "numerator"),
    [("yukawa", lambda y: y**2 * (2 - y)), ("pseudoscalar", lambda y: -(y**3))],
)
def test_the_textbooks_one_loop_moments(model, numerator, M2):
    """A heavy fermion leaves a term in M/m1, unless the heavy boson is lighter and cancels it."""
    g, heavy = 0.01, {"m1sq": 1e7 * M2, "mu1sq": 1e5 * M2}
    result = run_quadrature(model=model, g=g, M2=M2, **heavy, max_bosons=1)
    integral = quad(lambda y: numerator(y) / (y**2 + (1 - y) / M2), 0, 1)[0]
    expected = 2 * g**2 / (16 * math.pi**2) * integral
    assert result.estimates["kappa"].value == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_the_two_loop_mass_shift_of_the_scalar_model(comm):
    """From the integrals of Martin and Robertson's TSIL, with half of the crossed one.

    The term is 1e-5 of the first order. So all couplings share one fine rule, and are so weak that
    the fourth order does not bias the fit.
    """

    def bare_mass2(k):
        found, g = 1.0, 4 * math.pi * k**0.5
        for _ in range(4):  # each step gains three digits
            couplings = {"g": g, "m0": found**0.5}
            found -= on_one_rule(
                comm, 2, couplings, Rule(18, 15, 8), model="scalar", mu1sq=1e6
            ).bare_residual
        return found

    expected = 0.3714421 - 1.2848129 * 0.6045998 + 0.9236318 / 2
    k = np.array([5e-4, 1e-3, 1.5e-3])
    masses2 = [bare_mass2(each) for each in k]
    _, second, _ = np.polyfit(k, (np.array(masses2) - 1) / k, 2)
    assert second == pytest.approx(expected, rel=0.002)


@pytest.mark.parametrize("model", ["yukawa", "scalar"])
def test_the_third_boson_acts_at_order_g6(comm, model):
    def effect(g):
        two, three = (seen_by(on_one_rule(comm, n, {"g": g, "m0": 1}, model=model)) for n in (2, 3))
        return np.array([three[name] - two[name] for name in ("miss", "Z", "nB", "Fprime")])

    assert effect(0.4) / effect(0.2) == pytest.approx(2**6, rel=0.02)


@pytest.mark.parametrize("mu1sq", [1, 1 + 1e-11])
def test_the_third_boson_does_nothing_if_the_bosons_cancel(comm, mu1sq):
    seen = seen_by(on_one_rule(comm, 3, {"g": 6, "m0": 1}, model="yukawa", mu1sq=mu1sq))
    free = {"miss": 0, "Z": 1, "gA": 1, "x_fermion": 1, "kappa": 0, "Fprime": 0}
    assert {name: seen[name] for name in free} == pytest.approx(free, abs=1e-10)
    assert seen["nB"] > 0.1


@pytest.mark.parametrize(
    ("bosons", "margin"), [(2, 2e-5), pytest.param(3, 2e-4, marks=pytest.mark.slow)]
)
def test_the_norm_and_phi2_are_slopes_of_the_eigenvalue(comm, bosons, margin):
    """Hellmann and Feynman. The third boson changes Z by 0.004, and phi2 by 0.02."""
    rule, couplings, step = Rule(8, 7, 4, 2), {"g": 8, "m0": 1.3}, 1e-3
    model = "continuum_models:AnyBoson"

    def miss(**physics):
        return on_one_rule(comm, bosons, couplings, rule, model=model, **physics).bare_residual

    seen = on_one_rule(comm, bosons, couplings, rule, model=model).observer.at_rest(512)
    Z = -2 * step / (miss(M2=1 + step) - miss(M2=1 - step))
    assert seen["Z"].mean() == pytest.approx(Z, abs=margin)
    heavier, lighter = (miss(mu2=1 + s) for s in (step, -step))
    assert seen["phi2"].mean() == pytest.approx(Z * (heavier - lighter) / step, abs=10 * margin)


@pytest.mark.parametrize("bosons", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_model_with_no_mirror_is_solved_over_the_whole_circle(comm, bosons):
    couplings = {"g": 6, "m0": 0.97}
    plain = seen_by(on_one_rule(comm, bosons, couplings, model="yukawa"))
    twisted = seen_by(on_one_rule(comm, bosons, couplings, model="continuum_models:Twisted"))
    for name in ("miss", "Z", "nB", "phi2", "gA", "Fprime", "fB"):
        assert twisted[name] == pytest.approx(plain[name], abs=1e-7), name
    if bosons == 2:  # the rest of the moment is then an electric dipole, which samples only to 0
        assert twisted["kappa"] == pytest.approx(math.cos(TWIST) * plain["kappa"], rel=1e-6)


@pytest.mark.parametrize(
    ("model", "twin"), [("pseudoscalar", "UndeclaredPion"), ("scalar", "SplitScalar")]
)
def test_only_the_vertex_counts_and_not_how_a_model_is_written(comm, model, twin):
    ours, theirs = (
        seen_by(on_one_rule(comm, 3, {"g": 6, "m0": 1.2}, model=name))
        for name in (model, f"continuum_models:{twin}")
    )
    for name, value in ours.items():
        assert theirs[name] == pytest.approx(value, abs=1e-6), name


@pytest.mark.slow
def test_an_odd_vertex_gives_the_same_without_its_mirror(comm):
    examined = checked_model(problem_of({"model": "pseudoscalar", "max_bosons": 3}), comm)
    assert examined.parities == (-1, -1)
    found = []
    for parities in (examined.parities, None):
        solver = RuleSolver(replace(examined, parities=parities), 3, COARSE, 0, 1.0, comm, silent)
        solver.solve({"g": 9, "m0": 1.4}, 1e-7)
        found.append(seen_by(solver))
    for name in ("miss", "Z", "nB", "gA", "kappa", "Fprime"):
        assert found[0][name] == pytest.approx(found[1][name], abs=1e-7), name


@pytest.mark.parametrize("gamma", [-0.45, 5])
def test_a_singular_or_steep_end_of_the_vertex(gamma):
    """At weak coupling two bosons are the whole soluble model, to order g^4."""
    g = 0.3
    result, exact = run_quadrature(g=g, gamma=gamma), AnalyticSolution(g, 10, gamma)
    assert result.unmet == ()
    for name in ("phi2", "nB", "Fprime"):
        assert result.estimates[name].value == pytest.approx(getattr(exact, name), rel=1e-4)
