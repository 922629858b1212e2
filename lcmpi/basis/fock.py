"""The distributed Fock basis.

The basis is divided by total boson count into sectors, and each sector is split across all ranks
by work. A rank's rows are its slices of the sectors, in order of boson count.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lcmpi.basis import kernels, symmetry
from lcmpi.basis.counting import Sizes, count, emission_counts
from lcmpi.basis.grid import Grid, make_grid
from lcmpi.models import load_model
from lcmpi.parameters import Parameters
from lcmpi.runtime.collective import Comm, Progress, silent, summed
from lcmpi.runtime.jit import load_kernels
from lcmpi.runtime.stack import world

PREFIXES_PER_RANK = 64

# The leading arguments of the kernels that walk over states.
Lattice = tuple[np.ndarray, np.ndarray, int, int, np.ndarray]


@dataclass(frozen=True, eq=False)
class Sector:
    """This rank's slice of the rows with one boson count."""

    states: np.ndarray  # (rows, bosons) mode numbers, ascending in each row
    stabilisers: np.ndarray  # the group elements that leave each state unchanged
    rows: slice  # where the slice lies among this rank's rows
    bounds: np.ndarray  # rank r holds rows bounds[r]:bounds[r + 1] of the sector

    def __len__(self) -> int:
        return len(self.states)


@dataclass(frozen=True, eq=False)
class Basis:
    """This rank's share of the basis."""

    comm: Comm
    grid: Grid
    sizes: Sizes
    sectors: list[Sector]
    lattice: Lattice

    @property
    def parameters(self) -> Parameters:
        return self.grid.parameters

    @property
    def local_rows(self) -> int:
        return self.sectors[-1].rows.stop

    @property
    def rows(self) -> int:
        """Rows on all ranks together."""
        return sum(int(sector.bounds[-1]) for sector in self.sectors)

    @cached_property
    def matrix_starts(self) -> np.ndarray:
        """[sector, rank]: the matrix row at which that slice begins. Ranks follow each other."""
        sizes = np.array([np.diff(sector.bounds) for sector in self.sectors]).T
        return (np.cumsum(sizes) - sizes.ravel()).reshape(sizes.shape).T

    def orbit_sizes(self, sector: Sector) -> np.ndarray:
        """How many Fock states each of a sector's rows stands for."""
        group = symmetry.GROUPS[self.parameters.symmetry]
        return symmetry.ORDER[group] // symmetry.ORDER[sector.stabilisers]

    def truncated(self, bosons: int) -> "Basis":
        """A view of the sectors with at most so many bosons. `sizes` stays that of the whole."""
        return replace(self, sectors=self.sectors[: bosons + 1])


def build_basis(parameters: Parameters, comm: Comm = None) -> Basis:
    """Enumerate this rank's share of the basis. Collective; `comm` defaults to all ranks."""
    grid = make_grid(parameters, load_model(parameters).species())
    return enumerate_basis(grid, count(grid), world() if comm is None else comm)


def enumerate_basis(grid: Grid, sizes: Sizes, comm: Comm, progress: Progress = silent) -> Basis:
    """Enumerate a basis that has been counted. Collective."""
    load_kernels(comm)
    walker = _Walker(grid)
    sectors: list[Sector] = []
    start = 0
    for bosons, expected in enumerate(sizes.sector_rows):
        progress(f"listing the {expected:,} rows with {bosons} bosons")
        states, stabilisers = walker.share(bosons, comm)
        bounds = np.cumsum([0, *comm.allgather(len(states))])
        if bounds[-1] != expected:
            raise RuntimeError(
                f"sector {bosons} has {bounds[-1]} rows, but {expected} were counted"
            )
        sectors.append(Sector(states, stabilisers, slice(start, start + len(states)), bounds))
        start += len(states)
    return Basis(comm, grid, sizes, sectors, walker.lattice)


def _lattice(grid: Grid) -> Lattice:
    modes = grid.modes
    columns = [modes.n // 2, modes.nx, modes.ny, grid.orbit_starts, grid.places]
    table = np.column_stack([column.astype(np.int32) for column in columns])
    group = symmetry.GROUPS[grid.parameters.symmetry]
    return table, grid.fermion_reach, grid.extent, group, symmetry.TALLIES


class _Walker:
    """Finds a rank's slice of a sector without visiting the other ranks' states."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.lattice = _lattice(grid)
        self.ends = np.searchsorted(grid.modes.n, 2 * np.arange(grid.max_h + 1), side="right")
        self.emissions = emission_counts(grid).ravel()

    def share(self, bosons: int, comm: Comm) -> tuple[np.ndarray, np.ndarray]:
        """This rank's states and their stabilisers. Collective.

        The ranks take turns at the prefixes of the sector to measure the work beneath each. Then
        every rank enumerates only the prefixes that overlap its equal part of the total.
        """
        if bosons == 0:
            rows = int(comm.rank == 0)
            return np.empty((rows, 0), np.uint32), np.full(rows, self.lattice[3], np.uint8)
        prefixes = np.empty((1, 0), dtype=np.uint32)
        for depth in range(1, max(bosons, 2)):
            if len(prefixes) < PREFIXES_PER_RANK * comm.size:
                rows = int(self._walk(prefixes, bosons, depth)[0][:, 0].sum())
                prefixes = self._walk(prefixes, bosons, depth, rows)[1]

        totals = np.zeros((len(prefixes), 2), dtype=np.int64)
        turn = slice(comm.rank, None, comm.size)
        totals[turn] = self._walk(prefixes[turn].copy(), bosons, bosons)[0]
        rows_before, work_before = np.cumsum(np.vstack([[0, 0], summed(comm, totals)]), axis=0).T
        low, high = (int(work_before[-1]) * r // comm.size for r in (comm.rank, comm.rank + 1))
        first = max(int(np.searchsorted(work_before, low, side="right")) - 1, 0)
        last = max(int(np.searchsorted(work_before, high)), first)

        rows = int(rows_before[last] - rows_before[first])
        _, states, stabilisers, work = self._walk(prefixes[first:last], bosons, bosons, rows)
        begins = work_before[first] + np.cumsum(work, dtype=np.int64) - work
        kept = slice(*np.searchsorted(begins, [low, high]))
        return states[kept], stabilisers[kept]

    def _walk(
        self, prefixes: np.ndarray, bosons: int, depth: int, rows: int = 0
    ) -> tuple[np.ndarray, ...]:
        emissions = self.emissions if bosons < self.grid.max_bosons else self.emissions[:0]
        scratch = np.zeros(depth, np.uint32), np.zeros((depth + 1, 3), np.int64)
        out = (
            np.zeros((len(prefixes), 2), np.int64),
            np.empty((rows, depth), np.uint32),
            np.empty(rows, np.uint8),
            np.empty(rows, np.int32),
        )
        kernels.walk(*self.lattice, self.ends, emissions, prefixes, bosons, *scratch, *out)
        return out
