"""The grids for a limit at infinite cutoff, in which only the box bounds transverse momenta.

Each rung is a star: from one cheap grid, a series runs along each resolution in turn, and a few
grids are finer in two at once. An entry is (values of K, values of Nperp, Lperp).
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from lcmpi.continuum.box import Scales
from lcmpi.parameters import Parameters

Series = tuple[tuple[int, ...], tuple[int, ...], float]


class Star(NamedTuple):
    """The candidate grids for one limit on bosons. Those that fit the budget are run."""

    share: float  # of the budget
    series: tuple[Series, ...]
    spares: tuple[Series, ...] = ()  # added if a small budget leaves too few of the others


ONE_BOSON = Star(
    0.05,
    (
        ((41, 57, 81, 113, 159, 223), (7,), 1.5),
        ((41,), (10, 14, 20, 28, 40, 56), 1.5),
        ((41,), (8,), 1.7),
        ((41,), (10,), 2.1),
        ((41,), (12,), 2.5),
        ((41,), (15,), 3.1),
        ((57, 81), (10, 14), 1.5),
        ((57, 81), (10,), 2.1),
        ((41,), (14, 20), 2.1),
    ),
    spares=(((41,), (5, 6, 8), 1.5),),
)
# With one kind of fermion, a ladder starts at two bosons. With one, the fermion beside it has no
# self-energy to cancel the counterterm, and at strong coupling such a state lies lowest.
ONE_KIND = {
    2: Star(
        1.0,
        (
            ((17, 23, 31, 43, 59, 81, 113, 161, 227), (4,), 1.2),
            ((17,), (6, 8, 11, 14, 19, 26), 1.2),
            ((17,), (5,), 1.47),
            ((17,), (6,), 1.73),
            ((17,), (7,), 2.0),
            ((17,), (9,), 2.53),
            ((23, 31), (6,), 1.2),
            ((31,), (8,), 1.2),
            ((23, 43), (6,), 1.73),
            ((17,), (9, 12), 1.73),
        ),
        spares=(((17,), (3, 5, 7), 1.2),),
    ),
    3: Star(
        0.7,
        (
            ((11, 15, 21, 29, 39, 55), (2,), 1.0),
            ((11,), (3, 4, 5, 7, 9), 1.0),
            ((11,), (3,), 1.4),
            ((11,), (4,), 1.8),
            ((15, 21), (3,), 1.0),
            ((15,), (4,), 1.0),
            ((15,), (3,), 1.4),
            ((11,), (4,), 1.4),
        ),
    ),
    4: Star(0.5, (((11, 15, 21), (2,), 1.0), ((11,), (3, 4), 1.0), ((11,), (3,), 1.4))),
}
SEVERAL_KINDS = {
    1: ONE_BOSON,
    2: Star(
        3.0,
        (
            ((21, 31, 45, 65, 95, 141, 211), (2, 3), 1.0),
            ((21, 31, 45, 65, 95, 141), (4, 6), 1.0),
            ((21, 31, 45), (9,), 1.0),
            ((21, 31, 45, 65), (4,), 1.286),
            ((21, 31, 45), (5,), 1.571),
            ((21, 31, 45), (6,), 1.286),
        ),
    ),
    3: Star(
        1.6,
        (
            ((15, 21, 31, 45, 65, 95), (1,), 1.0),
            ((11, 15, 21, 31, 45), (2, 3), 1.0),
            ((11, 15), (4,), 1.0),
            ((11, 15, 21, 31), (2, 3), 1.4),
        ),
    ),
}


def stars(scales: Scales, max_bosons: int | None) -> dict[int, Star]:
    """The rungs of a model's ladder, by their limit on bosons."""
    if max_bosons == 1:
        return {1: ONE_BOSON}
    rungs = SEVERAL_KINDS if scales.mixing else ONE_KIND
    return {bosons: star for bosons, star in rungs.items() if bosons <= (max_bosons or bosons)}


def candidates(
    template: Parameters, series: Iterable[Series], scales: Scales
) -> Iterator[Parameters]:
    """A rung's runs. A narrow wave function gets a finer transverse lattice."""
    stretch = max(1.0, 0.85 / scales.width)
    for values_of_k, values_of_n, box in series:
        for K in values_of_k:
            for Nperp in values_of_n:
                yield replace(template, K=K, Nperp=Nperp, Lperp=round(box * stretch, 2))
