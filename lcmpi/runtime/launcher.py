"""What the environment says about this process, before MPI or NumPy is loaded."""

import gc
import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path

# The variables for (size, rank) of Open MPI, of MPICH and its relatives, and of srun.
_VARIABLES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_STEP_VARIABLES = ("SLURM_STEP_NUM_TASKS", "SLURM_STEP_ID", "SLURM_STEPID")
_FABRICS = ("infiniband", "cxi", "gni")
_FABRIC_DRIVERS = ("psm", "psm2", "ofi")
# Variables that begin so choose Open MPI's transport, or the files that it reads its settings from.
_OPEN_MPI_CHOICES = (
    "OMPI_MCA_pml",
    "OMPI_MCA_mtl",
    "OMPI_MCA_mca_base_param",
    "OMPI_MCA_mca_param",
    "OMPI_MCA_mca_base_envar",
    "OPAL_PREFIX",
    "OPAL_SYSCONFDIR",
)
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def launched() -> tuple[int, int]:
    """The number of processes that a launcher started, and this one's rank."""
    if not _alone_in_a_step():
        for size, rank in _VARIABLES:
            if os.environ.get(size, "").isdigit():
                return int(os.environ[size]), int(os.environ.get(rank, 0))
    return 1, 0


def leave_interactive_step() -> None:
    """Drop the variables that would make MPI wait for the other tasks of `srun --pty bash`."""
    if _alone_in_a_step():
        for name in (*_STEP_VARIABLES, *_wiring(os.environ)):
            os.environ.pop(name, None)


def limit_threads() -> None:
    """Give BLAS one thread unless the user has chosen. It reads this when it is loaded."""
    if not any(name in os.environ for name in THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))


def collect_garbage_rarely() -> None:
    """Imports make very many lasting objects, and scanning them would show in a short job."""
    gc.set_threshold(200_000)


def skip_absent_fabrics() -> None:
    """Keep Open MPI from loading the drivers of networks that a one-node job's node lacks.

    Some of them pause for a tenth of a second as they load. A variable outranks Open MPI's files,
    so it is set only if those are found, and leave the choice of transport open.
    """
    env = os.environ
    one_node = env.get("OMPI_COMM_WORLD_LOCAL_SIZE", "1") == str(launched()[0])
    devices = (Path("/sys/class", kind) for kind in _FABRICS)
    has_none = Path("/sys/class/net").is_dir() and not any(any(d.glob("*")) for d in devices)
    if one_node and has_none and (excluded := _excluded_drivers()) is not None:
        env["OMPI_MCA_mtl"] = "^" + ",".join(sorted({*excluded, *_FABRIC_DRIVERS}))


def _excluded_drivers() -> set[str] | None:
    """The mtl drivers that Open MPI's settings exclude. None if they may call for one."""
    program = shutil.which("ompi_info")
    if program is None or any(name.startswith(_OPEN_MPI_CHOICES) for name in os.environ):
        return None
    prefix = Path(program).resolve().parents[1]
    site = Path("/etc/openmpi") if prefix == Path("/usr") else prefix / "etc"
    if not (site / "openmpi-mca-params.conf").is_file():
        return None
    excluded: set[str] = set()
    user = Path(os.path.expanduser("~/.openmpi/mca-params.conf"))
    for path in (*site.glob("*.conf"), *[user] * os.path.exists(user)):
        try:
            lines = path.read_text("latin-1").splitlines()
        except OSError:
            return None
        for line in (line.partition("#")[0] for line in lines):
            words = re.findall(r"[\w^]+", line.replace("^", " ^ "))
            if words[:2] == ["mtl", "^"] and not path.name.endswith("override.conf"):
                excluded.update(words[2:])
            elif words[:2] == ["pml", "^"] and "ob1" not in words:
                continue  # ob1 needs no mtl driver
            elif any(w in ("pml", "mtl") or w.startswith("mca_base_param") for w in words):
                return None
    return excluded


def _alone_in_a_step() -> bool:
    """Whether a SLURM step's variables are here only because a shell has handed them down."""
    env, task = os.environ, os.environ.get("SLURM_TASK_PID", "")
    if "SLURM_STEP_NUM_TASKS" not in env or "OMPI_COMM_WORLD_SIZE" in env:
        return False
    if env.get("SLURM_PROCID", "0") != "0" or task == str(os.getpid()):
        return False
    if task and "SLURM_PTY_PORT" not in env:  # srun runs a script, and so do its other tasks
        return False
    # With an MPI's wiring present, other ranks may be waiting for this one. So make sure.
    return not _wiring(env) or _wired_by_a_prompt(task)


def _wired_by_a_prompt(task: str) -> bool:
    """Whether this task is a shell on a terminal, and no launcher stands between it and us."""
    process = Path("/proc", task)
    try:
        terminal = os.readlink(process / "fd/0").startswith("/dev/pts/")
        words = (process / "cmdline").read_bytes().split(b"\0")[1:-1]
        entries = os.fsdecode((process / "environ").read_bytes()).split("\0")
    except OSError:
        return False
    inherited = _wiring(dict(entry.partition("=")[::2] for entry in entries))
    runs_a_script = not all(word.startswith(b"-") for word in words)
    return terminal and not runs_a_script and inherited == _wiring(os.environ)


def _wiring(env: Mapping[str, str]) -> dict[str, str]:
    """The variables by which ranks find each other, less the settings that modules add."""
    names = (name for name in env if name.startswith(("PMI_", "PMIX_")))
    return {name: env[name] for name in names if not name.startswith("PMIX_MCA_")}
