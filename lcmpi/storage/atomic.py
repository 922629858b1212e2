"""Files that appear whole or not at all: written beside their target, then renamed."""

import ctypes
import errno
import glob
import os
import secrets
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lcmpi.errors import InputError, SolveError
from lcmpi.runtime.memory import readable

LONGEST_STEM = 120  # bytes of a name that the name of its partial file may repeat


def check_target(path: Path, overwrite: bool, size: int) -> None:
    """Refuse an output that could not be written, by trying to write beside it."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"--output {path} exists and is not a file; give a file name")
        if path.exists() and not overwrite:
            raise InputError(f"--output {path} exists; give another name, or add --overwrite")
        _make_folder(path.parent)
        with suppress(FileNotFoundError):
            checkpoint_name(path).lstat()  # fails if the longest name of the run is too long
        trial = partial_name(path)
        trial.touch()
        trial.unlink()
        _check_space(path, size)
    except OSError as error:
        raise InputError(f"--output {path} cannot be written: {error.strerror}") from error


def _check_space(path: Path, size: int) -> None:
    free = shutil.disk_usage(path.parent).free
    if free < size:
        need = f"{readable(size)} needed, {readable(free)} free"
        raise OSError(errno.ENOSPC, f"{os.strerror(errno.ENOSPC)} ({need})")


def checkpoint_name(path: Path) -> Path:
    return path.with_name(path.name + ".checkpoint")


def partial_name(path: Path) -> Path:
    """A name that no result has, and that no other run will choose."""
    return path.with_name(f"{_stem(path)}.{secrets.token_hex(4)}.partial")


def _stem(path: Path) -> str:
    """The file's name, or a stand-in if MPI-IO could not take it."""
    name = os.fsencode(path.name)
    if b":" in name or len(name) > LONGEST_STEM:
        return f"lcmpi-{zlib.crc32(name):08x}"
    return path.name


def remove_partials(path: Path) -> None:
    """Delete what killed runs left beside `path`, MPI-IO's lock files too."""
    for leftover in path.parent.glob(f"{glob.escape(_stem(path))}.{'[0-9a-f]' * 8}.partial*"):
        leftover.unlink(missing_ok=True)


def create(path: Path, start: memoryview, room: int) -> None:
    """Write the start of a file and claim `room` more bytes, so that a full disk shows here."""
    size, keep_size = len(start) + room, 1
    _check_space(path, size)
    # os.posix_fallocate would fall back to writing every block, where the call is unsupported.
    fallocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate", None)
    with path.open("xb") as file:
        if fallocate and fallocate(file.fileno(), keep_size, *map(ctypes.c_int64, (0, size))):
            code = ctypes.get_errno()
            if code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise OSError(code, os.strerror(code))
        file.write(start)


def publish(finished: Path, path: Path, overwrite: bool) -> None:
    """Give a finished file its name, and put both on disk. Other writers must have synced."""
    with finished.open("r+b") as file:
        os.fsync(file.fileno())
    try:
        _rename(finished, path, overwrite)
    finally:
        _sync_folder(path.parent)


def _rename(finished: Path, path: Path, overwrite: bool) -> None:
    if not overwrite:
        with suppress(OSError):  # the name is taken, or the file system has no hard links
            os.link(finished, path)
            finished.unlink()
            return
        if path.exists():
            kept = finished.replace(finished.with_suffix(".h5"))
            raise SolveError(f"another run has written {path}; this result is in {kept}")
    finished.replace(path)


def _make_folder(folder: Path) -> None:
    new = [each for each in (folder, *folder.parents) if not each.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    for each in new:
        _sync_folder(each.parent)


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # some file systems cannot sync a folder, and some cannot be listed
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A name to write to, in one process. It replaces `path` if the block succeeds."""
    temporary = partial_name(path)
    try:
        _make_folder(path.parent)
        yield temporary
        publish(temporary, path, overwrite=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()
