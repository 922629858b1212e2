"""Fixtures for both ways of testing.

Most tests run the library on whatever ranks pytest was started with. Those marked `launches` start
jobs of their own, and are skipped under mpirun, where they would fight it for the cores.
"""

import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from one_report import OneReport

from lcmpi.runtime.launcher import launched, limit_threads
from lcmpi.runtime.stack import world

limit_threads()
world()  # before any test module imports h5py, which on Debian would then be serial
# Seeded, so that all ranks draw the same examples.
settings.register_profile(
    "lcmpi", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("lcmpi")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    if world().size > 1:
        config.pluginmanager.register(OneReport(world()))


def pytest_collection_modifyitems(config, items):
    if not config.getoption("slow"):
        config.hook.pytest_deselected(items=[each for each in items if is_slow(each)])
        items[:] = [each for each in items if not is_slow(each)]
    for item in items:
        if item.get_closest_marker("launches") and launched()[0] > 1:
            item.add_marker(pytest.mark.skip(reason="starts its own jobs: run plain pytest"))


def pytest_report_collectionfinish(config):
    return [] if config.getoption("slow") else ["The slow tests are left out: --slow adds them."]


def is_slow(item):
    return item.get_closest_marker("slow") is not None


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


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=3m", "tmpfs", disk]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount a small file system")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)
