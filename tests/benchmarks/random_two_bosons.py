"""Do the errors with two bosons hold? Random problems, against their own values on finer rules.

python tests/benchmarks/random_two_bosons.py [PROBLEMS [FIRST SEED]]

The exit status is 1 if over 1 number in 100 is beyond its error, or one is beyond three errors.
"""

import sys

import numpy as np

from lcmpi import InputError, run_quadrature
from lcmpi.quadrature.convergence.plan import RULES, RulePlan
from lcmpi.quadrature.equations.checks import checked_model
from lcmpi.quadrature.run import problem_of

MODELS = ["yukawa"] * 3 + ["scalar"] * 2 + ["pseudoscalar", "proton", "dynamical"]
FINER = 2  # rules beyond the last one that the default tolerance needs
FINEST = 5  # and from this place in the list on, where they are costly, one rule


def draw(seed):
    """Masses over several decades, at a coupling that leaves 75% to 99% of the bare fermion."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.3g}")

    problem = {"model": (model := MODELS[random.integers(len(MODELS))])}
    if model == "dynamical":
        return problem | {"g": between(3, 10), "mu1sq": between(3, 1e3)}
    problem["sector_dependent"] = bool(random.random() < 0.6)
    if model == "proton":
        return problem | {"g": between(3, 10)}
    problem |= {"M2": between(0.2, 300), "mu1sq": between(3, 1e6 if model == "scalar" else 1e4)}
    if model != "scalar":
        problem["m1sq"] = round(max(problem["M2"], 1) * between(3, 1e3), 2)
    fit = {"fit": f"Z={1 - between(0.01, 0.25):.4g}"}
    if random.random() < 0.4:
        fit = {"g": round(run_quadrature(**problem, **fit, max_bosons=1).estimates["g"].value, 4)}
    return problem | fit | ({"pairs": True} if random.random() < 0.1 else {})


def numbers(result):
    return result.estimates | {f"fB({y:g})": f for y, f in zip(result.y, result.fB, strict=True)}


def distances(problem):
    """Each number's, in its own errors."""
    usual, every_rule = run_quadrature(**problem, store="summary"), RULES[2]
    planned = RulePlan(checked_model(problem_of(problem), None), 2, 1).rules
    last = planned.index(tuple(usual.provenance["rule_2"]))
    RULES[2] = every_rule[: min(last + FINER, max(last + 1, FINEST)) + 1]
    try:
        finer = numbers(run_quadrature(**problem, store="summary", tolerance=1e-7))
    finally:
        RULES[2] = every_rule
    return {
        name: abs(each.value - finer[name].value) / each.error
        for name, each in numbers(usual).items()
        if each.error
    }


def main(problems=40, first_seed=100):
    every, refused = [], 0
    for seed in range(first_seed, first_seed + problems):
        try:
            found = distances(problem := draw(seed))
        except InputError as refusal:
            refused += 1
            print(f"{seed:4d} refused: {str(refusal)[:100]}", flush=True)
            continue
        every += found.values()
        worst = max(found, key=found.get)
        print(f"{seed:4d} {problem} {found[worst]:.2f} errors, in {worst}", flush=True)
    beyond = sum(each > 1 for each in every)
    print(
        f"{refused} refused; {beyond} of {len(every)} beyond their errors, at most {max(every):.2f}"
    )
    return int(beyond > len(every) / 100 or max(every) > 3)


if __name__ == "__main__":
    raise SystemExit(main(*map(int, sys.argv[1:])))
