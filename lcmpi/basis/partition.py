"""Finds a rank's slice of a sector without visiting the other ranks' states."""

import numpy as np

from lcmpi.basis.lattice import Lattice
from lcmpi.basis.ranges import range_count
from lcmpi.kernels.compiled import walking
from lcmpi.runtime.collective import summed
from lcmpi.runtime.types import Comm

ROW_WORK = 5  # what a row costs, in matrix entries, for its part in the sweeps and in vectors


def share(
    lattice: Lattice, bosons: int, emissions: np.ndarray, rows: int, comm: Comm
) -> tuple[np.ndarray, np.ndarray]:
    """This rank's states among a sector's `rows`, and their stabilisers. Collective.

    The ranks take turns at the ranges to measure their work: the rows, their links, and by
    `emissions` the links that lead to them. Every rank then lists its equal part of the total.
    """
    dtype = np.uint16 if len(lattice.modes) <= 2**16 else np.uint32
    if bosons == 0:
        mine = int(comm.rank == 0)
        return np.empty((mine, 0), dtype), np.full(mine, lattice.group, np.uint8)
    walk = walking.Walk(lattice, bosons, ROW_WORK + bosons, emissions)
    serials = lattice.serials(bosons)
    if comm.size == 1:
        kept, work = range(serials), range(2**62)
    else:
        step = -(-serials // range_count(comm.size))
        cuts = np.append(np.arange(0, serials, max(step, 1)), serials)
        totals, turn = np.zeros((len(cuts), 2), dtype=np.int64), slice(comm.rank, -1, comm.size)
        measured = totals[turn].copy()
        walk.measure(cuts[turn].copy(), cuts[comm.rank + 1 :: comm.size].copy(), measured)
        totals[comm.rank + 1 :: comm.size] = measured
        rows_before, work_before = np.cumsum(summed(comm, totals), axis=0).T
        low, high = (int(work_before[-1]) * r // comm.size for r in (comm.rank, comm.rank + 1))
        first = max(int(np.searchsorted(work_before, low, side="right")) - 1, 0)
        last = max(int(np.searchsorted(work_before, high)), first)
        rows, done = int(rows_before[last] - rows_before[first]), int(work_before[first])
        kept, work = range(cuts[first], cuts[last]), range(low - done, high - done)
    # The ends that stay unused are never touched, so they take no memory.
    states, stabilisers = np.empty((rows, bosons), dtype), np.empty(rows, np.uint8)
    found = walk.store(kept, work, states, stabilisers)
    if found > rows:
        raise RuntimeError(f"sector {bosons} has more rows than the {rows} that were counted")
    return states[:found], stabilisers[:found]
