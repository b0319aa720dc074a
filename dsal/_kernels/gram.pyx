"""Products of a sparse matrix with itself; see gram.h."""

from .layout cimport Matrix, Numbers, doubles, matrix, numbers
from .team cimport Team, new_team, raise_if_stopped

import numpy as np


cdef extern from "gram.h" nogil:
    void c_gram "gram"(Team *, const Matrix *, Numbers, double *)
    void c_gram_rows "gram_rows"(Team *, const Matrix *, Numbers, const Matrix *, double *)


def gram(design, v, int threads):
    cdef Team team = new_team(threads)
    cdef Matrix X = matrix(design)
    copies = np.zeros((team.threads, X.columns, X.columns))
    cdef Numbers weights = numbers(v, X.rows)
    cdef double *out = doubles(copies, copies.size)
    with nogil:
        c_gram(&team, &X, weights, out)
    raise_if_stopped(&team)
    return copies[0].copy()


def gram_rows(transposed, v, design, int threads):
    cdef Team team = new_team(threads)
    cdef Matrix A = matrix(transposed), X = matrix(design)
    product = np.zeros((A.rows, X.columns))
    cdef Numbers weights = numbers(v, X.rows)
    cdef double *out = doubles(product, product.size)
    with nogil:
        c_gram_rows(&team, &A, weights, &X, out)
    raise_if_stopped(&team)
    return product
