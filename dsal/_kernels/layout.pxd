from libc.stdint cimport int64_t


cdef extern from "layout.h" nogil:
    enum:
        UINT16, INT32, INT64, DENSE
    enum:
        FLOAT32, FLOAT64, CONSTANT
    ctypedef struct Matrix:
        int64_t rows, columns
        void *indptr
        void *indices
        void *values
        int indptr_type, index_type, value_type
        double constant
    ctypedef struct Numbers:
        const double *each
        double all
        int64_t item_stride, output_stride
    ctypedef struct Row:
        int64_t begin, end
    enum:
        LANES, PIECE_ENTRIES
    int64_t rows_for(const Matrix *, int64_t)

cdef void *address(array) except? NULL
cdef double *doubles(array, int64_t size) except? NULL
cdef int64_t *integers(array, int64_t size) except? NULL
cdef Numbers numbers(each_or_all, int64_t size, int64_t outputs=*) except *
cdef Numbers by_output(each_or_all, int64_t outputs) except *
cdef int64_t outputs_of(array) except -1
cdef object per_output(values, like)
cdef Matrix matrix(design) except *
