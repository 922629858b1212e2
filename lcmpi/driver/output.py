"""Tries a job's output before any long work."""

from functools import partial
from pathlib import Path

from lcmpi.errors import InputError
from lcmpi.runtime.collective import on_root
from lcmpi.runtime.monitor import Monitor
from lcmpi.runtime.stack import require
from lcmpi.storage import atomic


def check_output(path: Path, overwrite: bool, size: int, monitor: Monitor) -> None:
    """Refuse an output that could not take `size` bytes from these ranks. Collective."""
    comm, h5py = monitor.comm, require("h5py")
    on_root(comm, partial(atomic.check_target, path, overwrite, size))
    if not all(comm.allgather(path.parent.is_dir())):
        raise InputError(f"--output {path} must be in a folder that every node can see")
    if comm.size > 1 and not h5py.get_config().mpi:
        monitor.warn("this h5py is serial, so the ranks will write in turn")
