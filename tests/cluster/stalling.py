"""A model whose fit takes as long as a test needs, however fast the solver is."""

import os
import time
from pathlib import Path

from lcmpi.models import Soluble


class Stalling(Soluble):
    """The soluble model. Once the file $STALL_AFTER exists, it waits for the time limit's warning.

    It makes the file `stalled`, and the file `go-on` releases it. A job that has been requeued does
    not wait.
    """

    def fermion_energy(self, fermion, couplings):
        env = os.environ
        released = "SLURM_RESTART_COUNT" in env or os.path.exists("go-on")
        if os.path.exists(env.get("STALL_AFTER", "")) and not released:
            Path("stalled").touch()
            for _ in range(400):
                time.sleep(0.25)
                if any(map(os.path.exists, ["go-on", env.get("LCMPI_STOP_FILE", "")])):
                    break
        return super().fermion_energy(fermion, couplings)
