"""Runs a command so that it prints once and fails cleanly, with or without MPI."""

import gc
import json
import math
import os
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass
from io import StringIO
from typing import Any

import numpy as np

from lcmpi.cli.parsing import Parser
from lcmpi.cli.streams import protect_streams, text_stream
from lcmpi.names import as_text
from lcmpi.problem.loading.modules import one_version
from lcmpi.problem.parameters import folded
from lcmpi.runtime.failure import Guard, describe
from lcmpi.runtime.launcher import collect_garbage_rarely, launched, limit_threads
from lcmpi.runtime.stack import world
from lcmpi.runtime.types import Comm


@dataclass(frozen=True)
class Report:
    """What a command has to say: `data` with --json, and `text` without."""

    data: dict[str, Any]
    text: str
    status: int = 0


@dataclass(frozen=True)
class Context:
    """A command's ranks. `comm` and `guard` are None in a single process."""

    comm: Comm | None = None
    guard: Guard | None = None

    @property
    def is_root(self) -> bool:
        return self.comm is None or self.comm.rank == 0

    def warn(self, text: str, kind: str = "warning") -> None:
        if self.is_root:
            print(f"lcmpi: {kind}: {text}", file=sys.stderr, flush=True)


@one_version()
def execute(
    parser: Parser, command: Callable[[Any, Context], Report], words: Sequence[str] | None
) -> int:
    """Parse, run and print. Returns the exit status."""
    (size, rank), context = launched(), Context()
    words = sys.argv[1:] if words is None else words
    protect_streams()
    limit_threads()  # for the libraries that are yet to be loaded
    if "\r" in os.environ.get("PETSC_OPTIONS", ""):
        os.environ["PETSC_OPTIONS"] = os.environ["PETSC_OPTIONS"].replace("\r", " ")
    collect_garbage_rarely()
    try:
        if size > 1 or _mpi_may_know_better():
            context = Context(world(), Guard(world())) if world().size > 1 else context
        # PETSc and users' models print too, and that must not end up in the JSON.
        out = text_stream(os.dup(1))
        flags = {folded(word.strip()) for word in words if word.startswith("-")}
        if "json" in flags and not flags & {"h", "help"}:
            os.dup2(2, 1)
        with redirect_stdout(sys.stdout if context.is_root else StringIO()):  # one --help
            arguments = parser.read(words)
        for note in parser.notes:
            context.warn(note)
        # Results are checked for overflow where it matters, and refused with the cause.
        with np.errstate(all="ignore"):
            report = command(arguments, context)
        data = report.data
        if GeV := getattr(arguments, "GeV", None):
            data = {"units": "mu", "GeV": GeV} | data
        with out:
            if context.is_root:
                sys.stdout.flush()
                print(json.dumps(_plain(data)) if arguments.json else report.text, file=out)
        gc.freeze()  # nor need they be scanned on the way out
        return report.status
    except (Exception, KeyboardInterrupt) as error:
        if context.guard is not None:
            context.guard.end(error)
        message, status = describe(error)
        if rank == 0:
            print(message, file=sys.stderr, flush=True)
        else:  # MPI did not start, and leaving at once could get rank 0 killed before it speaks
            time.sleep(2)
        return status


def table(rows: Sequence[Sequence[Any]]) -> str:
    """Columns, aligned for a terminal."""
    cells = [[f"{c:.9g}" if isinstance(c, float) else str(c) for c in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
    return "\n".join(lines)


def _mpi_may_know_better() -> bool:
    """Some launchers give a process its rank, but not the size."""
    return any(os.environ.get(name, "") for name in ("PMIX_RANK", "PMI_RANK", "ALPS_APP_PE"))


def _plain(value: Any) -> Any:
    """JSON has no NaN, so what is not known becomes null."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, str):
        return as_text(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
