"""The cost of quadrature: against the ladder, on two ranks, between nodes, and on many ranks."""

import json
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from harness import MIB, launch, medians, show

from lcmpi.quadrature.convergence.plan import RULES
from lcmpi.quadrature.equations.crossed_table import table_size
from lcmpi.quadrature.equations.linear import share_of
from lcmpi.quadrature.equations.teams import team_size

TESTS = Path(__file__).parents[1]
YUKAWA = "--model", "yukawa"
THREE = *YUKAWA, "--max-bosons", 3
OTHERS = ("--g", 5, "--m1sq", 20, "--mu1sq", 15), ("--g", 3, "--m1sq", 30, "--mu1sq", 8)
SCALAR = "--model", "scalar", "--M2", 45.08, "--mu1sq", 11480
NUCLEON = *SCALAR, "--sector-dependent", "--fit", "alpha=1"
ITERATIONS = 6  # that a solve with three bosons usually takes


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
    """Three Yukawa cases on 2 ranks."""
    rows = []
    for case in ((), *OTHERS):
        run = partial(command, 2, "quadrature", *THREE, *case)
        tasks = {"all": run, "kappa": partial(run, "--converge", "kappa")}
        for name, job in medians(tasks).items():
            peak, problem = job["peak_memory_bytes"] // MIB, " ".join(map(str, case)) or "default"
            rows.append([problem, name, job["wall"], job["range"], peak])
    show(["Case", "Converged in", "Seconds", "Range", "MiB"], rows)

    def apart():
        with ThreadPoolExecutor() as pool:
            alone = partial(command, 1, "quadrature", *THREE, mpirun=("--bind-to", "none"))
            runs = [pool.submit(alone) for _ in range(2)]
            return max((run.result() for run in runs), key=lambda run: run["wall"])

    jobs = medians({"together": partial(command, 2, "quadrature", *THREE), "apart": apart}, 7)
    together, separate = (job["wall"] for job in jobs.values())
    header = ["2 ranks, seconds", "Two 1-rank jobs, seconds", "Throughput over theirs"]
    show(header, [[together, separate, separate / (2 * together)]])


def pairs_and_pions():
    """What pairs, a series and charges cost on 2 ranks, beside the default Yukawa run."""
    cases = [YUKAWA, (*YUKAWA, "--pairs"), (*YUKAWA, "--series"), (*YUKAWA, "--pairs", "--series")]
    cases.append(("--model", "proton"))
    jobs = medians({" ".join(case): partial(command, 2, "quadrature", *case) for case in cases}, 3)
    default = jobs[" ".join(YUKAWA)]["wall"]
    rows = [
        [name, run["wall"], run["range"], run["wall"] / default, run["peak_memory_bytes"] // MIB]
        for name, run in jobs.items()
    ]
    show(["Options", "Seconds", "Range", "Over the first", "MiB"], rows)


def hard_cases():
    """Heavy regulators in a series, and nucleons with three bosons. One run each, on 2 ranks."""
    wide = "--M2", 1e4, "--mu1sq", 1e7, "--m1sq", 1e11, "--pairs", "--series"
    cases = [
        (*YUKAWA, *wide, "--converge", "kappa", "--tolerance", 0.01),
        (*NUCLEON, "--max-bosons", 3, "--converge", "Z"),
        ("--model", "proton", "--max-bosons", 3, "--tolerance", 0.01),
    ]
    rows = []
    for case in cases:
        run = command(2, "quadrature", *case)
        number = run["series"]["kappa"][2] if "--series" in case else run["Z"]
        cost = run["wall"], run["peak_memory_bytes"] // MIB
        rows.append([" ".join(map(str, case)), *cost, f"{number['value']:.5g}", number["error"]])
    show(["Options", "Seconds", "MiB", "c2 of kappa, or Z", "Its error"], rows)


def nucleon_structure():
    """The default sheet of the scalar nucleon with three bosons, to 1% of each curve's peak."""
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/nucleon.h5"
        solve = command(2, "quadrature", *NUCLEON, "--max-bosons", 3, "--output", path)
        run = command(2, "structure", path, "--tolerance", 0.004)
    rows = []
    for name, table in run.items():
        if not (isinstance(table, list) and table and isinstance(table[0], dict)):
            continue
        for column, first in table[0].items():
            if isinstance(first, dict):
                values, errors = ([row[column][k] for row in table] for k in ("value", "error"))
                rows.append([name, column, max(errors) / (np.abs(values).max() or 1)])
    print(f"{run['wall']:.1f} s on 2 ranks, after {solve['wall']:.1f} s for the state.")
    show(["Table", "Curve", "Largest error over the peak"], rows)


def three_bosons_spread():
    """The default case on four nodes."""
    sys.path[:0] = [str(TESTS), str(TESTS / "cluster")]
    from nodes import Nodes

    own = command(1, "quadrature", *THREE)
    with Nodes(4) as nodes, tempfile.TemporaryDirectory() as folder:
        words = sys.executable, "-m", "lcmpi.quadrature", *THREE, "--json", "--quiet"
        done = nodes.run(words, [1] * 4, cwd=folder, timeout=900)
    assert done.returncode == 0, done.stderr
    spread, names = json.loads(done.stdout), ("m0", "Z", "nB", "phi2", "gA", "kappa", "Fprime")
    worst = max(abs(spread[n]["value"] - own[n]["value"]) / own[n]["error"] for n in names)
    header = ["GB between four nodes", "Difference from one rank, over the error"]
    show(header, [[done.bytes_sent / 1e9, worst]])


def three_bosons_balance():
    """The two-boson states that each rank evaluates, in the rules of a run at --tolerance 1e-4."""
    with tempfile.TemporaryDirectory() as folder:
        from lcmpi import load

        command(2, "quadrature", *THREE, "--tolerance", 1e-4, "--output", f"{folder}/r.h5")
        provenance = load(f"{folder}/r.h5").provenance
    used = {n: [r for r in RULES[n] if r <= tuple(provenance[f"rule_{n}"])] for n in (2, 3)}
    rows = []
    for ranks in (64, 128, 256, 512):
        work = defaultdict(lambda ranks=ranks: np.zeros(ranks))
        for bosons, rules in used.items():
            for rule in rules:
                for rank in range(ranks):
                    for kind, states in _states(rule, bosons, rank, ranks).items():
                        work[kind][rank] += states
        work["all"] = sum(work.values())
        rows.append([ranks, *(each.max() / each.mean() for each in work.values())])
    print(f"Last rules: {used[2][-1]}, {used[3][-1]}. {provenance['seconds']:.0f} s on 2 ranks.")
    show(["Ranks", *work], rows)


def _states(rule, bosons, rank, ranks):
    def share(count, place, among):
        return len(share_of(count, SimpleNamespace(rank=place, size=among)))

    nodes = rule.fractions * rule.radii
    size, at_a_node = team_size(ranks, nodes), nodes * rule.angles
    team, member = divmod(rank, size)
    own = share(nodes, team, ranks // size)
    found = {
        "matrix": share(nodes, rank, ranks) * at_a_node,
        "sums": 3 * own * share(at_a_node, member, size),  # at rest, and moved in two directions
    }
    if bosons == 3:
        steps = len(range(member, table_size(rule), size))
        found["table"] = own * at_a_node * steps
        angles = rule.angles + rule.harmonics
        found["iteration"] = ITERATIONS * share(own * nodes, member, size) * angles
    return found
