"""Collective steps that more than one part of the program needs. MPI loads on first use."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from lcmpi.errors import LcmpiError
from lcmpi.runtime.types import Comm

T = TypeVar("T")
Progress = Callable[[str], None]  # collective; told of each step of a long phase


def silent(step: str) -> None:
    """The `Progress` that reports nothing."""


def on_root(comm: Comm, action: Callable[[], T]) -> T:
    """Run `action` on rank 0 and give all ranks its value or its error. Collective."""
    return comm.bcast(on_all(comm, lambda: action() if comm.rank == 0 else None))


def on_all(comm: Comm, action: Callable[[], T], cleanup: Callable[[], object] = object) -> T:
    """Run a local `action` on every rank; an error on any is raised on all. Collective.

    `cleanup` may be collective: it runs once all ranks are known to have arrived.
    """
    # Only a copy is kept. The error's frames would hold PETSc objects on some ranks and not others.
    error = None
    try:
        value = action()
    except (LcmpiError, OSError) as caught:
        error = copy.copy(caught)
    failed = comm.allreduce(error is not None)
    cleanup()
    if failed:
        raise next(filter(None, comm.allgather(error)))
    return value


def summed(comm: Comm, local: np.ndarray) -> np.ndarray:
    """The sum of an array over ranks. Collective."""
    total = np.empty_like(local)
    comm.Allreduce(local, total)
    return total


def agreed_sum(comm: Comm, local: Sequence[Any] | np.ndarray) -> list[Any]:
    """Sums that ranks decide by. MPI need not round them alike everywhere. Collective."""
    return comm.bcast(summed(comm, np.array(local)).tolist())


def swap_counts(comm: Comm, send_counts: np.ndarray) -> np.ndarray:
    """How many items each rank will send here. Collective."""
    counts = np.empty(comm.size, dtype=np.int64)
    comm.Alltoall(np.ascontiguousarray(send_counts, dtype=np.int64), counts)
    return counts


def exchange(
    comm: Comm,
    items: np.ndarray,
    send_counts: np.ndarray,
    receive_counts: np.ndarray,
    out: np.ndarray | None = None,
) -> np.ndarray:
    """Send consecutive runs of `items` to each rank, and return what arrives. Collective."""
    from mpi4py import MPI

    if out is None:
        out = np.empty((receive_counts.sum(), *items.shape[1:]), dtype=items.dtype)
    if comm.size == 1:
        out[...] = items
        return out
    # Counting whole items, not bytes, keeps MPI's 32-bit counts valid beyond 2 GiB.
    unit = MPI.BYTE.Create_contiguous(items.itemsize * math.prod(items.shape[1:])).Commit()
    send = [items, (send_counts, np.cumsum(send_counts) - send_counts), unit]
    receive = [out, (receive_counts, np.cumsum(receive_counts) - receive_counts), unit]
    comm.Ialltoallv(send, receive).Wait()  # unlike Alltoallv, it does not visit ranks in turn
    unit.Free()
    return out
