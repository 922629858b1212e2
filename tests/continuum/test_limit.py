"""Extrapolation from real solves, on a ladder small enough for every test run."""

import json
from dataclasses import replace

import pytest
from support import ROOT, assert_refused, command, python, report

from lcmpi import InputError, count_states, load
from lcmpi.analytic import AnalyticSolution
from lcmpi.continuum.ladder import ladder
from lcmpi.extrapolate import continuum_limit

BUDGET = 1_000_000


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ladder")
    report("scan --continuum --budget", BUDGET, "--output", folder, ranks=2)
    return folder


@pytest.mark.launches
def test_the_limit_is_the_analytic_solution(runs, tmp_path):
    limit = report("extrapolate", runs, "--plot", tmp_path / "limit.png", ranks=2)
    exact = AnalyticSolution.from_phi2(1)
    goals = {"g": 0.005, "nB": 0.005, "M0sq": 0.02, "Fprime": 0.03}
    for name, goal in goals.items():
        value, (found, error, budget) = getattr(exact, name, 1), limit[name].values()
        assert found == pytest.approx(value, rel=goal)
        assert abs(found - value) < 2 * error < 8 * goal * abs(value)
        assert error**2 == pytest.approx(sum(share**2 for share in budget.values()))
    curve = limit["fB"]
    assert (abs(exact.fB(curve["y"]) - curve["value"]) / curve["error"] < 2).mean() > 0.8
    assert (tmp_path / "limit.png").stat().st_size > 0


@pytest.mark.launches
def test_the_limit_never_sees_the_analytic_solution(runs):
    script = """
import pathlib, sys, lcmpi
sys.modules["lcmpi.theory"] = None
from lcmpi.continuum.limit import continuum_limit
results = [*map(lcmpi.load, pathlib.Path(sys.argv[1]).glob("*.h5"))]
print(continuum_limit(results).estimates["g"].value)
"""
    assert json.loads(python("-c", script, runs).stdout) == pytest.approx(13.15, abs=0.1)


@pytest.mark.launches
@pytest.mark.parametrize(
    ("keep", "missing"),
    [
        (lambda p: p.K <= 11, "more value.* of --K"),
        (lambda p: p.Lambda2 == 150, "ask for the limit at --Lambda2 150"),
        (lambda p: p.box < 1.2, "a finer transverse grid, such as --K"),
        (lambda p: p.max_bosons == 2, "--K .* with --max-bosons 3"),
        (lambda p: (p.max_bosons == 2) == (p.box > 1.1 and p.Lambda2 > 100), "to compare with"),
    ],
)
def test_missing_runs_are_named(runs, keep, missing):
    results = [result for result in map(load, runs.glob("*.h5")) if keep(result.parameters)]
    with pytest.raises(InputError, match=missing):
        continuum_limit(results)


@pytest.mark.launches
def test_mixed_physics_is_refused(runs, tmp_path):
    other = report("solve --K 9 --Nperp 3 --weights smooth --mu1sq 12 --output", tmp_path / "o.h5")
    assert_refused(command("extrapolate", runs, other["output"]), "different physics", "--mu1sq")


@pytest.mark.launches
def test_the_dynamical_model_at_a_fixed_cutoff(tmp_path):
    folder, script = tmp_path / "ladder", ROOT / "docs" / "examples" / "compare_limits.py"
    report(
        "scan --continuum --model dynamical --Lambda2 50 --budget 300000 --output", folder, ranks=2
    )
    done = command("extrapolate --Lambda2 50", folder, "--plot", tmp_path / "limit")
    assert "M0prime" in done.stdout and "analytic" not in done.stdout
    limit = report("extrapolate --Lambda2 50", folder)
    fine = report("solve --K 71 --Nperp 8 --max-bosons 2 --model dynamical", cwd=tmp_path, ranks=2)
    assert limit["g"]["value"] == pytest.approx(fine["g"], rel=0.01)
    assert "Lambda2" not in limit["g"]["budget"]
    assert python(script, 50, tmp_path / "both.png", folder).returncode == 0


def test_a_ladder_keeps_to_its_budget():
    runs = ladder(BUDGET)
    assert BUDGET / 2 < max(count_states(run).rows for run in runs) <= BUDGET
    for bosons in (3, 4):
        assert (
            sum(replace(r, max_bosons=bosons - 1) in runs for r in runs if r.max_bosons == bosons)
            > 2
        )
    with pytest.raises(InputError, match="--budget"):
        ladder(1000)
    with pytest.raises(InputError, match="--K"):
        ladder(BUDGET, K=11)
