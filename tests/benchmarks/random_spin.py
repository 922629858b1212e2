"""Holds kappa and Fprime of random small problems with spin against a dense solve.

python tests/benchmarks/random_spin.py [PROBLEMS [FIRST SEED]]

A problem may be refused or fail. The exit status is 1 if any gives a wrong number.
"""

import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from random_spin_problems import AGREEMENT, deviation, draw  # noqa: E402

from lcmpi import InputError, SolveError  # noqa: E402


def main(problems=200, first_seed=0):
    outcomes, worst = Counter(), 0.0
    for seed in range(first_seed, first_seed + problems):
        case = draw(seed)
        try:
            found = deviation(case)
        except (InputError, SolveError) as error:
            outcome, note = "refused" if isinstance(error, InputError) else "failed", str(error)
        else:
            outcome, note = "right" if found <= AGREEMENT else "wrong", f"{found:.1e}"
            worst = max(worst, found)
        outcomes[outcome] += 1
        print(f"{seed:4d} {outcome:8s}{note}", flush=True)
    print(dict(outcomes), f"largest deviation {worst:.1e}")
    return int(outcomes["wrong"] > 0)


if __name__ == "__main__":
    raise SystemExit(main(*map(int, sys.argv[1:])))
