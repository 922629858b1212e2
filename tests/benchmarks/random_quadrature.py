"""Holds quadrature with one boson against the closed forms, on random problems.

python tests/benchmarks/random_quadrature.py [PROBLEMS [FIRST SEED]]

The exit status is 1 if a number is wrong, or if the two disagree on whether there is a solution.
"""

import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from random_one_boson import draw, outcome  # noqa: E402


def main(problems=200, first_seed=0):
    outcomes, worst = Counter(), 0.0
    for seed in range(first_seed, first_seed + problems):
        kind, note = outcome(*draw(seed))
        outcomes[kind] += 1
        worst = max(worst, note) if isinstance(note, float) else worst
        print(f"{seed:4d} {kind:12s}{draw(seed)} {note}", flush=True)
    print(dict(outcomes), f"largest deviation {worst:.2f} bars")
    return int(outcomes["wrong"] > 0)


if __name__ == "__main__":
    raise SystemExit(main(*map(int, sys.argv[1:])))
