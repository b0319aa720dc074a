from libc.stdint cimport int64_t
from src_c.layout cimport Matrix, Numbers

cdef void *address(array) except? NULL
cdef double *doubles(array, int64_t size) except? NULL
cdef int64_t *integers(array, int64_t size) except? NULL
cdef Numbers numbers(each_or_all, int64_t size, int64_t outputs=*) except *
cdef Numbers by_output(each_or_all, int64_t outputs) except *
cdef int64_t outputs_of(array) except -1
cdef object per_output(values, like)
cdef Matrix matrix(design) except *
