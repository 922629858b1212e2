"""Keeps what lcmpi and its libraries set in the environment from the caller, and its children."""

import ctypes
import itertools
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_OPEN_MPI_PREFIXES = ("OMPI_", "ORTE_", "PRTE_", "OPAL_", "PMIX_")


@contextmanager
def restored_environment() -> Iterator[None]:
    """Undo the block's changes to `os.environ`. Libraries read their variables as they load."""
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before.items() - os.environ.items())


def drop_open_mpi_variables() -> None:
    """Remove what Open MPI has set behind Python's back, on starting with no launcher.

    An mpirun that inherited those would take itself for a part of this job, and end in silence.
    """
    with suppress(ValueError, OSError):  # where the C library does not show its environment
        entries = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
        present = itertools.takewhile(bool, (entries[i] for i in itertools.count()))
        for name in [os.fsdecode(entry).partition("=")[0] for entry in present]:
            if name.startswith(_OPEN_MPI_PREFIXES) and name not in os.environ:
                os.unsetenv(name)
