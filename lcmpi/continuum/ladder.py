"""Chooses the grids from which a continuum limit can be taken."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

from lcmpi.basis.counting import count_states
from lcmpi.continuum.evidence import missing_grids
from lcmpi.errors import InputError
from lcmpi.models import load_model, typed_problem
from lcmpi.parameters import Parameters, option

DEFAULT_BUDGET = 3_000_000
LOWEST_CUTOFF = 50  # below it, a disc has too few points for its errors to follow any form


class Rung(NamedTuple):
    """The candidate grids for one limit on bosons. Those that fit the budget are run."""

    share: float  # of the budget: what a high sector adds is small, and needs few digits
    K: tuple[int, ...]
    cutoffs: tuple[float, ...]  # in units of max(100, 10 mu_1^2)/2
    box: float  # Lperp while K and the cutoff vary
    boxes: tuple[float, ...]  # at the coarsest K and cutoff; with a fixed cutoff, at every K


# The ladder starts at two bosons. With one, the fermion beside it has no self-energy to cancel
# the counterterm, and at strong coupling such a state lies lowest.
FEWEST_BOSONS = 2
TO_INFINITY = (
    Rung(1.0, (11, 13, 17, 21, 27, 35), (3, 4, 6, 8, 12, 16, 24, 32, 48), 1.15, (1.35, 1.6, 2.0)),
    Rung(1.0, (9, 11, 15, 19, 25), (0.7, 1, 1.5, 2, 3, 4), 0.85, (1.1, 1.4)),
    Rung(0.1, (11, 15), (0.7, 1, 2), 0.8, (1.0,)),
)
AT_FIXED_CUTOFF = (
    Rung(1.0, (31, 41, 55, 71, 101, 141), (), 1.3, (1.6, 2.0, 2.5, 3.2)),
    Rung(0.3, (13, 19, 27, 37), (), 1.0, (1.25, 1.6)),
    Rung(0.05, (11, 15), (), 0.8, (1.05,)),
)


def ladder(budget: int, Lambda2: float | None = None, **physics: Any) -> list[Parameters]:
    """The runs for the limit at this cutoff, or at an infinite one. None has over `budget` rows."""
    if chosen := physics.keys() & {"K", "Nperp", "Lperp", "max_bosons"}:
        raise InputError(f"--continuum chooses {option(chosen.pop())} itself; leave it out")
    physics = {"weights": "smooth"} | physics
    any_grid = {"K": 3, "Nperp": 1, "Lambda2": 1e12 if Lambda2 is None else Lambda2}
    template = typed_problem(any_grid | physics)
    unit = max(100, 10 * template.mu1sq, 10 * template.M2) / 2
    runs: dict[Parameters, None] = {}
    for bosons, rung in enumerate(
        TO_INFINITY if Lambda2 is None else AT_FIXED_CUTOFF, FEWEST_BOSONS
    ):
        if Lambda2 is None:
            cutoffs = [unit * step for step in rung.cutoffs if unit * step >= LOWEST_CUTOFF]
            columns = [(cutoff, rung.box, rung.K) for cutoff in cutoffs]
            columns += [(cutoffs[0], box, rung.K[:2]) for box in rung.boxes]
        else:
            columns = [(Lambda2, box, rung.K) for box in (rung.box, *rung.boxes)]
        level, is_base = [], bosons == FEWEST_BOSONS
        for cutoff, box, values in columns:
            Nperp = max(1, round(box * math.sqrt(cutoff / 2 - 1)))
            for K in values:
                run = replace(template, K=K, Nperp=Nperp, Lambda2=cutoff, max_bosons=bosons)
                # The errors take their asymptotic form once the PV boson has every y.
                late = Lambda2 is None and is_base and K * run.mu1sq > 1.2 * cutoff
                if late or not _fits(run, budget * rung.share):
                    break
                level.append(run)
        needed = bosons <= FEWEST_BOSONS + 1
        if (needed and not level) or (is_base and missing_grids(level, Lambda2)):
            load_model(run)  # no grid fits a model that is at fault
            raise InputError(f"--budget {budget} is too small for a limit with these parameters")
        if not level:
            break
        # Each run has a partner on its grid with one boson fewer.
        partners = [replace(run, max_bosons=bosons - 1) for run in level if not is_base]
        runs |= dict.fromkeys(level + partners)
    return list(runs)


def _fits(run: Parameters, rows: float) -> bool:
    try:
        return count_states(run).rows <= rows
    except InputError:
        return False
