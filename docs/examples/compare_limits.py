"""Plot the continuum f_B of several ladders at one cutoff.

python compare_limits.py LAMBDA2 FIGURE FOLDER...
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import lcmpi
from lcmpi.extrapolate import continuum_limit

cutoff, name, *folders = sys.argv[1:]
figure = Figure(figsize=(5, 3.5), constrained_layout=True)
axes = figure.subplots()
for folder, marker in zip(folders, "os^Dv", strict=False):
    limit = continuum_limit([lcmpi.load(path) for path in Path(folder).glob("*.h5")], float(cutoff))
    values, errors = [p.value for p in limit.fB], [p.error for p in limit.fB]
    axes.errorbar(limit.y, values, errors, fmt=marker, ms=4, capsize=2, label=limit.physics.model)
axes.set(xlim=(0, 1), ylim=(0, None), xlabel="$y$", ylabel="$f_B(y)$")
axes.legend(title=rf"$\Lambda^2 = {cutoff}\,\mu^2$", frameon=False, loc="lower center")
figure.savefig(name, dpi=200)
