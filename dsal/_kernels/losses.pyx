"""Sums of a loss over rows; see losses.h."""

from .layout cimport doubles, numbers
from .team cimport Team, new_team, raise_if_stopped

import numpy as np


cdef extern from "losses.h" nogil:
    enum:
        SQUARED, LOGISTIC, LOSS_PIECE
    void expand_loss(Team *, const Targets *, const double *, double, double *, double *, double *)
    void sum_conjugate(Team *, const Targets *, const double *, double, double *)

cdef dict CODES = {"squared": SQUARED, "logistic": LOGISTIC}


cdef Targets targets(loss) except *:
    cdef int64_t count = loss.y.size
    return Targets(CODES[loss.name], count, doubles(loss.y, count), numbers(loss.weights, count))


def expand(loss, margins, double intercept, slopes, curvatures, int threads):
    cdef Team team = new_team(threads)
    cdef Targets rows = targets(loss)
    pieces = np.zeros((rows.count // LOSS_PIECE + 1, 3))
    cdef double *z = doubles(margins, rows.count)
    cdef double *first = doubles(slopes, rows.count)
    cdef double *second = doubles(curvatures, rows.count)
    cdef double *sums = doubles(pieces, pieces.size)
    with nogil:
        expand_loss(&team, &rows, z, intercept, first, second, sums)
    raise_if_stopped(&team)
    return pieces.sum(axis=0)


def conjugate(loss, slopes, double scale, int threads):
    cdef Team team = new_team(threads)
    cdef Targets rows = targets(loss)
    pieces = np.zeros(rows.count // LOSS_PIECE + 1)
    cdef double *first = doubles(slopes, rows.count)
    cdef double *sums = doubles(pieces, pieces.size)
    with nogil:
        sum_conjugate(&team, &rows, first, scale, sums)
    raise_if_stopped(&team)
    return float(pieces.sum())
