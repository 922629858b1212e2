"""Pairs and series, against Feynman's diagrams and against identities that they do not use."""

import json
import math

import numpy as np
import pytest
from support import TESTS

from lcmpi import InputError, Observable, run_quadrature
from lcmpi.analytic import OneBosonPseudoscalar, OneBosonScalar, OneBosonYukawa
from lcmpi.fit import NoState
from lcmpi.models import Scalar, Yukawa
from lcmpi.quadrature.convergence import series, solver
from lcmpi.quadrature.convergence.fitting import fitted_state
from lcmpi.quadrature.convergence.one_rule import Truncation
from lcmpi.quadrature.convergence.plan import WIDE_SERIES_RULES
from lcmpi.quadrature.convergence.series import series_on_rule
from lcmpi.quadrature.convergence.solver import mesh_for
from lcmpi.quadrature.equations.checks import checked_model
from lcmpi.quadrature.equations.coordinates import Coordinates
from lcmpi.quadrature.equations.low_sectors import Equations
from lcmpi.quadrature.equations.mesh import InnerRules, Mesh, Rule
from lcmpi.quadrature.equations.wave import DressedState
from lcmpi.quadrature.integrals.observables import Observer
from lcmpi.quadrature.integrals.sampling import Samples
from lcmpi.quadrature.run import problem_of
from lcmpi.runtime.collective import silent

REFERENCE = json.loads((TESTS / "data" / "pairs.json").read_text())
QED = json.loads((TESTS / "data" / "qed.json").read_text())["series"]
COARSE = Rule(8, 6, 3)
FORMS = {"scalar": OneBosonScalar, "yukawa": OneBosonYukawa, "pseudoscalar": OneBosonPseudoscalar}
slow = pytest.mark.slow


def keywords(case):
    return {name: True if value == [] else value for name, value in case["options"].items()}


def assert_agrees(found, value, error, relative=1e-3):
    assert abs(found.value - value) <= min(
        relative * abs(value), 3 * math.hypot(found.error, error)
    )


def on_one_rule(comm, solve, rule=COARSE, transfers=(), **physics):
    checked = checked_model(problem_of(physics), comm)
    solved = solve(Truncation(checked, 2, [], 1e-7, comm, silent), rule, None, True)
    if solve is fitted_state:  # a first fit is a rough one
        solved = solve(Truncation(checked, 2, [], 1e-7, comm, silent), rule, solved.root, True)
    return {n: v[..., 0] for n, v in solved.measure(transfers, Samples()).by_scrambling.items()}


@slow
@pytest.mark.parametrize("case", REFERENCE["continuum"], ids=lambda case: case["options"]["model"])
def test_the_reference_values_with_pairs(case):
    result = run_quadrature(**keywords(case), converge=list(case["expect"]))
    for name, expected in case["expect"].items():
        assert_agrees(result.estimates[name], **expected)
    total = sum(each.value for each in result.fock_probabilities)
    assert total + result.estimates["pair_probability"].value == pytest.approx(1, abs=1e-9)


@slow
@pytest.mark.parametrize("case", REFERENCE["series"], ids=lambda case: case["options"]["model"])
def test_the_series_are_those_of_feynmans_diagrams(case):
    """The first three rules give their digits, though only a fourth would vouch for them."""
    result = run_quadrature(
        **keywords(case), converge=list(case["expect"]["series"]), tolerance=0.1
    )
    for name, coefficients in case["expect"]["series"].items():
        for found, expected in zip(result.series[name], coefficients, strict=True):
            assert_agrees(found, **expected)


@slow
@pytest.mark.parametrize(
    ("case", "rule"),
    [(QED[0], Rule(8, 7, 4)), (QED[1], WIDE_SERIES_RULES[2]), (QED[2], WIDE_SERIES_RULES[2])],
    ids=["light", "heavy", "heavier"],
)
def test_the_series_of_qed_is_that_of_feynmans_diagrams(comm, case, rule):
    """On one rule, as a photon costs four times what a scalar boson does."""
    found = on_one_rule(comm, series_on_rule, rule, **keywords(case))
    for name, coefficients in case["expect"]["series"].items():
        assert found[name] == pytest.approx([each["value"] for each in coefficients], rel=2e-3)


@slow
def test_nodes_far_beyond_a_heavy_partner_bring_no_rounding_into_a_series(comm, monkeypatch):
    monkeypatch.setattr(series, "inner_rule", lambda rule, shape: Rule(8, 14, 3))
    physics = {"model": "yukawa", "M2": 5e3, "mu1sq": 3e5, "m1sq": 8e9, "series": True}
    few, many = (on_one_rule(comm, series_on_rule, Rule(17, n, 3), **physics) for n in (14, 28))
    assert many["m0"][2] == pytest.approx(few["m0"][2], rel=0.01)
    assert many["kappa"][2] == pytest.approx(few["kappa"][2], rel=1e-3)


@slow
def test_the_couplings_of_a_series_are_weak_beside_a_large_second_loop(comm, monkeypatch):
    """Here the mass's term in k^2 is a thousand times that in k."""
    monkeypatch.setattr(series, "inner_rule", lambda rule, shape: Rule(8, 14, 3))
    physics = {"model": "qed", "M2": 100, "mu1sq": 1e4, "m1sq": 1e6, "series": True}
    assert on_one_rule(comm, series_on_rule, Rule(10, 6, 3), **physics).keys() >= {"Z", "nB"}


@slow
def test_the_scalar_models_two_loop_mass_shift():
    """From the integrals of Martin and Robertson's TSIL. The crossed one counts in full."""
    result = run_quadrature(
        model="scalar", mu1sq=1e6, pairs=True, series=True, converge="M0sq", tolerance=0.002
    )
    expected = 0.3714421 - 1.2848129 * 0.6045998 + 0.9236318
    assert result.series["M0sq"][2].value == pytest.approx(expected, rel=0.002)


@pytest.mark.parametrize("model", [pytest.param("yukawa", marks=slow), "scalar"])
@pytest.mark.parametrize("higher", [[], [{"g": 5.0, "m0": 1.1}, {"g": 0.0, "m0": 1.0}]])
def test_one_over_Z_is_the_slope_of_the_bare_row(comm, model, higher):
    """The pair sector's probability is many times what the two sides may differ by."""
    physics = {"model": model, "pairs": True, "sector_dependent": bool(higher)}
    checked = checked_model(problem_of(physics), comm)
    theory = checked.at({"g": 6.0, "m0": 1.2}, higher)

    def state_at(energy):
        mesh = Mesh.of(Coordinates(theory, checked.shape, energy), Rule(8, 9, 4))
        with Equations(mesh, energy, comm) as equations:
            equations.add_second_boson()
            return DressedState(theory, 2, energy, equations.solution(), comm)

    above, below = state_at(0.901), state_at(0.899)
    seen = [Observer(each, silent).at_rest(0) for each in (above, below)]
    Z, of_pairs = (np.mean([each[name] for each in seen]) for name in ("Z", "pair_probability"))
    slope = (below.low.bare_residual - above.low.bare_residual) / 0.002
    assert abs(slope * Z - 1) < abs(of_pairs) / 20


@slow
@pytest.mark.parametrize("model", ["yukawa", "scalar"])
def test_both_schemes_give_the_same_series_and_weak_solves_follow_it(comm, model, monkeypatch):
    def rules_of_a_series(rule, shape):
        return InnerRules.of(rule, series.inner_rule(rule, shape), shape)

    monkeypatch.setattr(solver, "thinned_rules", rules_of_a_series)
    physics = {"model": model, "pairs": True, "transfers": [3.0]}
    one_mass, by_sector = (
        on_one_rule(comm, series_on_rule, series=True, sector_dependent=flag, **physics)
        for flag in (False, True)
    )
    k = 1e-3
    solved = on_one_rule(comm, fitted_state, g=4 * math.pi * k**0.5, **physics)
    assert one_mass.keys() == by_sector.keys() >= {"m0", "Z", "Fprime", "F1", "fB"}
    for name, (c0, c1, c2) in one_mass.items():
        size = np.abs([c1, c2]).max()
        assert abs(by_sector[name][2] - c2).max() <= 3e-3 * size + 1e-6, name
        second_order = (solved[name] - c0 - c1 * k) / k**2
        assert abs(second_order - c2).max() <= 1e-2 * size + 1e-4, name


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in (1, 2))])
def test_the_first_order_is_that_of_the_closed_forms_at_any_masses(seed):
    random = np.random.default_rng(seed)
    model, form = list(FORMS.items())[seed % 3]
    M2 = 10 ** random.uniform(-1, 5)
    masses = {"M2": M2, "mu1sq": (1 + M2) * 10 ** random.uniform(0.3, 2)}
    masses |= {} if model == "scalar" else {"m1sq": (1 + M2) * 10 ** random.uniform(0.3, 2)}
    result = run_quadrature(model=model, **masses, max_bosons=1, series=True, Q2=M2)
    k = 1e-4 / abs(result.series["Z"][1].value) / (1 + M2**0.5)
    weak, weaker = (form(4 * math.pi * each**0.5, **masses) for each in (2 * k, k))
    found = {name: result.series[name] for name in ("m0", "Z", "nB", "Fprime")}
    for name, (c0, c1) in found.items():
        slopes = [
            (getattr(each, name) - c0.value) / (n * k) for n, each in ((1, weaker), (2, weak))
        ]
        exact = 2 * slopes[0] - slopes[1]
        assert abs(c1.value - exact) <= c1.error + 1e-6 * abs(exact), name


class WithRatio(Scalar):
    ratio = Observable("a ratio of two terms in k", formula=lambda v: v["nPV"] / v["nB"])


def test_a_number_that_this_order_does_not_fix_has_no_series(comm):
    found = on_one_rule(comm, series_on_rule, model=WithRatio, series=True)
    assert not found.keys() & {"g", "radius", "g_R", "ratio"}
    assert found["alpha"][:2] == pytest.approx([0, math.pi], rel=1e-5)


def test_a_bare_mass_that_is_light_enough_to_make_real_pairs_has_no_state(comm):
    checked = checked_model(problem_of({"model": "yukawa", "pairs": True}), comm)
    with pytest.raises(NoState, match="two fermions and an antifermion, 0.8"):
        mesh_for(checked.at({"g": 1.0, "m0": 0.3}), checked.shape, 2, 1.0, COARSE, comm)


class OwnVertex(Yukawa):
    def vertex(self, before, after, boson, couplings):
        return super().vertex(before, after, boson, couplings)


class PlainNorm(Scalar, indefinite_metric=False):
    pass


@pytest.mark.parametrize(
    ("physics", "reason"),
    [
        ({"model": "dynamical"}, "crossing=True"),
        ({"model": OwnVertex}, "has to say it again"),
        ({"model": PlainNorm}, "indefinite_metric=True"),
        ({"model": "yukawa", "max_bosons": 3}, "--max-bosons 2"),
        ({"model": "yukawa", "series": True, "g": 2}, "leave --g"),
        ({"model": "yukawa", "series": True, "m0": 1}, "fixed M2"),
    ],
)
def test_what_pairs_and_series_refuse(physics, reason):
    with pytest.raises(InputError, match=reason):
        run_quadrature(**physics, pairs=True)
