"""What results and checkpoints share: their header, checked opening, and parallel writing."""

import io
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lcmpi.errors import InputError, SolveError
from lcmpi.parameters import Parameters
from lcmpi.runtime.collective import Comm, on_all, on_root
from lcmpi.runtime.stack import require
from lcmpi.storage import atomic

FORMAT_VERSION = 1
SLAB_BYTES = 32 * 2**20  # far below the 2 GiB at which MPI-IO's counts overflow


@dataclass(frozen=True)
class Spread:
    """A dataset that many ranks write. Each piece is (leading indices, first row, rows)."""

    name: str
    shape: tuple[int, ...]
    dtype: Any
    pieces: Sequence[tuple[tuple[int, ...], int, np.ndarray]]


@contextmanager
def reading(path: Path, kind: str) -> Iterator[Any]:
    """Open a result or a checkpoint. Whatever is wrong with the file becomes an InputError."""
    h5py = require("h5py")
    if not path.is_file():
        raise InputError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
    try:
        try:
            file = h5py.File(path, "r")
        except OSError:  # Lustre and NFS may refuse the lock, which a finished file does not need
            file = h5py.File(path, "r", locking=False)
        with file:
            if str(file.attrs.get("format")) != f"lcmpi {kind}":
                raise InputError(f"{path} is an HDF5 file, but not an lcmpi {kind}")
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, newer than the {FORMAT_VERSION} that "
                    "this lcmpi reads. Upgrade lcmpi."
                )
            yield file
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{path} cannot be read: permission denied") from error
    except (OSError, KeyError, IndexError, TypeError, ValueError, RuntimeError) as error:
        problem = "truncated or damaged" if h5py.is_hdf5(path) else "not an HDF5 file"
        raise InputError(f"{path} is {problem} ({error})") from error


def attributes(group: Any) -> dict[str, Any]:
    """A group's attributes, as plain Python values."""
    return {name: np.asarray(value).item() for name, value in group.attrs.items()}


def add_attributes(file: Any, name: str, values: Mapping[str, Any]) -> None:
    file.create_group(name, track_order=True).attrs.update(values)


def add_datasets(file: Any, name: str, arrays: Mapping[str, Any]) -> None:
    file.create_group(name, track_order=True).update(arrays)


def read_parameters(file: Any) -> Parameters:
    return Parameters(**attributes(file["parameters"]))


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
            file.attrs.update(format=f"lcmpi {kind}", format_version=FORMAT_VERSION)
            given = {name: v for name, v in asdict(parameters).items() if v is not None}
            add_attributes(file, "parameters", given)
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
