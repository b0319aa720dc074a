from libc.stdint cimport int64_t

from .layout cimport Numbers


cdef extern from "losses.h" nogil:
    ctypedef struct Targets:
        int loss
        int64_t count
        const double *y
        Numbers weights

cdef Targets targets(loss) except *
