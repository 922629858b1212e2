from types import SimpleNamespace

import pytest

from lcmpi import Parameters
from lcmpi.storage.checkpoint import Checkpoints

STEPS = 0.5, 59.9, 60.2, 60.6, 61.1, 61.3, 61.4, 300  # the run's age at the end of each, in seconds


@pytest.mark.parametrize(
    ("after", "forced_at", "written"),
    [
        (60, None, [60.2, 61.3, 300]),
        (60, 60.6, [60.2, 60.6, 300]),
        (1e9, 0.5, [0.5]),
        (0, None, list(STEPS)),
    ],
)
def test_when_a_checkpoint_is_written(after, forced_at, written, comm, folder):
    clock, owner, found = SimpleNamespace(comm=comm), (Parameters(5, 1), ""), []
    checkpoints = Checkpoints(folder / "r.h5", owner, lambda path: owner, clock, after)
    for clock.elapsed in STEPS:
        checkpoints.save(lambda path: found.append(clock.elapsed), clock.elapsed == forced_at)
    assert found == written
