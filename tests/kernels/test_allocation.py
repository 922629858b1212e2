"""PETSc's large vectors, once they are mapped from the system."""

import ctypes

import numpy as np
import pytest
from mpi4py import MPI

from lcmpi.runtime import allocator
from lcmpi.runtime.memory import resident_bytes
from lcmpi.runtime.stack import start_petsc

PETSc, _ = start_petsc()
LARGE = 8 * allocator.LEAST_MAPPED  # bytes


@pytest.fixture(autouse=True)
def mapping():
    if tuple(PETSc.Sys.getVersion()[:2]) > allocator.NEWEST_KNOWN:
        pytest.skip("this PETSc keeps its own allocator")
    assert allocator.can_map(PETSc)
    allocator.map_large_vectors(PETSc)
    allocator.map_large_vectors(PETSc)  # a second call must not make the routines call themselves


def new_vector(size):
    return PETSc.Vec().createMPI((size // 16, size // 16), comm=MPI.COMM_SELF)


def test_a_vector_reads_zero_and_has_memory_only_while_it_is_written():
    before, vector = resident_bytes(), new_vector(LARGE)
    assert not vector.array_r.any()
    assert resident_bytes() - before < LARGE / 4
    vector.set(1 + 2j)
    assert resident_bytes() - before > LARGE * 3 / 4
    assert vector.sum() == (1 + 2j) * vector.getSize()
    vector.destroy()
    assert resident_bytes() - before < LARGE / 4


@pytest.mark.slow
def test_more_vectors_than_can_be_mapped_keep_their_own_values():
    vectors = [new_vector(allocator.LEAST_MAPPED) for _ in range(260)]
    for number, vector in enumerate(vectors):
        vector.array[[0, -1]] += number
    assert [vector.array_r[[0, -1]].tolist() for vector in vectors] == [[n, n] for n in range(260)]
    for vector in vectors:
        vector.destroy()


@pytest.mark.parametrize("new_size", [64, 2 * LARGE])
def test_a_mapped_block_that_is_resized_keeps_its_content(new_size):
    caller, block = (ctypes.c_int, ctypes.c_char_p, ctypes.c_char_p), ctypes.c_void_p()
    size, pointer, where = ctypes.c_size_t, ctypes.c_void_p, (1, b"test", b"test")
    signatures = (
        (size, ctypes.c_int, *caller, pointer),
        (pointer, *caller),
        (size, *caller, pointer),
    )
    library = ctypes.CDLL(PETSc.__file__)
    allocate, release, resize = (
        ctypes.CFUNCTYPE(ctypes.c_int, *arguments).in_dll(library, name)
        for arguments, name in zip(signatures, allocator.HOOKS, strict=True)
    )
    content = np.arange(64, dtype=np.uint8).tobytes()

    assert allocate(LARGE, True, *where, ctypes.byref(block)) == 0
    ctypes.memmove(block, content, len(content))
    assert resize(new_size, *where, ctypes.byref(block)) == 0
    assert ctypes.string_at(block, len(content)) == content
    assert release(block, *where) == 0
