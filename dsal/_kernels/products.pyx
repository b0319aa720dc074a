"""Products of a matrix with vectors and with itself; see products.h."""

from libc.stdint cimport int64_t

from .layout cimport LANES, Matrix, Numbers, doubles, matrix, numbers, outputs_of
from .team cimport Team, new_team, raise_if_stopped

import numpy as np


cdef extern from "products.h" nogil:
    void c_multiply "multiply"(Team *, const Matrix *, int64_t, const double *, double *, double *)
    void c_correlate "correlate"(
        Team *, const Matrix *, int64_t, Numbers, Numbers, double *, double *, double *, int
    )
    enum:
        CACHE_SLOTS
    void c_gram "gram"(Team *, const Matrix *, Numbers, double *, double *)
    void c_gram_rows "gram_rows"(Team *, const Matrix *, Numbers, const Matrix *, double *)
    void c_combine "combine"(
        Team *, int64_t, int64_t, const double *, const double *, const double *, Numbers, double *
    )

lanes = LANES


cdef double *in_cache_lines(spare) except? NULL:
    """The start of a cache line in an array with LANES values to spare."""
    cdef double *start = doubles(spare, spare.size)
    return start + (-<size_t>start // 8) % LANES


def multiply(design, coef, int threads):
    cdef Team team = new_team(threads)
    cdef Matrix X = matrix(design)
    cdef int64_t outputs = outputs_of(coef)
    margins = np.empty((X.rows, *coef.shape[1:]))
    padded = np.empty(LANES * (1 + X.columns * (outputs > 1)))
    cdef double *w = doubles(coef, X.columns * outputs)
    cdef double *scratch = in_cache_lines(padded)
    cdef double *out = doubles(margins, margins.size)
    with nogil:
        c_multiply(&team, &X, outputs, w, scratch, out)
    raise_if_stopped(&team)
    return margins


def correlate(design, u, v, int threads, bint is_cached=False):
    cdef Team team = new_team(threads)
    cdef Matrix X = matrix(design)
    shape = max(getattr(u, "shape", ())[1:], getattr(v, "shape", ())[1:])
    sums = np.empty(((u is not None) + (v is not None), X.columns, *shape))
    cdef int64_t outputs = outputs_of(sums[0])
    cdef int64_t width = LANES if outputs > 1 else 2, size = team.threads * X.columns * width
    is_cached = is_cached and not design.is_dense and design.indices.itemsize > 2
    if is_cached:
        size = X.columns * width + team.threads * <int64_t>CACHE_SLOTS * (width + 1)
    copies = np.empty(size + LANES)
    cdef Numbers first = numbers(u, X.rows, outputs), second = numbers(v, X.rows, outputs)
    cdef double *scratch = in_cache_lines(copies)
    cdef double *out = doubles(None if u is None else sums[0], X.columns * outputs)
    cdef double *out_squares = NULL if v is None else doubles(sums[len(sums) - 1], sums[0].size)
    with nogil:
        c_correlate(&team, &X, outputs, first, second, scratch, out, out_squares, is_cached)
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


def combine(a, x, b, y, result, int threads):
    cdef Team team = new_team(threads)
    cdef int64_t items = len(x), outputs = outputs_of(x)
    pair = np.empty((2, outputs))
    pair[0], pair[1] = a, b
    cdef double *factors = doubles(pair, pair.size)
    cdef double *first = doubles(x, x.size)
    cdef Numbers second = numbers(y, items, outputs)
    cdef double *out = doubles(result, x.size)
    with nogil:
        c_combine(&team, items, outputs, factors, first, factors + outputs, second, out)
    raise_if_stopped(&team)
    return result
