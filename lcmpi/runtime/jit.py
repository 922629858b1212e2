"""Compiled kernels: declared with their types, cached on disk, and compiled by one rank first.

Numba notices an edit only in the file that defines a kernel, so a kernel calls only helpers in
its own file, and takes its tables as arguments.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

from lcmpi.runtime.collective import Comm

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing, so they can do without reference counts on every array they pass.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_pending: list[tuple[Any, Any]] = []


def helper(function: F) -> F:
    """A function that kernels call."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def kernel(arguments: str) -> Callable[[F], F]:
    """A function that Python calls.

    In `arguments`, u4[] and u4[,] are C-ordered arrays, and "const" lets one be read-only.
    """
    signature = tuple(_type(word) for word in arguments.split(", "))

    def declare(function: F) -> F:
        try:
            compiled = numba.njit(cache=True, **_OPTIONS)(function)
        except RuntimeError:  # there is no writable folder for the cache
            compiled = numba.njit(**_OPTIONS)(function)
        _pending.append((compiled, signature))
        return compiled

    return declare


def _type(word: str) -> Any:
    name, bracket, rest = word.removeprefix("const ").partition("[")
    scalar = getattr(numba, name)
    return (
        numba.types.Array(scalar, len(rest), "C", word.startswith("const")) if bracket else scalar
    )


def load_kernels(comm: Comm) -> None:
    """Make all declared kernels ready. Rank 0 fills the cache, the others read it. Collective."""
    numba.core.registry.cpu_target.target_context.refresh()  # slow, and needs no turn
    for turn in (comm.rank == 0, comm.rank != 0):
        while turn and _pending:
            compiled, signature = _pending.pop()
            compiled.compile(signature)
            compiled.disable_compile()
        comm.Barrier()
