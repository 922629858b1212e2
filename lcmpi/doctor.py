"""Check the MPI, PETSc, SLEPc and HDF5 installation, and say how to mend it.

Run it as you would run a solve: under the same launcher, in the folder for your results.
"""

import os
import secrets
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from lcmpi.cli import parsing
from lcmpi.cli.command import Context, Report, execute, table
from lcmpi.driver.job import run
from lcmpi.errors import LcmpiError, SolveError
from lcmpi.parameters import Parameters
from lcmpi.runtime import memory
from lcmpi.runtime.launcher import THREAD_VARIABLES
from lcmpi.runtime.stack import require, start_petsc, versions, world
from lcmpi.storage.result import load

Finding = tuple[str, str]  # "ok", "warning" or "error", and what to say


def main(words: Sequence[str] | None = None) -> int:
    parser = parsing.Parser("doctor", __doc__)
    parser.add_argument(
        "--output", type=parsing.path, default=Path(), metavar="DIR", help="the folder to try"
    )
    return execute(parser, _doctor, words)


def _doctor(arguments: Any, context: Context) -> Report:
    checks: dict[str, Callable[[], Finding]] = {
        "MPI": lambda: ("ok", f"{world().size} rank(s)"),
        "PETSc": _petsc,
        "HDF5": _hdf5,
        "Numba": lambda: ("ok", require("numba").__version__),
        "threads": _threads,
        "memory": _memory,
        "versions": lambda: ("ok", ", ".join(f"{k} {v}" for k, v in versions().items())),
        "solve": partial(_trial, arguments.output),
    }
    findings: dict[str, Finding] = {}
    for name, check in checks.items():
        broken = any(status == "error" for status, _ in findings.values())
        try:
            finding = ("skipped", "") if broken and name in ("versions", "solve") else check()
        except LcmpiError as error:
            finding = "error", str(error)
        # The nodes may differ, and all ranks must take the same path from here.
        everywhere = context.comm.allgather(finding) if context.comm else [finding]
        findings[name] = min(everywhere, key=lambda f: (f[0] != "error", f[0] != "warning"))
    healthy = all(status != "error" for status, _ in findings.values())
    data = {name: {"status": status, "detail": text} for name, (status, text) in findings.items()}
    text = table([(name, *finding) for name, finding in findings.items()])
    return Report({"ok": healthy, "checks": data}, text, 0 if healthy else 2)


def _petsc() -> Finding:
    bits = 8 * start_petsc()[0].IntType().itemsize
    return "ok", f"complex double precision, {bits}-bit indices, with SLEPc"


def _hdf5() -> Finding:
    if require("h5py").get_config().mpi:
        return "ok", "parallel"
    return "warning", "h5py is serial, so ranks write in turn; docs/installation.md has the mend"


def _threads() -> Finding:
    settings = [f"{name}={os.environ[name]}" for name in THREAD_VARIABLES if name in os.environ]
    if all(setting.endswith("=1") for setting in settings):
        return "ok", "one BLAS thread a rank"
    return "warning", f"{', '.join(settings)}: BLAS threads may compete with the ranks"


def _memory() -> Finding:
    limit, source = memory.node_limit(memory.resident_bytes())
    if limit == float("inf"):
        return "warning", "the memory limit is unknown; give solve --memory-limit"
    return "ok", f"{memory.readable(limit)} ({source})"


def _trial(folder: Path) -> Finding:
    """Solve, write and read back a small problem."""
    comm = world()
    path = folder / comm.bcast(f"lcmpi-doctor-{secrets.token_hex(4)}.h5")
    solution = run(Parameters(K=9, Nperp=3), output=path)
    try:
        stored = load(path).observables(comm=comm)
    finally:
        comm.Barrier()
        path.unlink(missing_ok=True)
    if abs(stored.phi2 - solution.summary["phi2"]) > 1e-10:
        raise SolveError(f"the wave function read back from {folder} is not the one written")
    return "ok", f"solved, and read back from {folder.resolve()}"


if __name__ == "__main__":
    raise SystemExit(main())
