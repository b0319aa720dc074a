from libc.stdint cimport int64_t

from .layout cimport Numbers


cdef extern from "penalties.h" nogil:
    ctypedef struct Penalty:
        int64_t blocks
        const int64_t *starts
        Numbers weights, scales, l1s, l2s
        int64_t outputs, span
        double l1, l2, within
        int positive
    Penalty for_output(Penalty, int64_t)

cdef Penalty as_struct(penalty, int64_t outputs) except *
