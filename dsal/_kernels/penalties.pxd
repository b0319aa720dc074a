from libc.stdint cimport int64_t

from .layout cimport Numbers


cdef extern from "penalties.h" nogil:
    ctypedef struct Penalty:
        int64_t blocks
        const int64_t *starts
        Numbers weights
        double l1, l2
        int positive

cdef Penalty as_struct(penalty) except *
