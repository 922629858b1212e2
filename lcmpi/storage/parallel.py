"""Writes one HDF5 file from many ranks, so that it appears whole or not at all."""

import errno
import io
import math
import os
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lcmpi.errors import SolveError
from lcmpi.runtime.collective import on_all, on_root
from lcmpi.runtime.stack import require
from lcmpi.runtime.types import Comm
from lcmpi.storage import atomic
from lcmpi.storage.hdf5 import open_unlocked

SLAB_BYTES = 32 * 2**20  # far below the 2 GiB at which MPI-IO's counts overflow
LONGEST_PATH = 200  # bytes; Open MPI adds a suffix to the path, in a buffer of 256
WITHOUT_MPI_IO: set[Path] = set()  # the folders in which a rehearsal of MPI-IO has failed


class Unshared(OSError):
    """Some node cannot see a file that rank 0 has made."""


@dataclass(frozen=True)
class Spread:
    """A dataset that many ranks write. Each piece is (leading indices, first row, rows)."""

    name: str
    shape: tuple[int, ...]
    dtype: Any
    pieces: Sequence[tuple[tuple[int, ...], int, np.ndarray]]


def write(
    path: Path,
    may_replace: Callable[[], bool],
    comm: Comm,
    describe: Callable[[Any], None],
    spread: Sequence[Spread] = (),
) -> None:
    """Write a file atomically, with the small things that `describe` adds. Collective.

    Rank 0 calls `may_replace` as `atomic.publish` does.
    """
    for attempt in range(1, atomic.ATTEMPTS + 1):
        try:
            with drafted(path, comm, describe, spread) as draft:
                on_root(comm, partial(atomic.publish, draft, path, may_replace))
            return
        except OSError as error:
            if error.errno not in atomic.DRAFT_IS_GONE or attempt == atomic.ATTEMPTS:
                why = error.strerror or error
                raise SolveError(f"{path} could not be written: {why}") from error


@contextmanager
def drafted(
    path: Path, comm: Comm, describe: Callable[[Any], None], spread: Sequence[Spread]
) -> Iterator[Path]:
    """A whole file beside `path`, with every rank's rows on disk, until the block ends. Collective.

    Rank 0 lays the file out and claims its space. All ranks then write their rows: at once
    through MPI-IO, or else in turn. An OSError is raised on all ranks.
    """
    draft = path.with_name(comm.bcast(atomic.partial_name(path).name))
    claim = ExitStack()
    try:
        on_root(comm, lambda: claim.enter_context(atomic.claimed(draft)))
        on_root(comm, partial(_lay_out, draft, describe, spread))
        with ExitStack() as held:
            # MPI-IO hangs if only some ranks can open the file, so each tries by itself first.
            descriptor = on_all(comm, lambda: held.enter_context(_open_here(draft)).fileno())
            name = on_all(comm, lambda: _name_for_mpi_io(draft, held))
            if uses_mpi_io(comm, path.parent) and not comm.allreduce(name is None):
                # No `with`: closing is collective, so a rank that fails alone must not try it.
                file = require("h5py").File(name, "r+", driver="mpio", comm=comm)
                on_all(comm, partial(_write_pieces, file, spread), cleanup=file.close)
            else:
                for rank in range(comm.size):
                    on_all(comm, partial(_write_alone, draft, spread if rank == comm.rank else ()))
            # Each node has a cache of its own, which only a process on that node can flush.
            on_all(comm, partial(os.fsync, descriptor))
        yield draft
    except OSError as error:
        # The run may go on. Frames that an error keeps alive on some ranks only would keep their
        # PETSc objects too, and PETSc hangs when ranks disagree on which objects exist.
        traceback.clear_frames(error.__traceback__)
        raise
    finally:
        claim.close()


def uses_mpi_io(comm: Comm, folder: Path) -> bool:
    """Whether these ranks can write into this folder all at once. Collective."""
    able = require("h5py").get_config().mpi and folder.absolute() not in WITHOUT_MPI_IO
    return comm.size > 1 and not comm.allreduce(not able)


def _lay_out(draft: Path, describe: Callable[[Any], None], spread: Sequence[Spread]) -> None:
    # HDF5 can crash when a write of its own fails, so it gets no file until the space is ours.
    h5py, image = require("h5py"), io.BytesIO()
    with h5py.File(image, "w") as file:
        describe(file)
    room = sum(math.prod(s.shape) * np.dtype(s.dtype).itemsize + 4096 for s in spread)
    atomic.create(draft, image.getbuffer(), room + 16384)
    if not spread:
        return
    with open_unlocked(draft, "r+") as file:
        for dataset in spread:
            layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            file.create_dataset(dataset.name, dataset.shape, dataset.dtype, dcpl=layout)


def _open_here(draft: Path) -> io.FileIO:
    try:
        return io.FileIO(draft, "r+")
    except (FileNotFoundError, NotADirectoryError):
        node = os.uname().nodename
        why = f"{node} does not see what rank 0 writes in {draft.parent}"
        raise Unshared(errno.ENOENT, why) from None


def _name_for_mpi_io(draft: Path, held: ExitStack) -> str | None:
    """A short path with no colon, before which ROMIO expects the type of a file system."""
    name = str(draft.absolute())
    if ":" not in name and len(os.fsencode(name)) <= LONGEST_PATH:
        return name
    folder = os.open(draft.parent, getattr(os, "O_PATH", os.O_RDONLY))
    held.callback(os.close, folder)
    name = f"/proc/self/fd/{folder}/{draft.name}"
    return name if os.path.exists(name) else None


def _write_alone(draft: Path, spread: Sequence[Spread]) -> None:
    if spread:
        with open_unlocked(draft, "r+") as file:
            _write_pieces(file, spread)


def _write_pieces(file: Any, spread: Sequence[Spread]) -> None:
    for part in spread:
        dataset = file[part.name]
        for leading, first, rows in part.pieces:
            step = max(1, SLAB_BYTES // max(1, rows[:1].nbytes))
            for start in range(0, len(rows) if rows.size else 0, step):
                slab = rows[start : start + step].astype(part.dtype, copy=False)
                dataset[(*leading, slice(first + start, first + start + len(slab)))] = slab
