"""Adds form factors to a finished result. A copy is changed, and then takes the file's place."""

import errno
import os
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from lcmpi.errors import InputError, SolveError
from lcmpi.observables import FormFactor
from lcmpi.storage import atomic
from lcmpi.storage.hdf5 import open_unlocked
from lcmpi.storage.observed import read_form_factors, set_form_factors
from lcmpi.storage.result import run_id

ROOM = 2**16  # bytes for the group, and 64 more for each value


def check_amendable(path: Path) -> None:
    """Refuse a result that is read-only, or that has no room for a copy beside it."""
    if not os.access(path, os.W_OK):
        raise InputError(f"{path} is read-only, so it cannot gain form factors; use a copy of it")
    atomic.check_target(path.resolve(), True, path.stat().st_size + ROOM)


def amend(
    path: Path,
    expected: str,
    points: Sequence[FormFactor],
    attributes: Mapping[str, Mapping[str, Any]],
) -> None:
    """Add `points` to the file of the `expected` run, and set attributes, by group.

    For one rank only.
    """
    target = path.resolve()
    draft = atomic.partial_name(target)
    try:
        # HDF5 can crash when a write of its own fails, so the space is claimed first.
        atomic.create(draft, memoryview(b""), target.stat().st_size + ROOM + 64 * len(points))
        with target.open("rb") as source, draft.open("r+b") as copy:
            shutil.copyfileobj(source, copy, 2**22)
        with open_unlocked(draft, "r+") as file:
            if run_id(file) != expected:
                raise OSError(errno.ESTALE, "another run has replaced it")
            merged = {point.Q2: point for point in (*points, *read_form_factors(file))}
            set_form_factors(file, [merged[Q2] for Q2 in sorted(merged)])
            for group, values in attributes.items():
                file[group].attrs.update(values)
        with suppress(OSError):  # not every file system has modes
            shutil.copymode(target, draft)
        atomic.publish(draft, target, overwrite=True)
    except OSError as error:
        listed = "; ".join(str(point.as_json()) for point in points)
        raise SolveError(
            f"the form factors could not be added to {path}: {error.strerror or error}. "
            f"They are {listed}"
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()
