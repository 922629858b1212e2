"""The structure of a state on the grid."""

import json
from itertools import product

import numpy as np
import pytest
from support import TESTS, assert_refused, command_here, keywords_of, report, report_here, words_of

from lcmpi import InputError, Parameters, load, open_state, run, run_quadrature

CASES = json.loads((TESTS / "data" / "structure.json").read_text())["grid"]


def assert_meets(case, found):
    for name in ("gT", "J_fermion"):
        assert found[name] == pytest.approx(case[name], abs=1e-6)
    for table in ("pdfs", "form_factors"):
        assert found[table] == [pytest.approx(row, abs=1e-6) for row in case[table]]


def solved(folder, *grid, Q2=None, **problem):
    run(Parameters(*grid, **{"weights": "none"} | problem), output=folder / "r.h5", Q2=Q2)
    return load(folder / "r.h5")


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("symmetry", ["d4", pytest.param("none", marks=pytest.mark.slow)])
def test_the_reference_values(case, symmetry, folder):
    state = open_state(solved(folder, **keywords_of(case["options"]), symmetry=symmetry))
    Q2 = [point["Q2"] for point in case["form_factors"]]
    assert_meets(
        case, state.charges() | {"pdfs": state.pdfs(), "form_factors": state.form_factors(Q2)}
    )


@pytest.mark.slow
@pytest.mark.launches
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("ranks", [1, 3])
def test_the_command_on_any_ranks(case, ranks, tmp_path):
    report_here("solve --weights none --output r.h5", *words_of(case["options"]), cwd=tmp_path)
    Q2 = [point["Q2"] for point in case["form_factors"]]
    assert_meets(case, report("structure r.h5 --Q2", *Q2, ranks=ranks, cwd=tmp_path))


@pytest.mark.parametrize("by_sector", [False, True])
def test_the_sum_rules(folder, by_sector):
    result = solved(
        folder, 7, 2, model="yukawa", g=6, max_bosons=3, sector_dependent=by_sector, Q2=2
    )
    state, seen, dx = open_state(result), result.summary, 2 / 7
    bare, pdfs = state.bare_probability, state.pdfs()
    for weight, expected in (
        (lambda row: row["f1"], 1),
        (lambda row: row["g1"], seen["gA"]),
        (lambda row: row["h1"], state.charges()["gT"]),
        (lambda row: row["x"] * row["f1"], seen["x_fermion"]),
    ):
        assert bare + dx * sum(map(weight, pdfs)) == pytest.approx(expected, abs=1e-9)
    ((stored,), (moving,)) = result.form_factors, state.form_factors(2)
    assert (moving["F1"], moving["F2"]) == pytest.approx((stored.F1, stored.F2), abs=1e-8)
    for name, Q2, expected in (("E", 0, seen["kappa"]), ("H", 2, stored.F1), ("E", 2, stored.F2)):
        (at_one,) = state.bare_gpds(Q2)
        integral = at_one[name] + dx * sum(row[name] for row in state.gpds(Q2=Q2))
        assert integral == pytest.approx(expected, abs=1e-9)


def test_one_boson_relates_the_tmds(folder):
    tmds = open_state(solved(folder, 7, 2, model="yukawa", max_bosons=1)).tmds()
    for row in (row for row in tmds if row["kperp"]):
        assert row["g1T"] == pytest.approx(-row["h1Lperp"], abs=1e-12)
        assert row["g1L"] - row["h1"] == pytest.approx(
            row["kperp"] ** 2 * row["h1Tperp"] / 2, abs=1e-12
        )


@pytest.mark.parametrize("model", ["yukawa", "pseudoscalar", "soluble"])
def test_the_amplitudes_on_arrays_hold_each_sectors_probability(folder, model):
    result = solved(folder, 5, 1, model=model, Lperp=0.5, max_bosons=2)
    state, box = open_state(result), result.parameters.box
    modes = np.array([*product([2 / 5, 4 / 5], *[np.arange(-1, 2) / box] * 2)])
    for bosons in (1, 2):
        momenta = np.array([each for each in product(modes, repeat=bosons) if sum(each)[0] < 1])
        y, qx, qy = momenta.transpose(2, 0, 1)
        squares = abs(state.amplitudes(y, qx, qy)) ** 2 * state.signs(bosons)
        measure = (2 / 5 / box**2 / (16 * np.pi**3 * y)).prod(axis=1) / bosons
        found = measure @ squares.reshape(len(y), -1).sum(axis=1)
        assert found == pytest.approx(result.observables().fock_probabilities[bosons], abs=1e-10)
    with pytest.raises(InputError, match="multiple of 2/5"):
        state.amplitudes([0.3], 0)
    with pytest.raises(InputError, match="open_state"):
        result.wave_function([(0, np.array([2, 4]), 0, 0)])


@pytest.mark.slow
@pytest.mark.parametrize("model", ["yukawa", "pseudoscalar", "scalar"])
def test_both_methods_give_the_amplitudes_one_norm_and_one_phase(folder, model):
    """At weak coupling, an amplitude does not depend on where the other modes are."""
    problem = {"model": model, "g": 0.02, "max_bosons": 2}
    result = solved(folder, 9, 1, Lambda2=500, Lperp=1.0, **problem)
    on_grid, continuum = open_state(result), open_state(run_quadrature(**problem, tolerance=0.1))
    step = 1 / result.parameters.box
    for y, qx, qy in (([4 / 9], [step], [-step]), ([2 / 9, 4 / 9], [step, 0], [0, step])):
        found, expected = (state.amplitudes(y, qx, qy) for state in (on_grid, continuum))
        assert abs(found - expected).max() < 1e-3 * abs(expected).max()


@pytest.mark.launches
def test_what_a_grid_refuses(tmp_path):
    report_here("solve --K 5 --Nperp 1 --model observing_models:Moment --output r.h5", cwd=tmp_path)
    assert_refused(command_here("structure r.h5 --x 0.5", cwd=tmp_path), "its own points")
    assert_refused(
        command_here("structure r.h5 --Q2 1", cwd=tmp_path), "--model observing_models:Moment"
    )
    assert_refused(command_here("structure r.h5 --model yukawa", cwd=tmp_path), "not the code")
    assert len(report_here("structure r.h5", cwd=tmp_path)["form_factors"]) == 1
    named = report_here("structure r.h5 --Q2 1 --model observing_models:Moment", cwd=tmp_path)
    assert named["form_factors"][0]["F1"] < 1
    assert_refused(command_here("structure", TESTS / "data" / "summary-v2.h5"), "--store full")
