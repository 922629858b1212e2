"""Starts and times the benchmarks' jobs, and prints their tables."""

import json
import os
import random
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import lcmpi

MIB = 2**20


def launch(ranks, *words, mpirun=(), cwd=None, **variables):
    """Run Python under mpirun. Returns the JSON that it prints, with the wall time added."""
    environment = os.environ | {"OMP_NUM_THREADS": "1"} | variables
    if os.geteuid() == 0:
        environment |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    if ranks > 2:  # in the words of Open MPI 4 and 5; MPICH allows that unasked
        environment["OMPI_MCA_rmaps_base_oversubscribe"] = "1"
        environment["PRTE_MCA_rmaps_default_mapping_policy"] = ":oversubscribe"
    command = ["mpirun", *mpirun, "-n", str(ranks), sys.executable, *map(str, words)]
    started = time.perf_counter()
    done = subprocess.run(
        command, env=environment, cwd=cwd, check=True, stdout=subprocess.PIPE, text=True
    )
    return json.loads(done.stdout or "{}") | {"wall": time.perf_counter() - started}


def job(ranks, K, Nperp, *options, **settings):
    """A whole solve, from launch to closed file."""
    words = "-m", "lcmpi.solve", "--K", K, "--Nperp", Nperp, "--json", "--quiet", *options
    with tempfile.TemporaryDirectory() as folder:
        run = launch(ranks, *words, "--output", "result.h5", cwd=folder, **settings)
        stored = lcmpi.load(f"{folder}/result.h5")
    return run | {"eigensolver": stored.provenance["eigensolver"]}


def predicted(ranks, K, Nperp, *options):
    """The memory that --dry-run gives."""
    words = "-m", "lcmpi.solve", "--K", K, "--Nperp", Nperp, "--json", *options
    return launch(1, *words, "--dry-run", "--ranks", ranks)["memory_bytes"]


def side_by_side(*problem):
    """Two separate one-rank jobs at once. The slower one is returned."""
    with ThreadPoolExecutor() as pool:
        runs = [pool.submit(job, 1, *problem, mpirun=("--bind-to", "none")) for _ in range(2)]
    return max((run.result() for run in runs), key=lambda run: run["wall"])


def medians(tasks, repeats=5):
    """The middle run of each task, with the range of times.

    They take turns, as machines drift, and in a changing order, as a job is quicker on memory
    that the last one has just freed.
    """
    orders = (random.Random(seed).sample(list(tasks), len(tasks)) for seed in range(repeats))
    rounds = [{name: tasks[name]() for name in order} for order in orders]
    ordered = {n: sorted((r[n] for r in rounds), key=lambda run: run["wall"]) for n in tasks}
    return {
        name: runs[repeats // 2] | {"range": f"{runs[0]['wall']:.2f} to {runs[-1]['wall']:.2f}"}
        for name, runs in ordered.items()
    }


def show(header, rows):
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in row) + " |")
    print(flush=True)


def show_phases(jobs):
    rows = []
    for name, run in jobs.items():
        seconds = dict(run["timings"])
        seconds["start"] += run["wall"] - sum(seconds.values())  # launch, imports and exit
        rows.append([name, *(f"{s:.2f}" for s in seconds.values())])
    show(["Job", *seconds], rows)
