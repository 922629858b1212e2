"""Sorts results by boson number and grid, and refuses a set that cannot support a limit."""

import math
from collections.abc import Sequence

from lcmpi.continuum.terms import Grids
from lcmpi.errors import InputError
from lcmpi.parameters import NUMERICAL, Parameters, option
from lcmpi.storage.result import Result

Level = dict[tuple[int, int, float, float], Result]  # by (K, Nperp, Lambda2, Lperp)

MIN_STEPS = {"K": 3, "Lambda2": 4, "Lperp": 3}
MIN_FINEST_BOX = 1.4  # below this the transverse error is not yet a single exponential
ADVICE = "`lcmpi scan --continuum` runs all that is needed."


def sort_results(results: Sequence[Result], Lambda2: float | None) -> dict[float, Level]:
    """The results by their limit on bosons, from the lowest up; no limit is infinity."""
    _check_same_physics(results)
    levels: dict[float, Level] = {}
    for result in results:
        p = result.parameters
        if Lambda2 in (None, p.Lambda2):
            levels.setdefault(p.max_bosons or math.inf, {})[p.K, p.Nperp, p.Lambda2, p.box] = result
    if not levels:
        raise InputError(f"none of the files has --Lambda2 {Lambda2:g}")
    levels = dict(sorted(levels.items()))
    base = [result.parameters for result in levels[min(levels)].values()]
    missing = missing_grids(base, Lambda2) + _missing_bosons(levels)
    if missing:
        lines = "".join(f"\n  - {line}" for line in missing)
        raise InputError(f"these files cannot support a limit. Missing runs:{lines}\n{ADVICE}")
    return levels


def _check_same_physics(results: Sequence[Result]) -> None:
    first = results[0]
    for result in results:
        p = result.parameters
        changed = {n: v for n, v in p.differences(first.parameters).items() if n not in NUMERICAL}
        listed = [f"{option(name)} {a} against {b}" for name, (a, b) in changed.items()]
        if not listed and result.provenance["model_sha256"] != first.provenance["model_sha256"]:
            listed = ["the model's file was edited between them"]
        if listed:
            raise InputError(
                f"{result.path} and {first.path} have different physics: {', '.join(listed)}"
            )
        if abs(p.Nperp - p.box * math.sqrt(max(p.Lambda2 / 2 - 1, 0))) >= 1:
            raise InputError(
                f"{result.path} has --Lperp {p.box:g}, so its --Nperp {p.Nperp} is a second cutoff "
                "that the other files do not share. Leave --Lperp to the default rule."
            )


def missing_grids(runs: Sequence[Parameters], Lambda2: float | None) -> list[str]:
    """What the runs with the fewest bosons lack, in words."""
    grids, missing = Grids.of(runs), []
    sources = [source for source in MIN_STEPS if source != "Lambda2" or Lambda2 is None]
    bosons = _bosons(runs[0].max_bosons or math.inf)
    for source in sources:
        if (steps := len(set(grids.steps(source)))) < MIN_STEPS[source]:
            name = "Lperp, which --Nperp sets" if source == "Lperp" else option(source)
            fixed = source == "Lambda2" and steps == 1
            missing.append(
                f"{MIN_STEPS[source] - steps} more value(s) of {name}, each 10% or more from the "
                f"others, with {bosons}"
                + (f"; or ask for the limit at --Lambda2 {runs[0].Lambda2:g}" if fixed else "")
            )
    if grids.Lperp.max() < MIN_FINEST_BOX:
        p = runs[0]
        Nperp = math.ceil(MIN_FINEST_BOX * p.Nperp / p.box)
        missing.append(f"a finer transverse grid, such as {_grid(p, Nperp)} with {bosons}")
    if len(runs) < (needed := 3 * len(sources) + 1):
        missing.append(f"{needed - len(runs)} more grid(s) in all, with {bosons}")
    return missing


def _missing_bosons(levels: dict[float, Level]) -> list[str]:
    def example(bosons: float) -> str:
        return _grid(min(levels[bosons].values(), key=lambda r: r.summary["rows"]).parameters)

    limits = list(levels)
    if len(limits) == 1 and limits[0] < math.inf:
        return [f"{example(limits[0])} with {_bosons(limits[0] + 1)}, to test the truncation"]
    return [
        f"{example(upper)} with {_bosons(lower)}, to compare with {_bosons(upper)}"
        for lower, upper in zip(limits, limits[1:], strict=False)
        if not levels[lower].keys() & levels[upper].keys()
    ]


def _grid(p: Parameters, Nperp: int | None = None) -> str:
    return f"--K {p.K} --Nperp {Nperp or p.Nperp} --Lambda2 {p.Lambda2:g}"


def _bosons(limit: float) -> str:
    return f"--max-bosons {limit}" if limit < math.inf else "no --max-bosons"
