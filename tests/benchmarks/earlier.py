"""Jobs on 2 ranks, beside those of the compiled checkout that $LCMPI_EARLIER names."""

import os
import tempfile
from functools import partial
from itertools import product

from by_quadrature import OTHERS, THREE, YUKAWA, command
from harness import medians, show

HEADER = ["Job", "Seconds", "Range", "Earlier", "Range", "Times as fast"]


def in_earlier(*words):
    return command(2, *words, PYTHONPATH=os.environ["LCMPI_EARLIER"])


def compared(name, ours, theirs, repeats):
    """A row for the words of our job and of theirs."""
    tasks = {"now": partial(command, 2, *ours), "earlier": partial(in_earlier, *theirs)}
    now, then = medians(tasks, repeats).values()
    return [
        name,
        now["wall"],
        now["range"],
        then["wall"],
        then["range"],
        then["wall"] / now["wall"],
    ]


def beside_earlier():
    """The main job, two bosons, and the default sheet of structure."""
    jobs = {
        "The main job": ("solve", "--K", 15, "--Nperp", 5),
        "Two bosons": ("quadrature", *YUKAWA),
    }
    rows = [compared(name, words, words, 7) for name, words in jobs.items()]
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = f"{folder}/now.h5", f"{folder}/earlier.h5"
        command(2, "quadrature", *YUKAWA, "--output", ours)
        in_earlier("quadrature", *YUKAWA, "--output", theirs)
        rows.append(compared("Structure", ("structure", ours), ("structure", theirs), 3))
    show(HEADER, rows)


def three_beside_earlier():
    """Three Yukawa cases with three bosons, for every number and for kappa alone."""
    rows = []
    for case, converge in product(((), *OTHERS), ((), ("--converge", "kappa"))):
        words = "quadrature", *THREE, *case, *converge
        rows.append(compared(" ".join(map(str, words[3:])), words, words, 3))
    show(HEADER, rows)


def radius_fits():
    """The radius fitted in the sector-dependent scheme, with both PV masses^2 alike."""
    rows = []
    for mass2, repeats in ((100, 9), (400, 9), (1000, 3), (3000, 1), (10000, 1)):
        fit = "--sector-dependent", "--fit", "radius=0.2", "--m1sq", mass2, "--mu1sq", mass2
        words = "quadrature", *YUKAWA, *fit
        rows.append(compared(f"Masses^2 of {mass2}", words, words, repeats))
    show(HEADER, rows)
