"""Ends all ranks, with one message, when any of them fails."""

import os
import signal
import sys
import time
import traceback
from typing import NoReturn

from lcmpi.errors import Interrupted, LcmpiError
from lcmpi.runtime.types import Comm


def explain(error: BaseException) -> str:
    """What went wrong, in words for the user."""
    if isinstance(error, LcmpiError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory; --dry-run says how much the run needs"
    trace = "".join(traceback.format_exception(error)).rstrip()
    return f"unexpected {type(error).__name__}\n{trace}"


def describe(error: BaseException) -> tuple[str, int]:
    """The message and the exit status with which a failure ends a command."""
    if isinstance(error, Interrupted):
        return f"lcmpi: {error}", error.status
    if isinstance(error, KeyboardInterrupt):
        return "lcmpi: interrupted", 128 + signal.SIGINT
    return f"lcmpi: error: {explain(error)}", error.status if isinstance(error, LcmpiError) else 1


class Guard:
    """A private channel on which failing ranks find each other. Construction is collective."""

    def __init__(self, comm: Comm) -> None:
        self._comm = comm.Dup()

    def all_failed(self, patience: float) -> bool:
        """Whether every rank arrives here within `patience` seconds. If not, call `abort`."""
        arrived, deadline = self._comm.Ibarrier(), time.monotonic() + patience
        while not arrived.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.002)
        return True

    def end(self, error: BaseException) -> NoReturn:
        """Report a failure that the other ranks may or may not share, and end the job."""
        if not self.all_failed(1.5):
            self.abort(error)
        message, status = describe(error)
        if self._comm.rank == 0:
            print(message, file=sys.stderr, flush=True)
        sys.stdout.flush()
        # Nobody leaves before the message is out, since the launcher then kills the rest.
        # Normal finalisation is skipped: it can hang on what the failure left open.
        self.all_failed(3.0)
        os._exit(status)

    def abort(self, error: BaseException) -> NoReturn:
        """End the job although other ranks are still running. The lowest failing rank speaks."""
        comm = self._comm
        notices = [comm.Isend(b"", rank) for rank in range(comm.rank + 1, comm.size)]
        deadline = time.monotonic() + 1.0
        while time.monotonic() < deadline:
            if comm.Iprobe():
                time.sleep(5.0)  # a lower rank is about to end the job
                break
            time.sleep(0.01)
        del notices
        message, status = describe(error)
        where = f"on rank {comm.rank} of {comm.size}, node {os.uname().nodename}"
        print(f"{message}\n({where})", file=sys.stderr, flush=True)
        time.sleep(0.1)  # let the launcher pass the message on
        comm.Abort(status)
        os._exit(status)
