"""Writes one HDF5 file from many ranks, so that it appears whole or not at all."""

import io
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lcmpi.errors import SolveError
from lcmpi.parameters import Parameters
from lcmpi.runtime.collective import Comm, on_all, on_root
from lcmpi.runtime.stack import require
from lcmpi.storage import atomic
from lcmpi.storage.hdf5 import add_header

SLAB_BYTES = 32 * 2**20  # far below the 2 GiB at which MPI-IO's counts overflow


@dataclass(frozen=True)
class Spread:
    """A dataset that many ranks write. Each piece is (leading indices, first row, rows)."""

    name: str
    shape: tuple[int, ...]
    dtype: Any
    pieces: Sequence[tuple[tuple[int, ...], int, np.ndarray]]


def write(
    path: Path,
    overwrite: bool,
    comm: Comm,
    kind: str,
    parameters: Parameters,
    describe: Callable[[Any], None],
    spread: Sequence[Spread],
) -> None:
    """Write a file atomically. Collective.

    Rank 0 lays the file out, with the small things that `describe` adds, and claims its space.
    All ranks then write their rows: at once through MPI-IO, or in turn if h5py is serial.
    """
    h5py = require("h5py")
    temporary = comm.bcast(atomic.partial_name(path))

    def lay_out() -> None:
        # HDF5 can crash when a write of its own fails, so it gets no file until the space is ours.
        image = io.BytesIO()
        with h5py.File(image, "w") as file:
            add_header(file, kind, parameters)
            describe(file)
        room = sum(math.prod(s.shape) * np.dtype(s.dtype).itemsize + 4096 for s in spread)
        atomic.create(temporary, image.getbuffer(), room + 16384)
        with h5py.File(temporary, "r+", locking=False) as file:
            for dataset in spread:
                layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
                file.create_dataset(dataset.name, dataset.shape, dataset.dtype, dcpl=layout)

    def take_turn(rank: int) -> None:
        if comm.rank == rank:
            with h5py.File(temporary, "r+", locking=False) as file:
                _write_pieces(file, spread)

    try:
        on_root(comm, lay_out)
        if comm.size > 1 and h5py.get_config().mpi:
            # No `with`: closing is collective, so a rank that fails alone must not try it.
            file = h5py.File(temporary, "r+", driver="mpio", comm=comm)
            on_all(comm, lambda: _write_pieces(file, spread), cleanup=file.close)
        else:
            for rank in range(comm.size):
                on_all(comm, partial(take_turn, rank))
        on_root(comm, lambda: atomic.publish(temporary, path, overwrite))
    except OSError as error:
        raise SolveError(f"{path} could not be written: {error.strerror or error}") from error
    finally:
        if comm.rank == 0:
            temporary.unlink(missing_ok=True)


def _write_pieces(file: Any, spread: Sequence[Spread]) -> None:
    for part in spread:
        dataset = file[part.name]
        for leading, first, rows in part.pieces:
            step = max(1, SLAB_BYTES // max(1, rows[:1].nbytes))
            for start in range(0, len(rows) if rows.size else 0, step):
                slab = rows[start : start + step].astype(part.dtype, copy=False)
                dataset[(*leading, slice(first + start, first + start + len(slab)))] = slab
