"""Fixtures for both ways of testing.

Most tests run the library on whatever ranks pytest was started with. Those marked `launches` start
jobs of their own, and are skipped under mpirun, where they would fight it for the cores.
"""

import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from lcmpi.runtime.launcher import launched, limit_threads
from lcmpi.runtime.stack import world

limit_threads()
world()  # before any test module imports h5py, which on Debian would then be serial
# Seeded, so that all ranks draw the same examples.
settings.register_profile(
    "lcmpi", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("lcmpi")


def pytest_configure(config):
    if launched()[1]:
        config.option.verbose = -2


def pytest_collection_modifyitems(items):
    if launched()[0] > 1:
        for item in items:
            if item.get_closest_marker("launches"):
                item.add_marker(pytest.mark.skip(reason="starts its own jobs: run plain pytest"))


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    """A rank that fails alone would leave the others in a collective: show why, and end them."""
    report = (yield).get_result()
    if report.failed and launched()[0] > 1:
        item.config.pluginmanager.getplugin("capturemanager").suspend_global_capture()
        print(f"\nFAILED on rank {world().rank}: {item.nodeid}\n{report.longreprtext}", flush=True)
        world().Abort(1)


@pytest.fixture(scope="session")
def comm():
    return world()


@pytest.fixture(scope="session")
def new_folder(comm):
    """Makes empty folders that all ranks share."""
    root = Path(comm.bcast(tempfile.mkdtemp(prefix="lcmpi-") if comm.rank == 0 else None))
    yield lambda: Path(comm.bcast(tempfile.mkdtemp(dir=root) if comm.rank == 0 else None))
    comm.Barrier()
    if comm.rank == 0:
        shutil.rmtree(root)


@pytest.fixture
def folder(new_folder):
    return new_folder()
