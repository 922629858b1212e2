"""How much memory this process has used, and how much this machine will let it have."""

import ctypes
import math
import os
import resource
import sys
from contextlib import suppress
from pathlib import Path

from lcmpi.runtime.types import Comm

LITTLE = 180 * 2**20  # bytes. A smaller process has little to return, and would soon need it again


def peak_bytes() -> int:
    """The largest resident size of this process so far."""
    # getrusage comes second: on Linux it also counts the process that this one was forked from.
    scale = 1 if sys.platform == "darwin" else 1024
    usage = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * scale
    return _kilobytes(Path("/proc/self/status"), "VmHWM") or usage


def resident_bytes() -> int:
    """The resident size of this process now; zero where the system does not say."""
    return _kilobytes(Path("/proc/self/status"), "VmRSS")


def release_free_memory() -> None:
    """Return freed memory to the system. Some of PETSc's libraries tell glibc to keep it all."""
    if resident_bytes() > LITTLE:
        with suppress(AttributeError, OSError):
            ctypes.CDLL(None).malloc_trim(0)


def node_limit(held: int, root: Path = Path("/")) -> tuple[float, str]:
    """The bytes that this job may use on this node, and what sets that limit.

    `held` is what the job's processes on the node have already.
    """
    free = _kilobytes(root / "proc/meminfo", "MemAvailable")
    limits = [(free + held if free else math.inf, "this machine's free memory")]
    limits += [(limit, "this job's cgroup") for limit in _cgroup_limits(root)]
    megabytes = _variable("SLURM_MEM_PER_NODE")
    megabytes = megabytes or _variable("SLURM_MEM_PER_CPU") * _variable("SLURM_CPUS_ON_NODE")
    if megabytes:
        limits.append((megabytes * 2**20, "this job's SLURM allocation"))
    return min(limits)


def _node_room(comm: Comm, memory_limit: float | None) -> tuple[float, float, str]:
    """This node's share of the ranks, the bytes that they may use, and what says so. Collective."""
    from mpi4py import MPI

    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share, held = node.size / comm.size, node.allreduce(resident_bytes())
    node.Free()
    return (
        (share, *node_limit(held))
        if memory_limit is None
        else (share, memory_limit, "--memory-limit")
    )


def shortage(comm: Comm, needed: float, memory_limit: float | None) -> str:
    """Why some node cannot hold its share of the bytes `needed` by all ranks; or "". Collective.

    It reads "3 GiB on one node, but this job's cgroup allows 2 GiB".
    """
    share, room, source = _node_room(comm, memory_limit)

    lack = ""
    if needed * share > room:
        lack = f"{readable(needed * share)} on one node, but {source} allows {readable(room)}"
    return next(filter(None, comm.allgather(lack)), "")


def readable(size: float) -> str:
    """A number of bytes, as people write it."""
    power = min(max(int(math.log2(max(size, 1)) // 10), 2), 5)
    return f"{size / 1024**power:.4g} {'MGTP'[power - 2]}iB"


def _cgroup_limits(root: Path) -> list[float]:
    """The limits on this process's cgroup and its ancestors, in versions 1 and 2."""
    limits: list[float] = []
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        top, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        path = Path(group.lstrip("/"))
        for folder in (path, *path.parents):
            value = _text(root / "sys/fs/cgroup" / top / folder / name).strip()
            if value.isdigit():
                limits.append(int(value))
    return limits


def _variable(name: str) -> int:
    value = os.environ.get(name, "")
    return int(value) if value.isdigit() else 0


def _kilobytes(path: Path, key: str) -> int:
    lines = (line for line in _text(path).splitlines() if line.startswith(key + ":"))
    return next((int(line.split()[1]) * 1024 for line in lines), 0)


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
