"""Assembles this rank's rows of L + L^T as a MATAIJ matrix, with room for the diagonal.

The entries are counted first and then written straight into the arrays that PETSc will use:
one compressed-row block for this rank's columns, and one for all others. Links that reach the
same row, as symmetry can make them, become one entry.
"""

from typing import Any

import numpy as np
from numpy import ndarray as Array

from lcmpi.basis.fock import Basis
from lcmpi.errors import InputError
from lcmpi.hamiltonian.kernels import LINKS
from lcmpi.hamiltonian.links import Links
from lcmpi.runtime.collective import exchange
from lcmpi.runtime.jit import kernel, load_kernels
from lcmpi.runtime.stack import start_petsc

PETSc, _ = start_petsc()
INDEX = np.dtype(PETSc.IntType)
_BLOCK = f"i8[], i{INDEX.itemsize}[], c16[]"  # where each row's next entry goes, columns, values


@kernel("u1[], u4[], i8, i8[], i8[], i8[]")
def _count(
    counts: Array, columns: Array, own: int, local: Array, remote: Array, transposed: Array
) -> None:
    start = 0
    for row in range(len(counts)):
        for k in range(start, start + counts[row]):
            if k == start or columns[k] != columns[k - 1]:
                local[row] += columns[k] < own
                remote[row] += columns[k] >= own
                transposed[columns[k]] += 1
        start += counts[row]


@kernel(f"{LINKS}, i8, i8, i8, i8[], {_BLOCK}, {_BLOCK}, {_BLOCK}")
def _fill(
    counts: Array,
    columns: Array,
    codes: Array,
    values: Array,
    first_below: int,
    first_row: int,
    first_matrix_row: int,
    ghost_rows: Array,
    local_next: Array,
    local_columns: Array,
    local_values: Array,
    remote_next: Array,
    remote_columns: Array,
    remote_values: Array,
    sent_next: Array,
    sent_columns: Array,
    sent_values: Array,
) -> None:
    """Write a sector's links and diagonal. Transposes in other ranks' rows go to `sent`."""
    stop, own = 0, first_row - first_below
    for i in range(len(counts)):
        start, stop, row, value = stop, stop + counts[i], first_row + i, 0j
        for k in range(start, stop):
            value += values[np.uint32(codes[k] >> 3)]
            if k + 1 < stop and columns[k + 1] == columns[k]:
                continue
            if columns[k] < own:
                below = first_below + columns[k]
                here, there = local_next[row], local_next[below]
                local_columns[here], local_values[here] = below, value
                local_columns[there], local_values[there] = row, value
                local_next[row], local_next[below] = here + 1, there + 1
            else:
                ghost = columns[k] - own
                here, there = remote_next[row], sent_next[ghost]
                remote_columns[here], remote_values[here] = ghost_rows[ghost], value
                sent_columns[there], sent_values[there] = first_matrix_row + i, value
                remote_next[row], sent_next[ghost] = here + 1, there + 1
            value = 0j
        local_columns[local_next[row]], local_values[local_next[row]] = row, 0
        local_next[row] += 1


@kernel(f"u4[], i8[], i{INDEX.itemsize}[], c16[], i8[], {_BLOCK}")
def _insert(
    rows: Array,
    lengths: Array,
    columns: Array,
    values: Array,
    starts: Array,
    remote_next: Array,
    remote_columns: Array,
    remote_values: Array,
) -> None:
    """Add the entries that other ranks sent, keeping each row sorted by column."""
    k = 0
    for i in range(len(rows)):
        for _ in range(lengths[i]):
            place = remote_next[rows[i]]
            remote_next[rows[i]] += 1
            while place > starts[rows[i]] and remote_columns[place - 1] > columns[k]:
                remote_columns[place] = remote_columns[place - 1]
                remote_values[place] = remote_values[place - 1]
                place -= 1
            remote_columns[place], remote_values[place] = columns[k], values[k]
            k += 1


class _Block:
    """A compressed-row matrix with exactly the given row lengths, ready to be filled."""

    def __init__(self, lengths: np.ndarray) -> None:
        self.starts = np.concatenate([[0], np.cumsum(lengths)])
        self.next = self.starts[:-1].copy()
        self.columns = np.empty(self.starts[-1], dtype=INDEX)
        self.values = np.empty(self.starts[-1], dtype=complex)

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.next, self.columns, self.values

    def csr(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.starts.astype(INDEX), self.columns, self.values


def assemble(basis: Basis, every_links: list[Links]) -> Any:
    """The matrix L + L^T, with zeros stored on its diagonal. Collective."""
    comm = basis.comm
    load_kernels(comm)
    local_lengths = np.ones(basis.local_rows, dtype=np.int64)
    remote_lengths = np.zeros(basis.local_rows, dtype=np.int64)
    traffic = []
    for links in every_links:
        own, rows = len(links.below), links.above.rows
        transposed = np.zeros(own + links.halo.ghosts, dtype=np.int64)
        _count(*links.arrays[:2], own, local_lengths[rows], remote_lengths[rows], transposed)
        local_lengths[links.below.rows] += transposed[:own]
        arriving = links.halo.to_owners(transposed[own:])
        extra = np.bincount(links.halo.shared, arriving, own)
        remote_lengths[links.below.rows] += extra.astype(np.int64)
        traffic.append((transposed[own:].copy(), arriving))

    if max(comm.allgather(max(local_lengths.sum(), remote_lengths.sum()))) > np.iinfo(INDEX).max:
        raise InputError("a rank's non-zeros overflow PETSc's index type; use more ranks")
    local, remote = _Block(local_lengths), _Block(remote_lengths)
    del local_lengths, remote_lengths
    if len(basis.sectors[0]):
        local.columns[0], local.values[0], local.next[0] = 0, 0, 1
    for below, links in enumerate(every_links):
        leaving, arriving = traffic.pop(0)
        halo, rows, sent = links.halo, links.below.rows, _Block(leaving)
        first_below, first_above = basis.matrix_starts[below : below + 2, comm.rank]
        ghost_rows = halo.to_ghosts(halo.shared.astype(np.int64) + first_below)
        firsts = rows.start, links.above.rows.start, first_above
        _fill(*links.arrays, *firsts, ghost_rows, *local.arrays, *remote.arrays, *sent.arrays)
        counts = _by_rank(leaving, halo.ghost_counts), _by_rank(arriving, halo.shared_counts)
        entries = exchange(comm, sent.columns, *counts), exchange(comm, sent.values, *counts)
        places = remote.starts[rows], remote.next[rows]
        _insert(halo.shared, arriving, *entries, *places, remote.columns, remote.values)

    size = basis.local_rows, basis.rows
    csr = (local.csr(), remote.csr()) if comm.size > 1 else local.csr()
    del local, remote
    return PETSc.Mat().createAIJWithArrays((size, size), csr, comm=comm)


def _by_rank(lengths: np.ndarray, rows_by_rank: np.ndarray) -> np.ndarray:
    ends = np.concatenate([[0], np.cumsum(lengths)])[np.cumsum(rows_by_rank)]
    return np.diff(ends, prepend=0)
