# The C views of the named data that kernels take. `arguments.py` describes the members.

from lcmpi.kernels.native cimport Flag, Floats, Int, Ints, Narrow, Real, Reals, U8s, U32s

# A LinkTable and a RowForm, with the fields on the two sectors.
cdef struct Work:
    Int rows, width
    U32s columns
    Narrow codes
    Reals values, signs, kind_signs
    Ints sources
    Reals flips, above, below
    Flag turning

# SweepRows.
cdef struct Rows:
    Int count
    Reals field, emitted, diagonal
    Floats inverses
    U8s phases
    Reals kind_signs
    Real g

# A Block of the MATAIJ matrix, whose columns are `wide` if PETSc has 64-bit indices.
cdef struct Target:
    Ints next
    void* columns
    Flag wide
    Reals values
