from libc.stdint cimport int64_t, uint8_t

from .layout cimport Numbers


cdef extern from "losses.h" nogil:
    ctypedef struct Targets:
        int loss
        double parameter
        int64_t rows, outputs
        Numbers y, weights, scales
        const uint8_t *uses

cdef Targets targets(loss, by_row) except *
