"""Plot kappa and gA against g, and the form factors, from limits of Yukawa theory.

python plot_yukawa.py FIGURE FOLDER...

Each folder holds one ladder. Every truncation that it reaches is drawn.
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import lcmpi
from lcmpi.extrapolate import continuum_limit

name, *folders = sys.argv[1:]
figure = Figure(figsize=(7, 5.2), constrained_layout=True)
(kappa, gA), (F1, F2) = figure.subplots(2, 2)
labelled = {}
for folder in folders:
    results = [lcmpi.load(path) for path in Path(folder).glob("*.h5")]
    for bosons in sorted({result.parameters.max_bosons for result in results}):
        limit = continuum_limit(results, max_bosons=bosons)
        style = {"fmt": "os^"[bosons - 1], "color": f"C{bosons - 1}", "ms": 4, "capsize": 2}
        g = limit.physics.g + 0.06 * (bosons - 1)  # a little apart, so that the bars show
        for axes, key in ((kappa, "kappa"), (gA, "gA")):
            point = limit.estimates[key]
            drawn = axes.errorbar(g, point.value, point.error, **style)
        labelled[f"at most {bosons} boson{'s' * (bosons > 1)}"] = drawn
        for Q2, form_factors in limit.form_factors.items():
            for axes, key in ((F1, "F1"), (F2, "F2")):
                axes.errorbar(Q2, form_factors[key].value, form_factors[key].error, **style)
kappa.set(xlabel="$g$", ylabel=r"$\kappa$")
gA.set(xlabel="$g$", ylabel="$g_A$")
F1.set(xlabel=r"$Q^2/\mu^2$", ylabel="$F_1$")
F2.set(xlabel=r"$Q^2/\mu^2$", ylabel="$F_2$")
kappa.legend(labelled.values(), labelled.keys(), frameon=False)
figure.savefig(name, dpi=150)
