"""Standard output and error that survive a closed pipe and any locale."""

import codecs
import io
import os
import signal
import sys
from typing import Any, TextIO


class _Forgiving(io.FileIO):
    """Drops what nobody is left to read. Progress and messages are never worth a result."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if not isinstance(error, BrokenPipeError) and self.fileno() > 2:
                raise  # the report itself could not be stored
            _discard(self.fileno())
            return len(data)


def protect_streams() -> None:
    """Make this process's output safe. Call it before MPI and PETSc start."""
    # PETSc gives SIGPIPE a handler that aborts. A blocked signal never reaches it.
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGPIPE})
    for number, name in ((1, "stdout"), (2, "stderr")):
        try:
            os.fstat(number)
        except OSError:  # closed outright, so the next file to be opened would get our output
            _discard(number)
        stream = getattr(sys, name)
        if stream is getattr(sys, f"__{name}__"):
            if stream is not None:
                stream.flush()
            setattr(sys, name, text_stream(number))


def text_stream(number: int) -> TextIO:
    """A stream on a file descriptor. It closes any but the standard ones."""
    raw = io.BufferedWriter(_Forgiving(number, "w", closefd=number > 2))
    encoding = getattr(sys.__stdout__, "encoding", None) or sys.getfilesystemencoding()
    return io.TextIOWrapper(raw, encoding, errors="lcmpi-utf8", line_buffering=True)


def _discard(number: int) -> None:
    null = os.open(os.devnull, os.O_WRONLY)
    if null != number:
        os.dup2(null, number)
        os.close(null)
    os.set_inheritable(number, True)


def _as_utf8(error: Any) -> tuple[bytes, int]:
    return error.object[error.start : error.end].encode("utf-8", "surrogateescape"), error.end


codecs.register_error("lcmpi-utf8", _as_utf8)
