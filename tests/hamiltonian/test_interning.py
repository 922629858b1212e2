import numpy as np
from mpi4py import MPI

from lcmpi.hamiltonian.interning import Interner
from lcmpi.runtime.jit import load_kernels


def test_keys_that_share_a_slot_stay_distinct_as_the_table_grows():
    load_kernels(MPI.COMM_SELF)
    keys = np.random.default_rng(1).integers(0, 12, (20_000, 4), dtype=np.uint32)
    interner = Interner(4)
    numbers = np.concatenate([interner.numbers(part) for part in np.array_split(keys, 50)])
    assert np.array_equal(interner.keys[numbers], keys)
    assert len(interner.keys) == len(np.unique(keys, axis=0))
