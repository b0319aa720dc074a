from libc.stdint cimport int64_t
from src_c.penalties cimport Penalty

cdef Penalty as_struct(penalty, int64_t outputs) except *
