from libc.stdint cimport int64_t

from .layout cimport Numbers


cdef extern from "losses.h" nogil:
    ctypedef struct Targets:
        int loss
        double parameter
        int64_t rows, outputs
        Numbers y, weights

cdef Targets targets(loss, by_row) except *
