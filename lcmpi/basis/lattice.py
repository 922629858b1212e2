"""The tables from which the kernels list states and search for them.

A state is the ascending list of its bosons' mode numbers. A row stands for an orbit of states, and
is named by the lexicographically least of them. A state's *serial number* is its lexicographic
place among all the lists of that length that longitudinal momentum allows. So it is exact, fits
one word, and rises with the row.
"""

from typing import NamedTuple

import numpy as np

from lcmpi.basis import symmetry
from lcmpi.basis.grid import Grid
from lcmpi.errors import InputError

MAX_SERIAL = 2**62


class Lattice(NamedTuple):
    """What the kernels know of a grid."""

    modes: np.ndarray  # (h, nx, ny, first mode of the orbit, place in the orbit) of each mode
    reach: np.ndarray  # by h of the bosons, the fermion's largest nx^2 + ny^2
    extent: int  # the fermion's largest |nx|
    ends: np.ndarray  # by h, the number of modes up to that h
    # ways[way_starts[b, room] + m] counts the lists of b >= 2 modes from m on, with h <= room.
    ways: np.ndarray
    way_starts: np.ndarray
    group: int
    shifts: np.ndarray = symmetry.SHIFTS
    tallies: np.ndarray = symmetry.TALLIES

    def serials(self, bosons: int) -> int:
        """How many serial numbers a sector has."""
        if bosons < 2:
            return int(self.ends[-1]) if bosons else 1
        return int(self.ways[self.way_starts[bosons, -1]])


def make_lattice(grid: Grid) -> Lattice:
    modes, h = grid.modes, grid.modes.n // 2
    columns = [h, modes.nx, modes.ny, grid.orbit_starts, grid.places]
    table = np.column_stack([column.astype(np.int32) for column in columns])
    ends = np.searchsorted(h, np.arange(grid.max_h + 1), side="right")
    starts = np.zeros((grid.max_bosons + 1, len(ends)), dtype=np.int64)
    ways = np.zeros(1, dtype=np.int64)
    for bosons in range(2, grid.max_bosons + 1):
        parts, size = [ways], len(ways)
        for room in range(grid.max_h if bosons == grid.max_bosons else 0, len(ends)):
            first = np.arange(ends[room // bosons])  # the others are at least as hard
            left = room - h[first]
            rest = ends[left] - first if bosons == 2 else ways[starts[bosons - 1, left] + first]
            if rest.sum(dtype=float) > MAX_SERIAL:
                raise InputError("this basis has too many states to number; lower --K or --Nperp")
            parts.append(np.append(np.cumsum(rest[::-1])[::-1], 0))
            starts[bosons, room], size = size, size + len(first) + 1
        ways = np.concatenate(parts)
    return Lattice(table, grid.fermion_reach, grid.extent, ends, ways, starts, grid.group)
