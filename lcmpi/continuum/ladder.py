"""Chooses the grids from which a continuum limit can be taken."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from lcmpi.basis.counting import count_states
from lcmpi.basis.grid import check_correctable
from lcmpi.continuum.box import Scales
from lcmpi.continuum.evidence import MIN_K_WITH_MIXING, missing_grids
from lcmpi.continuum.rungs import candidates, stars
from lcmpi.continuum.terms import NO_CUTOFF
from lcmpi.errors import InputError
from lcmpi.hamiltonian.correction import self_energy
from lcmpi.loading.problem import load_model, typed_problem
from lcmpi.models.interface import Model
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


# These rungs are for runs that the cutoff Lambda2 bounds. Those in a box are in `rungs`.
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
    """The runs for the limit at this cutoff, or at an infinite one, and of any `max_bosons`.

    None has over `budget` rows, times its rung's share.
    """
    if chosen := physics.keys() & {"K", "Nperp", "Lperp"}:
        raise InputError(f"--continuum chooses {option(chosen.pop())} itself; leave it out")
    weights = physics.get("weights")
    if weights == "corrected" and Lambda2 is not None:
        raise InputError("--weights corrected is for an infinite cutoff; leave out --Lambda2 or it")
    any_grid = {"K": 3, "Nperp": 1, "Lambda2": NO_CUTOFF if Lambda2 is None else Lambda2}
    template = typed_problem(any_grid | physics)
    model = load_model(template)
    scales = Scales.of(template, model.species(), model.__structure__)
    if Lambda2 is not None:
        in_box = False
    elif scales.mixing or (template.max_bosons == 1 and not weights):
        in_box, weights = True, weights or "boundary"
    else:
        in_box = weights == "corrected" or (not weights and _can_be_corrected(model))
    template = replace(template, weights=weights or ("corrected" if in_box else "smooth"))
    if template.weights == "corrected":
        check_correctable(model)
    runs: dict[Parameters, None] = {}
    levels = _in_box(template, budget, scales) if in_box else _cut(template, budget, Lambda2)
    for step, level in enumerate(levels):
        if step > 1 and not level:
            break
        coarse = scales.mixing and level and level[0].max_bosons == 2
        coarse = coarse and max(run.K for run in level) < MIN_K_WITH_MIXING
        if not level or coarse or (step == 0 and missing_grids(level, Lambda2)):
            raise InputError(f"--budget {budget} is too small for a limit with these parameters")
        # Each run has a partner on its grid with one boson fewer.
        partners = [replace(run, max_bosons=(run.max_bosons or 0) - 1) for run in level if step]
        runs |= dict.fromkeys(level + partners)
    return list(runs)


def ladder_for(folder: Path, budget: int, **physics: Any) -> list[Parameters]:
    """`ladder`, but a folder that holds a part of the one with smooth weights gets the rest."""
    runs = ladder(budget, **physics)
    others = {path.name for path in folder.glob("*.h5")} - {run.file_name() for run in runs}
    if others and runs[0].weights == "corrected" and "weights" not in physics:
        with suppress(InputError):
            begun = ladder(budget, **physics, weights="smooth")
            if others & {run.file_name() for run in begun}:
                return begun
    return runs


def _can_be_corrected(model: Model) -> bool:
    """Whether the self-energy is real, and has a limit at infinite cutoff."""
    try:
        far, near = (self_energy(model, 1.0, NO_CUTOFF / factor) for factor in (1, 100))
    except InputError:
        return False
    return abs(far - near) <= 1e-3 * abs(far)


def _in_box(template: Parameters, budget: int, scales: Scales) -> Iterator[list[Parameters]]:
    for bosons, star in stars(scales, template.max_bosons).items():
        rung, rows = replace(template, max_bosons=bosons), budget * star.share
        level = [run for run in candidates(rung, star.series, scales) if _fits(run, rows)]
        if level and missing_grids(level, None):
            level += [run for run in candidates(rung, star.spares, scales) if _fits(run, rows)]
        yield level


def _cut(template: Parameters, budget: int, Lambda2: float | None) -> Iterator[list[Parameters]]:
    unit = max(100, 10 * template.mu1sq, 10 * template.M2) / 2
    most = template.max_bosons or math.inf
    fewest = int(min(FEWEST_BOSONS, most))
    for bosons, rung in enumerate(TO_INFINITY if Lambda2 is None else AT_FIXED_CUTOFF, fewest):
        if bosons > most:
            return
        if Lambda2 is None:
            cutoffs = [unit * step for step in rung.cutoffs if unit * step >= LOWEST_CUTOFF]
            columns = [(cutoff, rung.box, rung.K) for cutoff in cutoffs]
            columns += [(cutoffs[0], box, rung.K[:2]) for box in rung.boxes]
        else:
            columns = [(Lambda2, box, rung.K) for box in (rung.box, *rung.boxes)]
        level = []
        for cutoff, box, values in columns:
            Nperp = max(1, round(box * math.sqrt(cutoff / 2 - 1)))
            for K in values:
                run = replace(template, K=K, Nperp=Nperp, Lambda2=cutoff, max_bosons=bosons)
                # The errors take their asymptotic form once the PV boson has every y.
                late = Lambda2 is None and bosons == fewest and K * run.mu1sq > 1.2 * cutoff
                if late or not _fits(run, budget * rung.share):
                    break
                level.append(run)
        yield level


def _fits(run: Parameters, rows: float) -> bool:
    try:
        return count_states(run).rows <= rows
    except InputError:
        return False
