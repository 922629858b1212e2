"""Describes the nodes that a job runs on, and finds what would slow it or split it."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from lcmpi.runtime import memory
from lcmpi.runtime.types import Comm

Cores = frozenset[str]


@dataclass(frozen=True)
class Node:
    """One host's share of a job."""

    name: str
    ranks: list[int]
    cores: int  # that those ranks may use, not counting hardware threads
    memory_bytes: float  # infinite if unknown
    memory_source: str
    ranks_sharing_cores: list[int]


def survey(comm: Comm) -> list[Node]:
    """Every node, in the order of its first rank. Collective."""
    name = os.uname().nodename
    everyone = comm.allgather((name, _cores(), memory.resident_bytes()))
    here = {rank: cores for rank, (host, cores, _) in enumerate(everyone) if host == name}
    node = None
    if comm.rank == min(here):
        limit = memory.node_limit(sum(everyone[rank][2] for rank in here))
        node = Node(name, list(here), len(set().union(*here.values())), *limit, crowded(here))
    return [each for each in comm.allgather(node) if each is not None]


def crowded(allowed: Mapping[int, Cores]) -> list[int]:
    """The ranks that are confined to fewer cores than there are of them."""
    found: set[int] = set()
    full: set[str] = set()
    for cores in sorted({*allowed.values(), frozenset().union(*allowed.values())}, key=len):
        inside = {rank for rank, own in allowed.items() if own <= cores} - found
        if len(inside) > len(cores - full):
            found |= inside
            full |= cores
    return sorted(found)


def describe(node: Node) -> str:
    size = "unknown" if math.isinf(node.memory_bytes) else memory.readable(node.memory_bytes)
    return (
        f"rank(s) {spans(node.ranks)} on {node.cores} core(s), memory {size} ({node.memory_source})"
    )


def spans(numbers: Sequence[int]) -> str:
    """Ascending numbers in short, such as 0-3,8."""
    present = set(numbers)
    firsts = [n for n in numbers if n - 1 not in present]
    lasts = [n for n in numbers if n + 1 not in present]
    return ",".join(f"{a}-{b}" if a < b else str(a) for a, b in zip(firsts, lasts, strict=True))


def _cores() -> Cores:
    """The cores that this process may run on, each named by its hardware threads."""

    def core(cpu: int) -> str:
        threads = Path(f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list")
        return threads.read_text().strip() if threads.exists() else str(cpu)

    affinity = getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count() or 1))
    return frozenset(map(core, affinity(0)))
