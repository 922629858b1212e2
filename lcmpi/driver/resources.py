"""Predicts a run's memory, file size and index widths from exact counts."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lcmpi.basis.counting import Sizes
from lcmpi.basis.grid import Grid
from lcmpi.basis.ranges import TABLE_BYTES, range_count
from lcmpi.eigen.choice import (
    LEAN_VECTORS,
    Options,
    method_for_levels,
    methods_for,
    subspace_size,
    work_vectors,
)

PROCESS_BYTES = 85 * 2**20  # Python, NumPy, MPI, PETSc, SLEPc and HDF5
IMBALANCE = 1.2  # the fullest rank's share, over the mean


def ghost_share(ranks: int) -> float:
    """Ghosts in the sector below, for each link. Follows the counts at 2 to 64 ranks."""
    return min(max(0.083 * math.log2(ranks) - 0.04, 0), 1)


@dataclass(frozen=True)
class Plan:
    """A run before it starts. Needs no MPI."""

    grid: Grid
    sizes: Sizes
    ranks: int
    operator: str
    transverse: frozenset[str]  # the particles whose transverse momentum the vertex reads
    index_bytes: int = 4
    options: Options = field(default_factory=dict)
    one_basis_vector: bool = False  # SLEPc before 3.20 keeps its whole basis in one PETSc vector

    @property
    def nev(self) -> int:
        """The eigenvectors to be held; `solver.states` says why there may be two for each level."""
        p, doubled = self.grid.parameters, self.grid.structure.helicity
        return p.nev * (2 if doubled and p.symmetry == "none" and p.nev > 1 else 1)

    @property
    def method(self) -> str:
        if self.nev > 1:
            return method_for_levels(self.sizes.rows, self.nev, self.options)
        return methods_for(self.sizes.rows, self.options)[0]

    @property
    def size(self) -> int:
        """The numbers that a field has for each row of the basis."""
        return self.grid.structure.kinds * (4 if self.grid.structure.helicity else 1)

    @property
    def nonzeros(self) -> int:
        """An estimate; it is exact without symmetry reduction."""
        return self.sizes.rows + 2 * self.size**2 * round(sum(self.sizes.reduced_links))

    @property
    def memory_bytes(self) -> int:
        """The predicted peak, for all ranks together. Each term is bytes times a count."""
        sizes, index, size = self.sizes, self.index_bytes, self.size
        kinds = self.grid.structure.kinds
        rows, orbits, sectors = sizes.rows, sum(sizes.sector_orbits), sizes.sector_orbits
        ghosts = [links * ghost_share(self.ranks) for links in sizes.reduced_links]
        mode_bytes = 2 if len(self.grid.modes) <= 2**16 else 4
        lasting = 2 * orbits + 4 * sum(ghosts)
        for bosons, vertices in enumerate(self._vertices):
            code_bytes = 2 if vertices <= 2**13 else 4
            lasting += (mode_bytes + 4 + code_bytes) * bosons * sectors[bosons]
            lasting += (16 + 8 * size * kinds) * vertices * self.ranks

        # The diagonal, the pivots, two fields, the work arrays of a product, and the ghosts' sums.
        sweeps = (8.0 * kinds + 4 * kinds**2 + 16 * size) * orbits
        sweeps += 16 * size * (max(sectors) + max(ghosts) + 2 * sum(ghosts))
        solver = 16.0 * rows * work_vectors(self.method, self.nev, self.options)
        if self.method != "lean":
            solver += sweeps + 8 * size * orbits
        else:  # the sweeps' arrays are gone by then
            solver = 16.0 * rows * (LEAN_VECTORS + 2) + 16 * size * max(ghosts)
            solver += (12 * size + 6) * orbits  # measured: what the allocator does not give back
        if self.operator == "aij":
            # PETSc also ghosts the sector above, and keeps several index arrays for each row.
            solver += (16 + index) * self.nonzeros + 8 * index * rows + 100 * size * sum(ghosts)
            solver += 5 * self.nonzeros * (size > 1)  # the blocks, spelt out entry by entry
        if self.method == "lapack":
            solver += 4 * 16 * rows**2 * self.ranks
        gradient = 16 * self.nev * size * orbits + 165 * size * sum(sectors[:5])
        return int(self._fixed_bytes + lasting + max(sweeps, solver, gradient))

    @property
    def _fixed_bytes(self) -> int:
        """What every rank holds whatever its share: the libraries, and the tables of the grid."""
        grid = self.grid
        tables = 130 * len(grid.modes) + (34 + 24 * grid.structure.kinds) * math.prod(grid.shape)
        return self.ranks * (PROCESS_BYTES + tables + TABLE_BYTES * range_count(self.ranks))

    @cached_property
    def _vertices(self) -> list[float]:
        """For each sector, about how many distinct matrix elements one rank holds."""
        grid, levels = self.grid, self.grid.shape[0]
        cells = grid.fermion_allowed.sum(axis=(1, 2))
        modes = np.cumsum(np.bincount(grid.modes.n // 2, minlength=levels))
        if "fermion" not in self.transverse:
            cells = np.minimum(cells, 1)
        if not self.transverse:
            modes = np.minimum(modes, 4 * len(grid.species) * np.arange(levels))
        counts = [0.0]
        for bosons, links in enumerate(self.sizes.reduced_links[1:], start=1):
            pairs = 1.5 * float(cells[bosons:] @ modes[1 : levels - bosons + 1])
            counts.append(-pairs * math.expm1(-links / self.ranks / pairs) if pairs else 0.0)
        return counts

    @property
    def file_bytes(self) -> int:
        """An estimate of the result file's size."""
        rows, width = self.sizes.sector_orbits, 2 if len(self.grid.modes) <= 2**16 else 4
        states = sum((width * bosons + 1) * n for bosons, n in enumerate(rows))
        vectors = 16 * self.size * (self.grid.parameters.nev * sum(rows) + 2 * sum(rows[:5]))
        return states + vectors + 24 * len(self.grid.modes) + 2**16

    def index_problem(self) -> str | None:
        """Why PETSc's integers, or this program's local ones, are too narrow; None if they do."""
        rows, limit = self.sizes.rows, 2 ** (8 * self.index_bytes - 1) - 1
        share = IMBALANCE / self.ranks if self.ranks > 1 else 1
        vectors = subspace_size(self.method, self.nev, self.options) + 1
        needs = {
            "rows": rows,
            "components of the gradient": 2 * sum(self.sizes.sector_rows[:6]),
            "entries in SLEPc's basis (rows x ncv)": rows * vectors * self.one_basis_vector,
            "entries in one rank's part of SLEPc's basis": share * rows * vectors,
            "non-zeros on one rank": share * self.nonzeros * (self.operator == "aij"),
        }
        for what, number in needs.items():
            if number > limit:
                return (
                    f"{number:.3g} {what} overflow PETSc's {8 * self.index_bytes}-bit indices. Use "
                    "a PETSc configured with --with-64-bit-indices (Debian: jobs/setup.sh --int64)."
                )
        if share * max(self.sizes.reduced_links) >= 2**31:
            return "one rank would have over 2^31 links in a sector. Use more ranks."
        return None
