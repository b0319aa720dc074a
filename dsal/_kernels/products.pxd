from libc.stdint cimport int64_t
from src_c.products cimport Factors
from src_c.team cimport Team

cdef int64_t rows_in_a_piece(design) except -1
cdef object multiply_and_sum(Team *, design, coef, offset, margins, Factors, const void *, int)
