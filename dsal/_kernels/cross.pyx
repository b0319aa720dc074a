"""Products of X with several vectors at once; see cross.h."""

from .layout cimport Matrix, Numbers, doubles, matrix, numbers
from .team cimport Team, new_team, raise_if_stopped

import numpy as np


cdef extern from "cross.h" nogil:
    void c_cross "cross"(Team *, const Matrix *, Numbers, const Matrix *, double *)
    void c_correlate_lanes "correlate_lanes"(
        Team *, const Matrix *, const double *, int, double *, double *
    )
    int C_LANES "LANES"

LANES = C_LANES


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


def correlate_lanes(design, vectors, int threads):
    """X.T @ u for each of up to LANES vectors u."""
    cdef Team team = new_team(threads)
    cdef Matrix X = matrix(design)
    cdef int count = len(vectors)
    lanes, sums = np.zeros((X.rows, LANES)), np.empty((count, X.columns))
    for lane, vector in enumerate(vectors):
        lanes[:, lane] = vector
    spare = np.empty((team.threads * X.columns + 1) * LANES)
    copies = spare[-spare.ctypes.data // 8 % LANES :][: spare.size - LANES]  # within cache lines
    cdef double *u = doubles(lanes, lanes.size)
    cdef double *scratch = doubles(copies, copies.size)
    cdef double *out = doubles(sums, sums.size)
    with nogil:
        c_correlate_lanes(&team, &X, u, count, scratch, out)
    raise_if_stopped(&team)
    return list(sums)
