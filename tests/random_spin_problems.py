"""Seeded small problems with spin, at heavy regulators and strong coupling."""

import math
import random
from dataclasses import asdict
from typing import NamedTuple

import dense_yukawa as plain

from lcmpi import Parameters, run

AGREEMENT = 1e-5  # relative
LEAST_VALUE = 1e-4  # a smaller kappa or Fprime is a cancellation, and is held to this size


class Case(NamedTuple):
    problem: plain.Problem
    symmetry: str = "d4"
    operator: str = "aij"


def draw(seed):
    """PV masses squared go up to 10^4, and g up to 15."""
    rng = random.Random(seed)

    def spread(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    K, Nperp, max_bosons = rng.choice([(5, 1, 2), (5, 1, 2), (7, 1, 2), (5, 2, 1), (7, 2, 1)])
    problem = rng.choice([plain.Problem, plain.Pseudoscalar])(
        K=K,
        Nperp=Nperp,
        max_bosons=max_bosons,
        g=rng.uniform(1, 15),
        Lambda2=spread(20, 300),
        M2=spread(0.5, 3),
        m1sq=spread(10, 1e4),
        mu1sq=spread(2, 100),
        weights=rng.choice(["boundary", "none"]),
    )
    return Case(problem, rng.choice(["d4", "none"]), rng.choice(["aij", "shell"]))


def deviation(case):
    """The larger relative difference of kappa and Fprime from a dense solve."""
    model = "pseudoscalar" if isinstance(case.problem, plain.Pseudoscalar) else "yukawa"
    parameters = Parameters(**asdict(case.problem), model=model, symmetry=case.symmetry)
    found = run(parameters, operator=case.operator).summary
    expected = plain.limits_by_dense_solve(case.problem, found["m0"], found["M2"])
    return max(
        abs(found[n] - value) / max(abs(value), LEAST_VALUE) for n, value in expected.items()
    )
