"""The cost of quadrature: against the ladder, on two ranks, between nodes, and on many ranks.

Run as a script, it counts what one rank does with three bosons, for the model of many ranks.
"""

import json
import math
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial, wraps
from pathlib import Path

from harness import MIB, launch, medians, show

TESTS = Path(__file__).parents[1]
YUKAWA = "--model", "yukawa"
THREE = *YUKAWA, "--max-bosons", 3
BYTES_A_SECOND = 0.2e9  # for each rank, as in the model for the grid


def command(ranks, name, *options, **settings):
    with tempfile.TemporaryDirectory() as folder:
        words = "-m", f"lcmpi.{name}", *options, "--json", "--quiet"
        return launch(ranks, *words, cwd=folder, **settings)


def two_bosons():
    """The default Yukawa case against its ladder, and each reference case, on 2 ranks."""
    own = medians({"default": partial(command, 2, "quadrature", *YUKAWA)}, 3)["default"]
    ladder = command(2, "scan", "--continuum", *YUKAWA, "--max-bosons", 2)
    header = ["Quadrature, seconds", "MiB", "The ladder's solves, seconds", "Ratio"]
    peak = own["peak_memory_bytes"] // MIB
    show(header, [[own["wall"], peak, ladder["wall"], ladder["wall"] / own["wall"]]])
    rows = []
    for case in json.loads((TESTS / "data" / "quadrature.json").read_text())["continuum"]:
        if case["options"]["max-bosons"] == 2:
            words = [f"--{name}={value}" for name, value in case["options"].items()]
            run = command(2, "quadrature", *words)
            worst = max(abs(run[n]["value"] / e["value"] - 1) for n, e in case["expect"].items())
            rows.append([" ".join(words[:-1]), run["wall"], worst])
    show(["Case", "Seconds", "Largest relative miss"], rows)


def three_bosons():
    """The default Yukawa case on 2 ranks, and as two one-rank jobs at once."""
    together = command(2, "quadrature", *THREE)
    with ThreadPoolExecutor() as pool:
        alone = partial(command, 1, "quadrature", *THREE, mpirun=("--bind-to", "none"))
        apart = max(run.result()["wall"] for run in [pool.submit(alone) for _ in range(2)])
    row = [together["wall"], together["peak_memory_bytes"] // MIB, apart]
    header = ["2 ranks, seconds", "MiB", "Two 1-rank jobs, seconds", "Throughput over theirs"]
    show(header, [[*row, apart / (2 * together["wall"])]])


def three_bosons_spread():
    """The same on four nodes, and by a model on more ranks."""
    sys.path[:0] = [str(TESTS), str(TESTS / "cluster")]
    from nodes import Nodes

    counted = launch(1, __file__)
    with Nodes(4) as nodes, tempfile.TemporaryDirectory() as folder:
        words = sys.executable, "-m", "lcmpi.quadrature", *THREE, "--json", "--quiet"
        done = nodes.run(words, [1] * 4, cwd=folder, timeout=900)
    assert done.returncode == 0, done.stderr
    spread, own = json.loads(done.stdout), counted["result"]
    names = "m0", "Z", "nB", "phi2", "gA", "kappa", "Fprime"
    worst = max(abs(spread[n]["value"] - own[n]["value"]) / own[n]["error"] for n in names)
    row = [done.bytes_sent / 1e9, 4 * received(counted, 4) / 1e9, worst]
    show(["GB between four nodes", "Model", "Difference from one rank, over the error"], [row])
    rows = []
    for ranks in (1, 4, 64, 1024):
        size = received(counted, ranks)
        rows.append([ranks, work(counted, ranks), size / 1e6, size / BYTES_A_SECOND])
    show(["Ranks", "Work, s", "MB received by each", "Exchange, s"], rows)


def received(counted, ranks):
    """A pass brings a rank all values of C but its own. Each batch of states takes one."""
    passes = sum(size * math.ceil(batches / ranks) for size, batches in counted["passes"])
    return passes * (1 - 1 / ranks)


def work(counted, ranks):
    """The seconds of the slowest rank. Work that goes by nodes divides no further than they do."""
    seconds = dict(counted["seconds"])
    shared = seconds.pop("on every rank") + seconds.pop("sampling") / ranks
    return shared + sum(s * math.ceil(int(n) / ranks) / int(n) for n, s in seconds.items())


def count():
    """Time one rank's work by how it divides, and note each pass over the values of C."""
    import lcmpi
    from lcmpi.quadrature import (
        crossing,
        observables,
        propagator,
        sampling,
        three_bosons,
        two_bosons,
    )

    seconds, passes, running, last = Counter(), [], ["on every rank"], [time.process_time()]

    def switch():
        now = time.process_time()
        seconds[running[-1]] += now - last[0]
        last[0] = now

    def watch(owner, name, kind, is_batched=False):
        method = getattr(owner, name)

        @wraps(method)
        def watched(self, *arguments):
            switch()
            running.append(kind(self, *arguments))
            if is_batched:
                passes.append([0, 0])
            try:
                return method(self, *arguments)
            finally:
                switch()
                running.pop()

        setattr(owner, name, watched)

    def note(original):
        def at(self, pairs):
            passes[-1][:] = self.values.nbytes, passes[-1][1] + 1
            return original(self, pairs)

        return at

    def crossed(original):
        def gather(self, remainders, one_boson):
            passes.append([remainders.nbytes, 1])
            return original(self, remainders, one_boson)

        return gather

    def by_nodes(self, *_):
        return len(getattr(self, "_mesh", None) or self.mesh)

    def by_steps(self, coordinates, energy, comm):
        return len(propagator._steps(coordinates, energy)[1])

    solver, observer = three_bosons.ThreeBosons, observables.Observer
    watch(two_bosons.Equations, "_assemble", by_nodes)
    watch(solver, "_tabulate", by_nodes)
    watch(propagator.Propagator, "__init__", by_steps)
    watch(solver, "_step", by_nodes, is_batched=True)
    watch(observer, "_sums", by_nodes, is_batched=True)
    watch(observer, "distribution", by_nodes)
    watch(sampling.SobolIntegral, "estimates", lambda *_: "sampling", is_batched=True)
    crossing.Crossing.at, solver._crossed = note(crossing.Crossing.at), crossed(solver._crossed)
    result = lcmpi.run_quadrature(model="yukawa", max_bosons=3)
    switch()
    print(json.dumps({"seconds": seconds, "passes": passes, "result": result.as_json()}))


if __name__ == "__main__":
    count()
