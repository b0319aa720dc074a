from libc.stdint cimport int64_t

from .layout cimport Row
from .team cimport Team


cdef extern from "products.h" nogil:
    ctypedef void (*Factors)(const void *, Row, int64_t, double *, int64_t) noexcept

cdef int64_t rows_in_a_piece(design) except -1
cdef object multiply_and_sum(Team *, design, coef, offset, margins, Factors, const void *, int)
