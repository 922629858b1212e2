"""With one unknown, a change of sign is never lost, and a refusal's advice fits the case."""

import math

import dense
import numpy as np
import pytest

from lcmpi import InputError, Parameters, run
from lcmpi.fit.bracket import bracketed_root
from lcmpi.fit.newton import Iterate, NoRoot


def root_of(function, start, positive=False):
    tried = []

    def evaluate(point, noise):
        tried.append(point[0])
        return np.array([function(point[0])])

    iterate = Iterate(np.array([start]))
    bracketed_root(evaluate, iterate, positive, {}, 1e-11, lambda: None)
    assert iterate.point[0] == tried[-1] and (min(tried) > 0 or not positive)
    return tried[-1]


def test_a_root_behind_level_crossings():
    p = Parameters(9, 1, Lambda2=100, mu1sq=1.01, M2=0, g=80, model="dynamical")
    M0prime = run(p).summary["M0prime"]
    assert M0prime == pytest.approx(3.0565, abs=1e-4)
    states = dense.states(p)
    below, above = (
        dense.lowest(dense.hamiltonian(p, states, p.g, M0prime + step))[0].real
        for step in (-1e-6, 1e-6)
    )
    assert below * above < 0


@pytest.mark.parametrize(
    ("function", "positive", "root"),
    [
        (lambda x: min(abs(x - 1) + 1, (-x - 300) / -100), False, -300),
        (lambda x: max(-1.0, x - 500), False, 500),
        (lambda x: math.copysign(abs(x - 3) ** 0.7, x - 3), False, 3),
        (lambda x: -1.0 if x < 2 else 40 - x, False, 40),
        (lambda x: math.log(x / 1e-4), True, 1e-4),
    ],
    ids=["false minimum", "plateau", "cusp", "jump first", "small square"],
)
def test_the_search_goes_outward(function, positive, root):
    assert root_of(function, 1.0, positive) == pytest.approx(root, rel=1e-6)


@pytest.mark.parametrize("function", [lambda x: 1 + x * x, lambda x: math.copysign(1, x - 2.5)])
def test_neither_a_minimum_nor_a_jump_is_a_root(function):
    with pytest.raises(NoRoot):
        root_of(function, 1.0)


def test_a_fixed_g_is_not_advised(tmp_path, monkeypatch):
    (tmp_path / "out_of_reach.py").write_text(
        "from lcmpi import Condition\n"
        "from lcmpi.models import Dynamical\n"
        "class Model(Dynamical):\n"
        "    def conditions(self):\n"
        "        return [super().conditions()[0], Condition('M0prime', 0.3, 'Z', 2.0)]\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match="no M0prime .* Z = 2 .*--M0prime") as refusal:
        run(Parameters(5, 1, g=5, model="out_of_reach:Model"))
    assert "--g" not in str(refusal.value)


def test_a_fitted_g_is_advised():
    with pytest.raises(InputError, match="no g .*--phi2 7 .*--g"):
        run(Parameters(9, 3, phi2=7, max_bosons=1))
