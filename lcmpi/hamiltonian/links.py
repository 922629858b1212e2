"""L, the part of H/g that adds a boson, at 8 bytes a link. The rest of H/g is its transpose."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from lcmpi.basis import kernels as basis_kernels
from lcmpi.basis import symmetry
from lcmpi.basis.fock import Basis, Sector
from lcmpi.errors import InputError
from lcmpi.hamiltonian import kernels
from lcmpi.hamiltonian.halo import Halo, find_ghosts
from lcmpi.hamiltonian.interning import Interner
from lcmpi.runtime.collective import Progress, on_all, silent

Vertex = Callable[[np.ndarray, np.ndarray], np.ndarray]

CHUNK_LINKS = 1 << 14  # the model sees this many links at a time, which stay in the cache
MAX_VALUES = 1 << 29
_TURNS = symmetry.ELEMENTS.reshape(-1, 4).astype(float)
_PROJECTORS = symmetry.PROJECTORS.reshape(-1, 4)
_NO_SCALES = np.empty(0, dtype=np.float32)


class Scratch:
    """Work arrays that all sectors share, since fresh memory is slow to touch."""

    def __init__(self) -> None:
        self._arrays: dict[str, np.ndarray] = {}

    def field(self, name: str, rows: int, width: int) -> np.ndarray:
        if name not in self._arrays or len(self._arrays[name]) < rows * width:
            self._arrays[name] = np.empty(rows * width, dtype=complex)
        return self._arrays[name][: rows * width].reshape(rows, width)


@dataclass(frozen=True, eq=False)
class Links:
    """The links from this rank's slice of a sector; `kernels` describes the arrays.

    Columns number this rank's rows in the sector below, followed by its ghosts.
    """

    above: Sector
    below: Sector
    counts: np.ndarray
    columns: np.ndarray
    codes: np.ndarray
    values: np.ndarray
    halo: Halo
    scratch: Scratch

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        return self.counts, self.columns, self.codes, self.values

    def emit(
        self, below: np.ndarray, factor: float, out: np.ndarray, scales: np.ndarray = _NO_SCALES
    ) -> None:
        """Add factor x scales x (L below) to `out`, a field on the upper sector. Collective."""
        extended, buffer = self._work_arrays(below.shape[1])
        kernels.pack(below, self.halo.shared, buffer)
        self.halo.to_ghosts(buffer, out=extended[len(below) :])
        if self.halo.ghosts:
            extended[: len(below)] = below
            below = extended
        kernels.gather(*self.arrays, _TURNS, below, factor, scales, out)

    def absorb(self, above: np.ndarray, factor: float, base: np.ndarray) -> np.ndarray:
        """base + factor x (L^T above), valid until the next call on any sector. Collective."""
        extended, buffer = self._work_arrays(above.shape[1])
        own, ghosts = extended[: len(self.below)], extended[len(self.below) :]
        own[:], ghosts[:] = base, 0
        kernels.scatter(*self.arrays, _TURNS, above, factor, extended)
        kernels.accumulate(self.halo.to_owners(ghosts, out=buffer), self.halo.shared, own)
        if own.shape[1] == 2:
            kernels.project(self.below.stabilisers, _PROJECTORS, own)
        return own

    def _work_arrays(self, width: int) -> tuple[np.ndarray, np.ndarray]:
        return (
            self.scratch.field("extended", len(self.below) + self.halo.ghosts, width),
            self.scratch.field("shared", len(self.halo.shared), width),
        )


def build_links(basis: Basis, vertex: Vertex, progress: Progress = silent) -> list[Links]:
    """The links of sectors 1, 2, ... to the sector below each. Collective."""
    scratch = Scratch()
    every: list[Links] = []
    for below, above in zip(basis.sectors, basis.sectors[1:], strict=False):
        progress(f"linking the rows with {len(every) + 1} bosons")
        search = partial(_search, basis, vertex, above, below)
        counts, columns, codes, values, foreign = on_all(basis.comm, search)
        halo, ghost_order = find_ghosts(basis.comm, below, foreign)
        kernels.settle(counts, columns, codes, len(below), ghost_order)
        every.append(Links(above, below, counts, columns, codes, values, halo, scratch))
    return every


def _search(basis: Basis, vertex: Vertex, above: Sector, below: Sector) -> tuple[np.ndarray, ...]:
    """One sector's links, and the distinct states that they reach on other ranks."""
    bosons = above.states.shape[1]
    counts = np.empty(len(above), dtype=np.uint8)
    # The unused ends of these are never touched, so they take no memory.
    columns = np.empty(len(above) * bosons, dtype=np.uint32)
    codes = np.empty_like(columns)
    width = max(bosons - 1, 1)  # the bare fermion has no modes, but its key needs a word
    values, ghosts = Interner(4), Interner(width)

    near = np.zeros(bosons, dtype=np.int64)
    found, factors = np.empty((4, CHUNK_LINKS), dtype=np.int64), np.empty(CHUNK_LINKS)
    foreign = np.zeros((CHUNK_LINKS, width), dtype=np.uint32)
    done, step = 0, CHUNK_LINKS // bosons
    for start in range(0, len(above), step):
        rows = slice(start, start + step)
        states = above.states[rows], above.stabilisers[rows], below.states
        size, missing = basis_kernels.find_parents(
            *basis.lattice, symmetry.SHIFTS, *states, near, counts[rows], found, factors, foreign
        )
        parents, modes, cells, elements = found[:, :size]
        if missing:
            parents[parents < 0] = len(below) + ghosts.numbers(foreign[:missing])
        elements_of_l = vertex(cells, modes) * factors[:size]
        numbers = values.numbers(elements_of_l.view(np.uint32).reshape(size, 4))
        columns[done : done + size] = parents
        codes[done : done + size] = numbers << 3 | elements
        done += size
    if len(values.keys) > MAX_VALUES:
        raise InputError("one rank has too many distinct matrix elements; use more ranks")
    return counts, columns[:done], codes[:done], values.keys.view(complex).flatten(), ghosts.keys
