"""Continuum limits of the soluble model against its analytic solution, as a Markdown table.

    python tests/benchmarks/continuum.py FOLDER

The ladders are kept in FOLDER, and take about 25 GB.
"""

import sys
from pathlib import Path

import numpy as np
from run import launch, show

from lcmpi.analytic import AnalyticSolution

NAMES = ("g", "M0sq", "nB", "Fprime")
CASES = [  # mu1sq, phi2, gamma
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
    # The procedure was developed on the cases above. These had no part in it.
    (5, 0.6, 1.25),
    (14, 1.9, 0.1),
    (23, 0.9, 0.6),
]


def main(folder):
    rows, scalar_pulls, curve_pulls = [], [], []
    for mu1sq, phi2, gamma in CASES:
        ladder = Path(folder) / f"{mu1sq}_{phi2}_{gamma}"
        physics = "--mu1sq", mu1sq, "--phi2", phi2, "--gamma", gamma
        launch(
            2, "-m", "lcmpi.scan", "--continuum", *physics, "--output", ladder, "--json", "--quiet"
        )
        limit = launch(2, "-m", "lcmpi.extrapolate", ladder, "--json")
        exact, cells = AnalyticSolution.from_phi2(phi2, mu1sq, gamma), []
        for name in NAMES:
            truth = 1 if name == "M0sq" else getattr(exact, name)
            miss, error = limit[name]["value"] / truth - 1, limit[name]["error"] / abs(truth)
            cells.append(f"{100 * miss:+.2f} ± {100 * error:.2f}")
            scalar_pulls.append(abs(miss) / error)
        curve = limit["fB"]
        curve_pulls += list(abs(exact.fB(curve["y"]) - curve["value"]) / curve["error"])
        rows.append([mu1sq, phi2, gamma, *cells])
    show(["mu1sq", "phi2", "gamma", *(f"{name}, %" for name in NAMES)], rows)
    for what, pulls in (("scalars", scalar_pulls), ("points of fB", curve_pulls)):
        within = np.sum(np.array(pulls) < 2)
        print(f"{within} of {len(pulls)} {what} within two error bars; worst {max(pulls):.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
