"""Reference numbers, and ways to run commands: as real jobs, or in this process."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from in_process import run_here

from lcmpi import Parameters
from lcmpi.runtime.stack import start_petsc, versions

TESTS = Path(__file__).parent
ROOT = TESTS.parent
REFERENCE = json.loads((TESTS / "data" / "reference.json").read_text())
PHYSICS = ("g", "M0sq", "M0prime", "M2", "phi2", "nB", "Z", "Fprime")
# More ranks than cores, in the words of Open MPI 4 and 5. MPICH allows that, and has no option.
OVERSUBSCRIBE = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_mpi_yield_when_idle": "1",
}


def reference_parameters(case, model):
    options = {name.replace("-", "_"): value for name, value in case["options"].items()}
    return Parameters(**options, model=model, weights="none")


def all_states(basis):
    """The whole basis, in the order of a result file, as tuples of (species, n, nx, ny)."""
    modes = basis.grid.modes
    bosons = np.column_stack([modes.species, modes.n, modes.nx, modes.ny]).tolist()
    sectors = [np.concatenate(basis.comm.allgather(sector.states)) for sector in basis.sectors]
    return [tuple(sorted(tuple(bosons[m]) for m in row)) for rows in sectors for row in rows]


@contextmanager
def slepc_options(**options):
    database = start_petsc()[0].Options()
    for name, value in options.items():
        database[name] = value
    try:
        yield
    finally:
        for name in options:
            del database[name]


def need(available, what):
    """Skip a test that this machine cannot run, except where all tests must."""
    if not available:
        assert not os.environ.get("LCMPI_SKIP_NOTHING"), f"this test needs {what}"
        pytest.skip(f"needs {what}")


def need_open_mpi():
    """Skip a test of Open MPI's own settings under another MPI."""
    need(versions()["mpi"].startswith("Open MPI"), "Open MPI")


def debian_build(pattern, libraries):
    """A PYTHONPATH that puts another of Debian's PETSc builds first."""
    tail = f"{pattern}/lib/python3/dist-packages"
    found = [path for name in libraries for path in Path(f"/usr/lib/{name}dir").glob(tail)]
    in_use = Path(__import__("petsc4py").__file__).is_relative_to("/usr/lib/petscdir")
    need(in_use and len(found) == len(libraries), f"Debian's PETSc build {pattern}")
    return {"PYTHONPATH": os.pathsep.join(map(str, found))}


def environment(**changes):
    """This environment, less what would tie a child to this process's MPI or SLURM job."""
    inherited = ("OMPI_", "PMIX_", "PMI_", "ORTE_", "PRTE_", "SLURM_", "H5PY_")
    clean = {name: value for name, value in os.environ.items() if not name.startswith(inherited)}
    clean |= OVERSUBSCRIBE
    # A stack from conda has its own mpirun, beside Python.
    clean["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), clean["PATH"]])
    if os.geteuid() == 0:
        clean |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    clean["PYTHONPATH"] = os.pathsep.join(filter(None, [str(TESTS), clean.get("PYTHONPATH")]))
    return {name: str(value) for name, value in (clean | changes).items() if value is not None}


def start(*words, ranks=1, cwd=None, env=None, **settings):
    """Start Python with these arguments, under mpirun if there is more than one rank."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return subprocess.Popen(
        [*launcher, sys.executable, *map(str, words)],
        cwd=cwd,
        env=environment(**(env or {})),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **settings,
    )


def finish(process, timeout=200):
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        process.terminate()
        raise
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def python(*words, timeout=200, **settings):
    return finish(start(*words, **settings), timeout)


def command(line, *more, **settings):
    """Run `lcmpi LINE MORE...`."""
    name, *words = line.split()
    return python("-m", f"lcmpi.{name}", *words, *more, **settings)


def command_here(line, *more, cwd=None):
    """As `command`, but in this process, which saves the start of Python, MPI and PETSc."""
    return run_here([*line.split(), *map(str, more)], cwd)


def report(line, *more, **settings):
    """The JSON of a command that must succeed."""
    return _json_of(command(line, *more, "--json", **settings))


def report_here(line, *more, cwd=None):
    """As `report`, but in this process."""
    return _json_of(command_here(line, *more, "--json", cwd=cwd))


def _json_of(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def assert_refused(done, *phrases, status=2):
    """One message, with these phrases, and no traceback."""
    assert done.returncode == status, done.stderr
    assert done.stderr.count("lcmpi: error") == 1, done.stderr
    assert "Traceback" not in done.stderr and done.stdout == ""
    for phrase in phrases:
        assert phrase in done.stderr


def assert_same_physics(ours, theirs, tolerance):
    assert {n: ours[n] for n in PHYSICS if not abs(ours[n] - theirs[n]) <= tolerance} == {}, theirs


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "what was awaited never happened"
        time.sleep(0.002)


def descendants(pid):
    """The processes that one of ours has started."""
    found = []
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        try:
            children = [int(word) for word in listing.read_text().split()]
        except OSError:
            continue
        found += [p for child in children for p in (child, *descendants(child))]
    return found


def keywords_of(options):
    """Those of the library, for the options of a reference case. An empty list marks a flag."""
    return {name.replace("-", "_"): value == [] or value for name, value in options.items()}


def words_of(options):
    """The same for a command line."""
    values = {
        name: value if isinstance(value, list) else [value] for name, value in options.items()
    }
    return [str(word) for name, each in values.items() for word in (f"--{name}", *each)]


def assert_within_errors(found, value, error, bars=3):
    """An `Estimate` against a reference value with its own error."""
    assert abs(found.value - value) <= bars * np.hypot(found.error, error), (found, value)
