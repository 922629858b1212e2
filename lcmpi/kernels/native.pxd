# The C types of the kernels, and checked pointers to the data of NumPy arrays.

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
)
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t

ctypedef int64_t Int
ctypedef uint8_t U8
ctypedef uint16_t U16
ctypedef uint32_t U32
ctypedef uint64_t U64
ctypedef double Real
ctypedef bint Flag
ctypedef int32_t* I32s
ctypedef int64_t* Ints
ctypedef uint8_t* U8s
ctypedef uint16_t* U16s
ctypedef uint32_t* U32s
ctypedef uint64_t* U64s
ctypedef float* Floats
ctypedef double* Reals

cdef extern from *:
    """
    #if defined(__x86_64__)
    #define LCMPI_HAS_AVX2 (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") \
        && __builtin_cpu_supports("bmi2"))
    #else
    #define LCMPI_HAS_AVX2 0
    #endif
    """
    bint HAS_AVX2 "LCMPI_HAS_AVX2"
    uint64_t SOURCE_DIGEST "LCMPI_SOURCE_DIGEST"
    int popcount "__builtin_popcountll" (uint64_t) noexcept
    int lowest_bit "__builtin_ctzll" (uint64_t) noexcept
    void prefetch "__builtin_prefetch" (const void*) noexcept


# Unsigned numbers that are stored in two bytes where that is enough, and in four otherwise.
cdef struct Narrow:
    void* data
    bint wide


cdef inline void* address(array, Py_ssize_t itemsize, const char* formats) except? NULL:
    cdef Py_buffer view
    cdef Py_ssize_t i = 0
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef void* data = view.buf
    cdef char kind = view.format[1 if view.format[0] in b"<=@" else 0]
    while formats[i] and formats[i] != kind:
        i += 1
    cdef bint matches = formats[i] != 0 and view.itemsize == itemsize
    PyBuffer_Release(&view)
    if not matches:
        raise TypeError(f"a kernel cannot take an array of {array.dtype}")
    return data

cdef inline I32s i32s(array) except? NULL:
    return <I32s> address(array, 4, b"il")

cdef inline Ints ints(array) except? NULL:
    return <Ints> address(array, 8, b"lq")

cdef inline U8s u8s(array) except? NULL:
    return <U8s> address(array, 1, b"B")

cdef inline U32s u32s(array) except? NULL:
    return <U32s> address(array, 4, b"IL")

cdef inline U64s u64s(array) except? NULL:
    return <U64s> address(array, 8, b"LQ")

cdef inline Floats floats(array) except? NULL:
    return <Floats> address(array, 4, b"f")

cdef inline Reals reals(array) except? NULL:
    return <Reals> address(array, 8, b"d")

cdef inline Narrow narrow(array) except *:
    cdef bint wide = array.itemsize != 2
    return Narrow(address(array, 4 if wide else 2, b"HIL"), wide)

cdef inline U32 read(Narrow numbers, Int i) noexcept:
    return (<U32s> numbers.data)[i] if numbers.wide else (<U16s> numbers.data)[i]

cdef inline void write(Narrow numbers, Int i, U32 value) noexcept:
    if numbers.wide:
        (<U32s> numbers.data)[i] = value
    else:
        (<U16s> numbers.data)[i] = <U16> value
