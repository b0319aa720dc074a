"""Arrays as the C structs of layout.h. The caller keeps the arrays alive."""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from src_c.layout cimport CONSTANT, DENSE, FLOAT32, FLOAT64, INT32, INT64, UINT16


cdef void *address(array) except? NULL:
    cdef Py_buffer view
    if array is None:
        return NULL
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef void *start = view.buf
    PyBuffer_Release(&view)
    return start


cdef void *checked(array, str kind, int64_t size) except? NULL:
    if array is not None and (array.dtype.kind, array.itemsize, array.size) != (kind, 8, size):
        raise TypeError(f"expected {size} values of type {kind}8, not {array.size} {array.dtype}")
    return address(array)


cdef double *doubles(array, int64_t size) except? NULL:
    return <double *>checked(array, "f", size)


cdef int64_t *integers(array, int64_t size) except? NULL:
    return <int64_t *>checked(array, "i", size)


cdef Numbers numbers(each_or_all, int64_t size, int64_t outputs=1) except *:
    """One number for all, one for each item, or a row of outputs for each item."""
    if isinstance(each_or_all, float):
        return Numbers(NULL, each_or_all, 0, 0)
    if each_or_all is None:
        return Numbers(NULL, 0, 0, 0)
    outputs = 1 if outputs_of(each_or_all) == 1 else outputs
    return Numbers(doubles(each_or_all, size * outputs), 0.0, outputs, outputs > 1)


cdef Numbers by_output(each_or_all, int64_t outputs) except *:
    if isinstance(each_or_all, float) or not each_or_all.ndim:
        return Numbers(NULL, each_or_all, 0, 0)
    return Numbers(doubles(each_or_all, outputs), 0.0, 0, 1)


cdef int64_t outputs_of(array) except -1:
    return array.shape[1] if getattr(array, "ndim", 0) == 2 else 1


cdef object per_output(values, like):
    """A float in place of the one value, if `like` has no axis of outputs."""
    return values if like.ndim == 2 else float(values[0])


cdef int index_type(array) except -1:
    return DENSE if array is None else {2: UINT16, 4: INT32, 8: INT64}[array.itemsize]


cdef Matrix matrix(design) except *:
    cdef Matrix X
    X.rows, X.columns = design.shape
    X.indptr, X.indptr_type = address(design.indptr), index_type(design.indptr)
    X.indices, X.index_type = address(design.indices), index_type(design.indices)
    if isinstance(design.values, float):
        X.values, X.value_type, X.constant = NULL, CONSTANT, design.values
    else:
        X.values, X.constant = address(design.values), 0
        X.value_type = FLOAT32 if design.values.itemsize == 4 else FLOAT64
    return X
