"""Products of a sparse matrix with itself; see gram.h."""

from src_c.gram cimport gram as c_gram, gram_rows as c_gram_rows

from .layout cimport Matrix, Numbers, doubles, matrix, numbers
from .team cimport Team, new_team, raise_if_stopped

import numpy as np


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
