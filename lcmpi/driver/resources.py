"""Predicts a run's memory from exact counts, and refuses a run that cannot fit."""

import math
from dataclasses import dataclass, replace

from lcmpi.basis.counting import Sizes
from lcmpi.basis.grid import Grid
from lcmpi.errors import InputError
from lcmpi.runtime import memory
from lcmpi.runtime.collective import Comm, on_all
from lcmpi.solver.methods import Options, coarse_levels, method_for, subspace_size, work_vectors

PROCESS_BYTES = 215 * 2**20  # Python, MPI, PETSc and Numba: 190 to 250 MiB, by their versions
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
    index_bytes: int
    options: Options

    @property
    def method(self) -> str:
        return method_for(self.sizes.rows, self.grid.parameters.nev, self.options)

    @property
    def nonzeros(self) -> int:
        """An estimate; it is exact without symmetry reduction."""
        return self.sizes.rows + 2 * round(sum(self.sizes.reduced_links))

    @property
    def memory_bytes(self) -> int:
        """The predicted peak, for all ranks together. Each term is bytes times a count."""
        sizes, index, nev = self.sizes, self.index_bytes, self.grid.parameters.nev
        rows, links = sizes.rows, sum(sizes.reduced_links)
        ghosts = links * ghost_share(self.ranks)
        states = sum(4 * bosons * n for bosons, n in enumerate(sizes.sector_rows))
        structure = states + 14 * rows + 8 * links + 18 * ghosts
        structure += 32 * max(sizes.sector_rows[:-1])  # work arrays of the sweeps

        solver = 16.0 * rows * work_vectors(self.method, nev, self.options)
        if self.operator == "aij":
            # PETSc also ghosts the sector above, and keeps several index arrays for each row.
            solver += (
                (16 + index) * self.nonzeros + 8 * index * rows + 44 * min(2.5 * ghosts, 2 * links)
            )
        if self.method == "lapack":
            solver += 4 * 16 * rows**2 * self.ranks
        coarse = sum(sizes.sector_rows[: max(coarse_levels(sizes.sector_rows), default=0) + 1])
        solver = max(solver, 16 * coarse * work_vectors(method_for(coarse, 1, {}), 1, {}))
        gradient = 16 * nev * rows + 170 * sum(sizes.sector_rows[:5])

        tables = 130 * len(self.grid.modes) + 50 * math.prod(self.grid.shape)
        return int(self.ranks * (PROCESS_BYTES + tables) + structure + max(solver, gradient))

    @property
    def file_bytes(self) -> int:
        """An estimate of the result file's size."""
        rows, width = self.sizes.sector_rows, 2 if len(self.grid.modes) <= 2**16 else 4
        states = sum(width * bosons * n for bosons, n in enumerate(rows))
        vectors = (16 * self.grid.parameters.nev + 1) * sum(rows) + 32 * sum(rows[:5])
        return states + vectors + 24 * len(self.grid.modes) + 2**16

    def index_problem(self) -> str | None:
        """Why PETSc's integers, or this program's local ones, are too narrow; None if they do."""
        rows, limit = self.sizes.rows, 2 ** (8 * self.index_bytes - 1) - 1
        share = IMBALANCE / self.ranks if self.ranks > 1 else 1
        vectors = subspace_size(self.method, self.grid.parameters.nev, self.options) + 1
        needs = {
            "rows": rows,
            "components of the gradient": 2 * sum(self.sizes.sector_rows[:6]),
            "entries in SLEPc's basis (rows x ncv)": rows * vectors,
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

    def check(self, comm: Comm, memory_limit: float | None, method: str | None = None) -> None:
        """Refuse the run if it cannot fit, with `method` if one is given. Collective."""
        from mpi4py import MPI

        plan = replace(self, options={"eps_type": method}) if method else self
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        held, needed = node.allreduce(memory.resident_bytes()), plan.memory_bytes
        needed_here = needed * node.size / comm.size
        node.Free()
        p = self.grid.parameters
        size = f"--K {p.K} with --Nperp {p.Nperp} ({self.sizes.states:,} states)"

        def compare() -> None:
            limit, source = memory.node_limit(held)
            if memory_limit is not None:
                limit, source = memory_limit, "--memory-limit"
            if needed_here > limit:
                reason = " at this strong coupling" if method else ""
                lean = "--operator shell, " if self.operator == "aij" else ""
                raise InputError(
                    f"{size} needs about {memory.readable(needed)} of memory{reason}, "
                    f"{memory.readable(needed_here)} of it on one node, but {source} allows "
                    f"{memory.readable(limit)}. Use more nodes, {lean}--max-bosons or a smaller "
                    "grid. --memory-limit overrides this check."
                )

        on_all(comm, compare)
        if problem := plan.index_problem():
            raise InputError(f"{size} is too large: {problem}")
