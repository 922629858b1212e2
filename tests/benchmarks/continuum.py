"""Continuum limits against values found with no grid, as Markdown tables.

    python tests/benchmarks/continuum.py FOLDER [defaults] [random] [--seed N]

The ladders and the true values are kept in FOLDER, so a second run only extrapolates again.
"""

import argparse
import json
import math
from pathlib import Path
from subprocess import CalledProcessError

import numpy as np
from harness import launch, show

from lcmpi import Parameters
from lcmpi.estimates import Y
from lcmpi.export.closed_forms import closed_form

SEED = 20261222
DRAWS = 20
DEFAULTS = [
    {"model": "soluble"},
    {"model": "dynamical", "max_bosons": 2},
    {"model": "scalar", "g": 8, "max_bosons": 2},
    {"model": "yukawa", "max_bosons": 1},
    {"model": "yukawa", "max_bosons": 2},
]
# The truncations that a closed form or the quadrature solves. None is any number of bosons.
TRUNCATIONS = {"soluble": (None, None, 2), "dynamical": (1, 2, 2), "scalar": (1, 2, 2, 3)}
COUPLINGS = ("g", "m0", "M0sq", "M0prime")
OBSERVABLES = ("Z", "nB", "phi2", "Fprime", "gA", "kappa")
HELD = 1e-9  # a value with a smaller relative error was fixed, or fitted to, and tests nothing


def drawn(seed):
    """Each model in turn, from weak to strong coupling, on budgets up to the default."""
    random, cases = np.random.default_rng(seed), []

    def between(low, high):
        return float(f"{math.exp(random.uniform(math.log(low), math.log(high))):.2g}")

    for index in range(DRAWS):
        model = list(TRUNCATIONS)[index % len(TRUNCATIONS)]
        case = {"model": model, "max_bosons": random.choice(TRUNCATIONS[model])}
        case |= {"budget": int(between(3e5, 3e6)), "mu1sq": between(2, 50)}
        if model != "soluble":
            case["M2"] = between(0.3, 8)
        if model == "scalar":
            case["g"] = round(random.uniform(2, 16), 1)
        else:
            case["gamma"] = round(between(0.3, 7) - 0.5, 2)
            case["phi2"] = round(random.uniform(0.2, 3), 2)
        cases.append({name: value for name, value in case.items() if value is not None})
    return cases


def options(case):
    return [word for n, value in case.items() for word in (f"--{n.replace('_', '-')}", value)]


def name_of(case):
    return "_".join(f"{name}{value}" for name, value in case.items())


def ladder_limit(folder, case):
    folder /= name_of(case)
    launch(
        1,
        "-m",
        "lcmpi.scan",
        "--continuum",
        *options(case),
        "--output",
        folder,
        "--json",
        "--quiet",
    )
    return launch(1, "-m", "lcmpi.extrapolate", folder, "--json")


def true_values(folder, case):
    """In the form of `extrapolate`'s output: from the closed form, or else by quadrature."""
    physics = {name: value for name, value in case.items() if name != "budget"}
    exact = closed_form(Parameters(3, 1, **physics))
    if exact and exact.max_bosons == case.get("max_bosons"):
        names = [name for name in COUPLINGS + OBSERVABLES if hasattr(exact, name)]
        curve = {"value": exact.fB(Y), "error": 0 * Y}
        return {name: {"value": getattr(exact, name), "error": 0} for name in names} | {"fB": curve}
    kept = folder / f"{name_of(physics)}.json"
    if not kept.exists():
        words = *options(physics), "--output", kept.with_suffix(".h5"), "--json", "--quiet"
        kept.write_text(json.dumps(launch(1, "-m", "lcmpi.quadrature", *words)))
    return json.loads(kept.read_text())


def bars_off(found, truth):
    """The distance between two estimates, in their combined error."""
    miss = np.subtract(found["value"], truth["value"])
    return abs(miss) / np.hypot(found["error"], truth["error"])


def compared(limit, truth):
    """The names of the values that were extrapolated, and have a true one."""
    names = [name for name in COUPLINGS + OBSERVABLES if name in limit and name in truth]
    names = [name for name in names if name != "M0sq" or "m0" not in names]
    return [name for name in names if limit[name]["error"] > HELD * abs(limit[name]["value"])]


def in_percent(found, truth):
    miss, error = found["value"] / truth["value"] - 1, found["error"] / abs(truth["value"])
    digits = max(1, 1 - math.floor(math.log10(100 * error)))
    return f"{100 * miss:+.{digits}f} ± {100 * error:.{digits}f}".replace("-", "−")


def defaults(folder, seed):
    names, rows = ("g", "m0", "Z", "nB", "Fprime", "kappa"), []
    for case in DEFAULTS:
        limit, truth = ladder_limit(folder, case), true_values(folder, case)
        known = compared(limit, truth)
        cells = [in_percent(limit[name], truth[name]) if name in known else "" for name in names]
        rows.append([" ".join(map(str, options(case))), *cells])
    show(["Options", *names], rows)


def random(folder, seed):
    rows, scalars, curves = [], [], []
    for case in drawn(seed):
        words = " ".join(map(str, options(case)))
        try:
            limit, truth = ladder_limit(folder, case), true_values(folder, case)
        except CalledProcessError as error:
            rows.append([words, "", "", "", f"refused by {error.cmd[error.cmd.index('-m') + 1]}"])
            continue
        own = [bars_off(limit[name], truth[name]) for name in compared(limit, truth)]
        curve = bars_off(limit["fB"], truth["fB"])
        error = 100 * limit["Z"]["error"] / limit["Z"]["value"]
        rows.append([words, error, max(own), max(curve), "warned" * bool(limit["warnings"])])
        if not limit["warnings"]:
            scalars += own
            curves += list(curve)
    show(["Options", "Bar on Z, %", "Worst value, bars", "Worst point of fB, bars", ""], rows)
    for what, found in (("values", scalars), ("points of fB", curves)):
        within = sum(bars < 2 for bars in found)
        print(f"{within} of {len(found)} {what} are within two bars; the worst, {max(found):.1f}")


if __name__ == "__main__":
    parts = {"defaults": defaults, "random": random}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART", help=" or ".join(parts))
    parser.add_argument("--seed", type=int, default=SEED)
    arguments = parser.parse_args()
    for part in arguments.parts or parts:
        parts[part](arguments.folder, arguments.seed)
