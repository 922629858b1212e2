# Four real numbers in a vector register, such as a quaternion.
# To Cython a Quad is one number, so that it passes on + and *.

from lcmpi.kernels.native cimport Ints, Reals

cdef extern from *:
    """
    typedef double Quad __attribute__((vector_size(32), aligned(8), may_alias));
    #define QUAD(a, b, c, d) ((Quad){a, b, c, d})
    #define QUAD_AT(p) (*(Quad*)(p))
    #define PUT_QUAD(p, q) (QUAD_AT(p) = (q))
    #define PICKED(p, i) QUAD((p)[(i)[0]], (p)[(i)[1]], (p)[(i)[2]], (p)[(i)[3]])
    #define SHUFFLED(q, a, b, c, d) QUAD((q)[a], (q)[b], (q)[c], (q)[d])
    #define TIMES_I(q) (SHUFFLED(q, 1, 0, 3, 2) * QUAD(-1, 1, -1, 1))
    #define TIMES_J(q) (SHUFFLED(q, 2, 3, 0, 1) * QUAD(-1, 1, 1, -1))
    #define TIMES_K(q) (SHUFFLED(q, 3, 2, 1, 0) * QUAD(-1, -1, 1, 1))
    """
    ctypedef double Quad
    Quad quad "QUAD" (double, double, double, double) noexcept
    Quad load "QUAD_AT" (Reals) noexcept
    void store "PUT_QUAD" (Reals, Quad) noexcept
    Quad picked "PICKED" (Reals, Ints) noexcept
    # The three imaginary units, from the left.
    Quad times_i "TIMES_I" (Quad) noexcept
    Quad times_j "TIMES_J" (Quad) noexcept
    Quad times_k "TIMES_K" (Quad) noexcept
