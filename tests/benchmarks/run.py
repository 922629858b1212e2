"""The benchmarks, as Markdown tables. Run it on an idle machine, without mpirun:

    python tests/benchmarks/run.py [solvers] [scaling] [partition] [model] [cells]

With no names it runs all but `cells`. That one and `partition` need about 20 GiB.
"""

import json
import math
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import lcmpi
from lcmpi.driver.planning import plan_run

HERE = Path(__file__).parent
MIB = 2**20
BLANK_CELLS = [(11, 8), (15, 6), (17, 5), (13, 7), (17, 6), (13, 8), (15, 7), (17, 7), (15, 8)]


def launch(ranks, *words, **variables):
    """Run Python under mpirun. Returns the JSON that it prints, with the wall time added."""
    environment = os.environ | {"OMP_NUM_THREADS": "1"} | variables
    if os.geteuid() == 0:
        environment |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    sharing = ["--oversubscribe"] * (ranks > 2)
    command = ["mpirun", *sharing, "-n", str(ranks), sys.executable, *map(str, words)]
    started = time.perf_counter()
    done = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE, text=True)
    return json.loads(done.stdout) | {"wall": time.perf_counter() - started}


def job(ranks, K, Nperp, *options, **variables):
    """A whole solve, from launch to closed file."""
    words = "-m", "lcmpi.solve", "--K", K, "--Nperp", Nperp, "--json", "--quiet", *options
    with tempfile.TemporaryDirectory() as folder:
        run = launch(ranks, *words, "--output", f"{folder}/result.h5", **variables)
        stored = lcmpi.load(run["output"])
    return run | {
        "peaks": stored.peak_memory,
        "nonzeros": stored.provenance["nonzeros"],
        "predicted": launch(1, *words, "--dry-run", "--ranks", ranks)["memory_bytes"],
    }


def medians(settings):
    """The middle one of three runs of each job. They take turns, in case the machine drifts."""
    rounds = [{name: job(*words) for name, words in settings.items()} for _ in range(3)]
    return {n: sorted((r[n] for r in rounds), key=lambda run: run["wall"])[1] for n in settings}


def show(header, rows):
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in row) + " |")
    print(flush=True)


def show_phases(jobs):
    rows = []
    for name, run in jobs.items():
        seconds = dict(run["timings"])
        seconds["start"] += run["wall"] - sum(seconds.values())  # launch, imports and exit
        peaks = run["peaks"] | {"write": run["peak_memory_bytes"]}
        rows.append([name, *(f"{s:.2f} s, {peaks[p] // MIB} MiB" for p, s in seconds.items())])
    show(["Job", *seconds], rows)


def solvers():
    with tempfile.TemporaryDirectory() as empty:
        first = job(2, 15, 5, NUMBA_CACHE_DIR=empty)
    slow = "--g", 14.674, "--symmetry", "none", "-eps_type", "krylovschur"
    jobs = medians(
        {"whole job": (2, 15, 5), "whole job, dynamical": (2, 15, 5, "--model", "dynamical")}
    )
    jobs |= {"whole job, first run": first, " ".join(map(str, slow)): job(2, 15, 5, *slow)}
    whole = jobs["whole job"]
    rows = [
        [
            name,
            2,
            run["wall"],
            run["wall"] / whole["wall"],
            run["residual"],
            run["peak_memory_bytes"] // MIB,
        ]
        for name, run in jobs.items()
    ]
    for symmetry in ("none", "d4"):
        for method, ranks in (("arpack", 1), ("krylovschur", 2), ("lanczos", 2), ("lcmpi", 2)):
            run = launch(ranks, HERE / "eigensolvers.py", method, symmetry)
            assert abs(run["eigenvalue"] - 1) < 1e-7, run
            name, seconds = f"one solve, {method}, symmetry {symmetry}", run["seconds"]
            peak = run["peak_memory_bytes"] // MIB
            rows.append([name, ranks, seconds, seconds / whole["wall"], run["residual"], peak])
    show(["K = 15, Nperp = 5", "Ranks", "Seconds", "Over whole job", "Residual", "Peak MiB"], rows)
    show_phases({"K = 15, Nperp = 5": whole})
    run = launch(2, HERE / "eigensolvers.py", "bandwidth", "none")
    rates = run["product"] / 1e9, run["stream"] / 1e9
    header = ["Full-basis product, ms", "GB/s", "Streaming GB/s", "Share"]
    show(header, [[run["seconds"] * 1e3, *rates, rates[0] / rates[1]]])


def scaling():
    settings = {
        "K = 13, Nperp = 6, 2 ranks": (2, 13, 6),
        "K = 15, Nperp = 7, 2 ranks": (2, 15, 7),
        "K = 15, Nperp = 7, 1 rank": (1, 15, 7),
        "K = 15, Nperp = 7, 2 ranks, shell": (2, 15, 7, "--operator", "shell"),
    }
    jobs = medians(settings)
    rows = [
        [
            name,
            run["wall"],
            1e9 * run["wall"] / (run["nonzeros"] or math.nan),
            run["peak_memory_bytes"] / run["states"],
            run["predicted"] / run["peak_memory_bytes"],
        ]
        for name, run in jobs.items()
    ]
    show(["Job", "Seconds", "ns a non-zero", "Bytes a state", "Predicted / measured peak"], rows)
    show_phases(jobs)


def partition():
    rows = []
    for Nperp, ranks in ((5, 2), (5, 4), (5, 16), (5, 64), (7, 64)):
        counts = launch(ranks, HERE / "partition.py", 15, Nperp)
        del counts["wall"]
        cells = (f"{c['mean']:,.0f} ({c['max'] / c['mean']:.2f})" for c in counts.values())
        rows.append([Nperp, ranks, *cells])
    show(["Nperp", "Ranks: mean (largest / mean)", *counts], rows)
    many, two = job(64, 15, 5), job(2, 15, 5)
    names = "g", "M0sq", "nB", "Fprime"
    show(["64 ranks less 2", *names], [["", *(many[name] - two[name] for name in names)]])


def model():
    """Nothing runs here. docs/performance.md gives the formula and the origin of each constant."""
    rows = []
    for ranks in (64, 256, 1024, 4096):
        plan = plan_run(lcmpi.Parameters(17, 8), ranks, "aij", with_petsc=False)
        nonzeros = plan.nonzeros / ranks
        ghosts = nonzeros * min(0.09 * math.log2(ranks) - 0.04, 1)
        work, exchange = 0.32e-6 * nonzeros, 30 * (16 * ghosts / 0.2e9 + 2e-6 * ranks)
        counts = (f"{float(f'{n:.2g}'):,.0f}" for n in (nonzeros, ghosts))
        size = plan.memory_bytes // ranks // MIB
        rows.append([ranks, *counts, size, work, exchange, 1.3 + work + exchange])
    show(["Ranks", "Non-zeros", "Ghosts", "MiB", "Work, s", "Exchange, s", "Total, s"], rows)


def cells():
    rows = []
    for K, Nperp, *options in [*BLANK_CELLS, (17, 8, "--operator", "shell")]:
        run = job(2, K, Nperp, *options)
        values = (f"{run[name]:.6f}" for name in ("g", "M0sq", "nB", "Fprime"))
        peak = run["peak_memory_bytes"]
        cost = run["wall"], peak / 2**30, peak / run["states"], run["predicted"] / peak
        rows.append([K, Nperp, f"{run['states']:,}", *values, *cost])
    header = ["K", "Nperp", "States", "g", "M0sq", "nB", "Fprime", "Seconds", "GiB"]
    show([*header, "Bytes a state", "Predicted / measured"], rows)


if __name__ == "__main__":
    sections = {part.__name__: part for part in (solvers, scaling, partition, model, cells)}
    if not sections.keys() >= set(sys.argv[1:]):
        sys.exit(__doc__)
    print(f"{os.cpu_count()} cores, {platform.machine()}, lcmpi {lcmpi.__version__}\n")
    for name in sys.argv[1:] or list(sections)[:-1]:
        sections[name]()
