"""What the environment says about this process, before MPI or NumPy is loaded."""

import os

# The variables for (size, rank) of Open MPI, of MPICH and its relatives, and of srun.
_VARIABLES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def launched() -> tuple[int, int]:
    """The number of processes that a launcher started, and this one's rank."""
    for size, rank in _VARIABLES:
        if os.environ.get(size, "").isdigit():
            return int(os.environ[size]), int(os.environ.get(rank, 0))
    return 1, 0


def limit_threads() -> None:
    """Give BLAS one thread unless the user has chosen. It reads this when it is loaded."""
    if not any(name in os.environ for name in THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
