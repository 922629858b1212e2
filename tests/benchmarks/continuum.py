"""Continuum limits against exact answers and against each other, as Markdown tables.

    python tests/benchmarks/continuum.py FOLDER [soluble] [one-boson] [yukawa]

The ladders and their limits are kept in FOLDER, so a second run only prints the tables.
"""

import json
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
from harness import launch, show

from lcmpi.analytic import AnalyticSolution, OneBosonYukawa
from lcmpi.continuum.ladder import DEFAULT_BUDGET, ladder

SEED = 20261221  # the drawn cases were first seen when the grids and the forms of errors were fixed


def drawn(count, **ranges):
    random = np.random.default_rng(SEED)
    return [{n: round(random.uniform(*r), 2) for n, r in ranges.items()} for _ in range(count)]


CHOSEN = [
    (10, 1, 0.5),
    (4, 0.3, 0.5),
    (4, 1.5, 0),
    (6, 1, 0.75),
    (8, 1.8, 1),
    (10, 2, 0.25),
    (12, 0.7, 0.25),
    (15, 1.5, 1.5),
    (20, 0.5, 1),
    (25, 1.2, 0),
    (27, 1.6, 0.8),
    (30, 2, 0.5),
    (5, 0.6, 1.25),
    (14, 1.9, 0.1),
    (23, 0.9, 0.6),
]
SOLUBLE = [dict(zip(("mu1sq", "phi2", "gamma"), case, strict=True)) for case in CHOSEN]
SOLUBLE += drawn(5, mu1sq=(4, 30), phi2=(0.3, 2), gamma=(0, 1.5))
ONE_BOSON = [{"g": 4, "m1sq": 10, "mu1sq": 10, "M2": 1}, {"g": 6, "m1sq": 20, "mu1sq": 5, "M2": 1}]
# The first draw lies beyond the end of the one-boson branch, and has no solution.
ONE_BOSON += drawn(4, g=(2, 7), m1sq=(5, 30), mu1sq=(4, 30), M2=(0.5, 2))[1:]
SPIN = ("m0", "Z", "gA", "kappa", "Fprime")


def options(given):
    return [word for n, value in given.items() for word in (f"--{n.replace('_', '-')}", value)]


def limit_of(folder, *scans):
    """The limit from these scans, with the seconds that they took."""
    kept = folder.with_name(folder.name + ".json")
    if not kept.exists():
        common = "--output", folder, "--json", "--quiet"
        wall = sum(launch(2, "-m", "lcmpi.scan", *words, *common)["wall"] for words in scans)
        limit = launch(1, "-m", "lcmpi.extrapolate", folder, "--json")
        kept.write_text(json.dumps(limit | {"wall": wall}))
    return json.loads(kept.read_text())


def ladder_limit(folder, **given):
    name = "_".join(f"{name}{value}" for name, value in given.items())
    return limit_of(folder / name, ["--continuum", *options(given)])


def compared(estimate, truth, pulls):
    """The deviation and the error bar, in percent."""
    miss, error = estimate["value"] / truth - 1, estimate["error"] / abs(truth)
    pulls.append(abs(miss) / error)
    digits = max(2, 1 - int(np.floor(np.log10(100 * error))))
    return f"{100 * miss:+.{digits}f} ± {100 * error:.{digits}f}".replace("-", "−")


def tally(what, pulls):
    within = np.sum(np.array(pulls) < 2)
    print(f"{within} of {len(pulls)} {what} within two error bars; worst {max(pulls):.1f}")


def soluble(folder):
    rows, pulls, curve_pulls, names = [], [], [], ("g", "M0sq", "nB", "Fprime")
    for case in SOLUBLE:
        limit, exact = ladder_limit(folder, **case), AnalyticSolution.from_phi2(**case)
        cells = [compared(limit[name], getattr(exact, name, 1), pulls) for name in names]
        curve = limit["fB"]
        truth = exact.fB(curve["y"])
        miss = abs(truth - curve["value"])
        curve_pulls += list(miss / curve["error"])
        worst = [f"{100 * max(part) / truth.max():.1f}" for part in (miss, curve["error"])]
        rows.append([*map(str, case.values()), *cells, *worst, round(limit["wall"])])
    show([*SOLUBLE[0], *names, "fB, worst miss", "fB, largest bar", "seconds"], rows)
    tally("scalars", pulls)
    tally("points of fB", curve_pulls)
    exact = AnalyticSolution.from_phi2(1)
    for point in ladder_limit(folder, Q2="1,4,16")["form_factors"]:
        fall = {"value": 1 - point["F1"]["value"], "error": point["F1"]["error"]}
        print(f"1 - F({point['Q2']:g}):", compared(fall, 1 - exact.F1(point["Q2"]), []))


def one_boson(folder):
    rows, pulls = [], []
    for case in ONE_BOSON:
        limit = ladder_limit(folder, model="yukawa", max_bosons=1, **case)
        exact = OneBosonYukawa(**case)
        cells = [compared(limit[name], getattr(exact, name), pulls) for name in SPIN]
        rows.append([*map(str, case.values()), *cells, round(limit["wall"])])
    show([*ONE_BOSON[0], *SPIN, "seconds"], rows)
    tally("scalars", pulls)


def other_scans():
    """Yukawa theory's ladder with every K and every Lperp changed, so that it shares no grid."""
    series = defaultdict(list)
    for run in ladder(DEFAULT_BUDGET, model="yukawa"):
        series[run.max_bosons, run.Nperp, round(1.07 * run.Lperp, 3)].append(run.K + 2)
    common = {"model": "yukawa", "Lambda2": 1e12, "store": "summary", "operator": "shell"}
    return [
        [*options(common | {"max_bosons": bosons, "Nperp": Nperp, "Lperp": box}), "--K", *values]
        for (bosons, Nperp, box), values in series.items()
    ]


def yukawa(folder):
    limits = ladder_limit(folder, model="yukawa"), limit_of(folder / "other", *other_scans())
    rows = [
        [*(f"{x[n]['value']:.4f} ± {x[n]['error']:.4f}" for n in SPIN), round(x["wall"])]
        for x in limits
    ]
    show([*SPIN, "seconds"], rows)


if __name__ == "__main__":
    parts = {"soluble": soluble, "one-boson": one_boson, "yukawa": yukawa}
    for part in sys.argv[2:] or parts:
        parts[part](Path(sys.argv[1]))
