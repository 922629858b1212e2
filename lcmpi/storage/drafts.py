"""The unfinished files of jobs that share an output: whose they are, and whose turn it is.

Only mkdir and rename are relied on, since a cluster's file system may have no flock, or one
that holds on each node alone. Beside the output NAME there can be:

    NAME.<hex>.partial          a draft
    NAME.<hex>.partial.<owner>  its claim, an empty folder that names the process that writes it
    NAME.lcmpi-lock             a claim with its finished draft inside, whose turn it is

A draft leaves the lock by the very rename that publishes it. So a job whose lock is broken has
no draft left to publish, and can never undo the work of the job that broke it.
"""

import errno
import os
import re
import secrets
import shutil
import stat
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

LONGEST_STEM = 120  # bytes of a name that the names beside it may repeat
# Whether a process on another machine lives cannot be known, so it is given these many seconds.
TURN_SECONDS = 20.0  # a turn is one look at a file, and one rename
IDLE_SECONDS = 600.0  # since its draft was last written to; flushing a large one takes minutes
POLL_SECONDS = 0.02


def partial_name(path: Path) -> Path:
    """A name that no result has, and that no other run will choose."""
    return path.with_name(f"{_stem(path)}.{secrets.token_hex(4)}.partial")


@contextmanager
def claimed(draft: Path) -> Iterator[Path]:
    """Keep other jobs from clearing this draft away until the block ends, and then do it."""
    claim = _claim_name(draft)
    claim.mkdir()
    try:
        with suppress(OSError):  # so that whoever shares the folder can clear it after a kill
            claim.chmod(draft.parent.stat().st_mode | stat.S_IRWXU)
        yield draft
    finally:
        _remove(draft)
        _remove(claim)


@contextmanager
def turn(draft: Path, path: Path) -> Iterator[Path]:
    """Wait until no other job is replacing `path`. Gives the new place of the draft."""
    claim, lock = _claim_name(draft), _lock_name(path)
    claim.mkdir(exist_ok=True)
    draft.rename(claim / claim.name)
    holders, since = [""], 0.0
    while not _take(claim, lock):
        if holders != (holders := _names_in(lock)):
            since = time.monotonic()
        _break(lock, holders, overdue=time.monotonic() - since > TURN_SECONDS)
        time.sleep(POLL_SECONDS)
    try:
        yield lock / claim.name
    finally:
        _break(lock, [claim.name], overdue=True)


def remove_partials(path: Path) -> None:
    """Delete what killed jobs have left beside `path`, MPI-IO's lock files too."""
    folder, lock = path.parent, _lock_name(path)
    pattern = re.compile(re.escape(_stem(path)) + r"\.[0-9a-f]{8}\.partial")
    for draft in {found[0] for name in _names_in(folder) if (found := pattern.match(name))}:
        # A second listing, as the first may have passed the place of a claim that was just made.
        files = [folder / name for name in _names_in(folder) if name.startswith(draft)]
        if not any(file.is_dir() and _may_be_at_work(file, files) for file in files):
            for file in files:
                _remove(file)
    holders = _names_in(lock)
    _break(lock, [name for name in holders if not _may_be_at_work(lock / name, [lock])], True)


def _stem(path: Path) -> str:
    """The file's name, or a stand-in if MPI-IO could not take it."""
    name = os.fsencode(path.name)
    if b":" in name or len(name) > LONGEST_STEM:
        return f"lcmpi-{zlib.crc32(name):08x}"
    return path.name


def _claim_name(draft: Path) -> Path:
    return draft.with_name(f"{draft.name}.{_machine()}-{os.getpid()}-{_start_time(os.getpid())}")


def _lock_name(path: Path) -> Path:
    return path.with_name(f"{_stem(path)}.lcmpi-lock")


def _take(claim: Path, lock: Path) -> bool:
    """A folder cannot be renamed to one that holds something."""
    try:
        claim.rename(lock)
    except OSError as error:
        if error.errno in (errno.ENOTEMPTY, errno.EEXIST):
            return False
        raise
    return True


def _break(lock: Path, holders: list[str], overdue: bool) -> None:
    """Free a lock of these holders, if they are dead or `overdue`. Any later one keeps it."""
    for name in holders:
        if overdue or _is_alive(name) is False:
            (lock / name).unlink(missing_ok=True)
    with suppress(OSError):
        lock.rmdir()


def _may_be_at_work(claim: Path, files: list[Path]) -> bool:
    if (alive := _is_alive(claim.name)) is not None:
        return alive
    try:
        return time.time() - max(file.stat().st_mtime for file in files) < IDLE_SECONDS
    except OSError:  # something has just been renamed
        return True


def _is_alive(claim: str) -> bool | None:
    """Whether the process that made a claim still runs. None if this machine cannot tell."""
    owner = re.search(r"\.(\w+)-(\d+)-(\d+)$", claim)
    if owner is None or owner[1] != _machine():
        return None
    return _start_time(int(owner[2])) == owner[3]


def _machine() -> str:
    """A name shared by just those processes that are sure to see each other in /proc."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()
        facts = f"{boot} {os.readlink('/proc/self/ns/pid')} {os.getuid()}"
    except OSError:
        return ""
    return f"{zlib.crc32(facts.encode()):08x}"


def _start_time(pid: int) -> str:
    """What tells a process from a later one with its number. Empty if it has ended."""
    try:
        state, *fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
    except OSError:
        return ""
    return "" if state in (b"Z", b"X") else fields[18].decode()


def _names_in(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)
    except OSError:
        return []


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
