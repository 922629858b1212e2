"""The rows of a sector that this rank needs and other ranks own: its ghosts."""

from dataclasses import dataclass

import numpy as np

from lcmpi.basis import kernels as basis_kernels
from lcmpi.basis.fock import Sector
from lcmpi.runtime.collective import Comm, exchange, swap_counts


@dataclass(frozen=True, eq=False)
class Halo:
    """Ghosts are in order of their row in the sector, and so are grouped by owner."""

    comm: Comm
    ghost_counts: np.ndarray  # by owner
    shared: np.ndarray  # this rank's rows that others need, grouped by the rank in need
    shared_counts: np.ndarray

    @property
    def ghosts(self) -> int:
        return int(self.ghost_counts.sum())

    def to_ghosts(self, items: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Send one item for each of `shared`, and return one for each ghost. Collective."""
        return exchange(self.comm, items, self.shared_counts, self.ghost_counts, out)

    def to_owners(self, items: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Send one item for each ghost, and return one for each of `shared`. Collective."""
        return exchange(self.comm, items, self.ghost_counts, self.shared_counts, out)


def find_ghosts(comm: Comm, sector: Sector, keys: np.ndarray) -> tuple[Halo, np.ndarray]:
    """Ask the owners for the states `keys`. Also returns each key's ghost number. Collective."""
    holders = np.flatnonzero(np.diff(sector.bounds))
    first_states = np.concatenate(comm.allgather(sector.states[:1]))
    owners = holders[_locate(first_states, keys)] if len(keys) else holders[:0]
    by_owner = np.argsort(owners.astype(np.min_scalar_type(comm.size)), kind="stable")
    ghost_counts = np.bincount(owners, minlength=comm.size)
    shared_counts = swap_counts(comm, ghost_counts)

    asked = exchange(comm, keys.take(by_owner, axis=0), ghost_counts, shared_counts)
    rows = _locate(sector.states, asked)
    if not np.array_equal(sector.states.take(rows, axis=0), asked[:, : sector.states.shape[1]]):
        raise RuntimeError("a state that passes the cutoff is missing from the basis")

    # Each owner sorts the rows that each rank asked for, and tells it the new places.
    order = np.argsort(np.repeat(np.arange(comm.size), shared_counts) * len(sector) + rows)
    places = np.empty(len(rows), dtype=np.uint32)
    places[order] = np.arange(len(rows)) - _run_starts(shared_counts)
    halo = Halo(comm, ghost_counts, rows[order].astype(np.uint32), shared_counts)
    numbers = np.empty(len(keys), dtype=np.uint32)
    numbers[by_owner] = halo.to_ghosts(places) + _run_starts(ghost_counts)
    return halo, numbers


def _run_starts(counts: np.ndarray) -> np.ndarray:
    return np.repeat(np.cumsum(counts) - counts, counts)


def _locate(states: np.ndarray, keys: np.ndarray) -> np.ndarray:
    rows = np.empty(len(keys), dtype=np.int64)
    basis_kernels.locate(states, keys, rows)
    return rows
