"""Rows of a Gram matrix; see cross.h."""

from .layout cimport Matrix, Numbers, doubles, matrix, numbers
from .team cimport Team, new_team, raise_if_stopped

import numpy as np


cdef extern from "cross.h" nogil:
    void c_cross "cross"(Team *, const Matrix *, Numbers, const Matrix *, double *)


def cross(transposed, v, design, int threads):
    cdef Team team = new_team(threads)
    cdef Matrix A = matrix(transposed), X = matrix(design)
    product = np.zeros((A.rows, X.columns))
    cdef Numbers weights = numbers(v, X.rows)
    cdef double *out = doubles(product, product.size)
    with nogil:
        c_cross(&team, &A, weights, &X, out)
    raise_if_stopped(&team)
    return product
