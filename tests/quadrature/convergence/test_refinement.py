"""The refinement, on numbers whose limits are known, and the errors of sampled fits."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pytest

from lcmpi import run_quadrature
from lcmpi.estimates import Estimate, Y
from lcmpi.quadrature.convergence.demands import Demands
from lcmpi.quadrature.convergence.fitting import fitted_state
from lcmpi.quadrature.convergence.inner_rules import thinned_rules, widened
from lcmpi.quadrature.convergence.one_rule import Measured, Root, Truncation
from lcmpi.quadrature.convergence.plan import RULES, USUAL_RULES
from lcmpi.quadrature.convergence.progression import Progression
from lcmpi.quadrature.convergence.truncations import Truncations
from lcmpi.quadrature.convergence.uncertainties import rule_errors, sampling_errors
from lcmpi.quadrature.equations.checks import checked_model
from lcmpi.quadrature.equations.coordinates import Shape
from lcmpi.quadrature.equations.mesh import Rule
from lcmpi.quadrature.integrals.sampling import SCRAMBLINGS, Samples
from lcmpi.quadrature.run import problem_of
from lcmpi.runtime.collective import silent
from lcmpi.runtime.monitor import Monitor


@dataclass
class Given:
    """Numbers in place of a solved state."""

    numbers: dict
    root = Root({}, 1.0)

    def measure(self, transfers, samples):
        repeated = {n: np.multiply.outer(v, np.ones(SCRAMBLINGS)) for n, v in self.numbers.items()}
        return Measured(repeated, 0.0, 0.0)


def refined(comm, numbers_at, bosons=2, converge=(), most_rules=None):
    """`numbers_at` is a function of a rule's number of fractions."""
    checked = checked_model(problem_of({"model": "scalar", "max_bosons": bosons}), comm)
    truncations = Truncations(
        checked,
        Demands(converge=converge, store="summary"),
        Monitor(comm, False),
        lambda truncation, rule, start, persist: Given(numbers_at(rule.fractions)),
    )
    truncations.refine({n: rules[:most_rules] for n, rules in RULES.items()}, silent, lambda: None)
    return truncations


def test_numbers_with_a_leading_axis_are_refined_entry_by_entry(comm):
    limits = {"Z": np.array([1, 1e-6]), "fB": np.outer([1, 1e-6], Y)}

    def numbers_at(n):
        factors = 1 + np.array([1e-3, 100]) / n**4
        return {name: (limit.T * factors).T for name, limit in limits.items()}

    values, budget, _ = refined(comm, numbers_at).finished[2]
    for name, limit in limits.items():
        assert (abs(values[name] - limit) <= budget["rule"][name]).all()
        assert budget["rule"][name][1].max() < 1e-9


@pytest.mark.parametrize(("converge", "fractions"), [((), 12), (("phi2",), 15)])
def test_a_slow_observable_gets_finer_rules_only_if_it_is_named(comm, converge, fractions):
    truncations = refined(comm, lambda n: {"Z": 1.0, "phi2": 1 + 300 / n**5}, converge=converge)
    assert truncations.last_rules()[2].fractions == fractions and truncations.unmet() == ()


def test_three_rules_that_agree_by_chance_leave_an_error_that_a_checkpoint_keeps(comm):
    first = RULES[2][0].fractions
    truncations = refined(comm, lambda n: {"Z": 1.02 if n == first else 1.0002})
    values, budget, _ = truncations.finished[2]
    assert values["Z"] - 1 < budget["rule"]["Z"] < 1e-3
    stored = json.dumps(truncations.states[2].as_json(), default=np.ndarray.tolist)
    assert rule_errors(Progression.from_json(json.loads(stored)).history) == budget["rule"]


@pytest.mark.parametrize("resolution", [None, 0, 2, 4, 10, 30])
def test_no_count_of_points_stays_the_same_over_three_rules(resolution):
    """Its error would then be in neither step."""
    counts, shape = [], Shape()
    if resolution is not None:
        shape = Shape(end_resolutions=(resolution, resolution), has_heavy_partners=True)
    for rule in RULES[2]:
        inner = thinned_rules(widened(rule, shape), shape)
        counts.append([each[:3] for each in (inner.crossed, inner.self_energy, *inner.two_bosons)])
    assert (np.diff(counts, axis=0) >= 0).all() and (np.subtract(counts[2:], counts[:-2]) > 0).all()


def test_the_rules_go_on_for_as_long_as_they_gain(comm):
    usual = RULES[2][USUAL_RULES[2] - 1]
    converging = refined(comm, lambda n: {"Z": 1 + 100 / n**3})
    assert converging.last_rules()[2] > usual and converging.unmet() == ()
    diverging = refined(comm, lambda n: {"Z": np.log(n)})
    assert diverging.last_rules()[2] == usual and diverging.unmet() == ("Z",)
    assert diverging.limit() == "that still lowered the errors"
    cramped = refined(comm, lambda n: {"Z": 1 + 100 / n**3}, most_rules=4)
    assert cramped.limit() == "that memory allows"


def test_a_result_that_left_a_slow_observable_loose_does_not_serve_a_demand_for_it():
    result = run_quadrature(model="scalar", max_bosons=1)
    assert Demands(converge=("phi2",)).shortfall(result) == ""
    phi2 = result.estimates["phi2"]
    result = replace(result, estimates=result.estimates | {"phi2": Estimate(phi2.value, 0.1, {})})
    demands = Demands(converge=("phi2",))
    assert demands.shortfall(result) == "was not converged in phi2"
    assert {"phi2", "Z", "fB"} <= set(demands.including(result).converge)


@pytest.mark.slow
def test_a_fitted_observables_noise_reaches_each_number_through_the_fit(comm):
    """With Z fitted, the bare sector has that probability in every scrambling."""
    problem = {"model": "scalar", "max_bosons": 3, "fit": "Z=0.9"}
    checked = checked_model(problem_of(problem), comm)
    rule, start = Rule(4, 4, 2, 1), None
    for bosons in (2, 3):
        state = fitted_state(Truncation(checked, bosons, [], 1e-3, comm, silent), rule, start, True)
        start = state.root
    numbers = state.measure((), Samples()).by_scrambling
    errors = sampling_errors(numbers)
    of_bare, *_, of_three = errors["fock_probabilities"]
    assert of_bare < 1e-6 * of_three
    # The cloud of 0.1 goes as a power of g between 1 and 2, and its noise is that of three bosons.
    assert 0.2 < errors["g"] / numbers["g"].mean() / (of_three / 0.1) < 1


@pytest.mark.slow
def test_a_stopped_run_states_the_sampling_error_too(comm):
    checked = checked_model(problem_of({"model": "scalar", "max_bosons": 3, "g": 20}), comm)
    truncations = Truncations(checked, Demands(1e-6, store="summary"), Monitor(comm, False))
    rules = {n: [Rule(4, 4, angles, 1) for angles in (2, 3, 4)] for n in RULES}

    def stop_before_more_samples():
        if truncations.states[3].has_errors:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        truncations.refine(rules, silent, stop_before_more_samples)
    text = truncations.so_far()
    error = float(text.split("nB = ")[1].split(",")[0].split("+-")[1])
    assert "up to 3" in text and error > 0.95 * truncations.states[3].stages[-1].sampling["nB"] > 0
