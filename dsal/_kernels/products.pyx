"""Products of a matrix with vectors and with itself; see products.h."""

from libc.stdint cimport int64_t

from .layout cimport Matrix, Numbers, doubles, matrix, numbers
from .team cimport Team, new_team, raise_if_stopped

import numpy as np


cdef extern from "products.h" nogil:
    void c_multiply "multiply"(Team *, const Matrix *, const double *, double *)
    void c_correlate "correlate"(
        Team *, const Matrix *, Numbers, Numbers, double *, double *, double *
    )
    void c_gram "gram"(Team *, const Matrix *, Numbers, double *, double *)
    void c_combine "combine"(Team *, int64_t, double, const double *, double, Numbers, double *)


def multiply(design, coef, int threads):
    cdef Team team = new_team(threads)
    cdef Matrix X = matrix(design)
    margins = np.empty(X.rows)
    cdef double *w = doubles(coef, X.columns)
    cdef double *out = doubles(margins, X.rows)
    with nogil:
        c_multiply(&team, &X, w, out)
    raise_if_stopped(&team)
    return margins


def correlate(design, u, v, int threads):
    cdef Team team = new_team(threads)
    cdef Matrix X = matrix(design)
    sums = np.empty((1 if v is None else 2, X.columns))
    copies = np.empty(team.threads * sums.size)
    cdef Numbers first = numbers(u, X.rows), second = numbers(v, X.rows)
    cdef double *scratch = doubles(copies, copies.size)
    cdef double *out = doubles(sums, sums.size)
    cdef double *out_squares = NULL if v is None else out + X.columns
    with nogil:
        c_correlate(&team, &X, first, second, scratch, out, out_squares)
    raise_if_stopped(&team)
    return sums


def gram(design, v, int threads):
    cdef Team team = new_team(threads)
    cdef Matrix X = matrix(design)
    product = np.empty((X.columns, X.columns))
    copies = np.empty(team.threads * product.size)
    cdef Numbers weights = numbers(v, X.rows)
    cdef double *scratch = doubles(copies, copies.size)
    cdef double *out = doubles(product, product.size)
    with nogil:
        c_gram(&team, &X, weights, scratch, out)
    raise_if_stopped(&team)
    return product


def combine(double a, x, double b, y, result, int threads):
    cdef Team team = new_team(threads)
    cdef int64_t size = x.size
    cdef double *first = doubles(x, size)
    cdef Numbers second = numbers(y, size)
    cdef double *out = doubles(result, size)
    with nogil:
        c_combine(&team, size, a, first, b, second, out)
    raise_if_stopped(&team)
    return result
