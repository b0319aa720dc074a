"""Sums of a loss over rows; see losses.h."""

from .layout cimport Numbers, by_output, doubles, numbers, outputs_of, per_output
from .team cimport Team, new_team, raise_if_stopped

import numpy as np


cdef extern from "losses.h" nogil:
    enum:
        LOSS_PIECE
    const char *LOSS_NAMES
    void expand_loss(Team *, const Targets *, const double *, Numbers, double *, double *, double *)
    void sum_conjugate(
        Team *, const Targets *, const double *, Numbers, double *, Numbers, double *
    )
    void c_log_softmax "log_softmax"(Team *, const Targets *, const double *, Numbers, double *)

cdef dict CODES = {name: code for code, name in enumerate(LOSS_NAMES.decode().split())}


cdef Targets targets(loss, by_row) except *:
    cdef int64_t rows = len(by_row), outputs = outputs_of(by_row)
    cdef Numbers y = numbers(loss.y, rows, outputs), weights = numbers(loss.weights, rows, outputs)
    return Targets(CODES[loss.kernel], loss.parameter, rows, outputs, y, weights)


def expand(loss, margins, intercept, slopes, curvatures, int threads):
    cdef Team team = new_team(threads)
    cdef Targets rows = targets(loss, margins)
    pieces = np.zeros((rows.rows // LOSS_PIECE + 1, 3, *margins.shape[1:]))
    cdef Numbers intercepts = by_output(intercept, rows.outputs)
    cdef double *z = doubles(margins, margins.size)
    cdef double *first = doubles(slopes, margins.size)
    cdef double *second = doubles(curvatures, margins.size)
    cdef double *sums = doubles(pieces, pieces.size)
    with nogil:
        expand_loss(&team, &rows, z, intercepts, first, second, sums)
    raise_if_stopped(&team)
    return pieces.sum(axis=0)


def conjugate(loss, slopes, scale, margins, intercept, int threads):
    cdef Team team = new_team(threads)
    cdef Targets rows = targets(loss, slopes)
    pieces = np.zeros((rows.rows // LOSS_PIECE + 1, 3, rows.outputs))
    cdef Numbers scales = by_output(scale, rows.outputs)
    cdef Numbers intercepts = by_output(intercept, rows.outputs)
    cdef double *z = doubles(margins, slopes.size)
    cdef double *first = doubles(slopes, slopes.size)
    cdef double *sums = doubles(pieces, pieces.size)
    with nogil:
        sum_conjugate(&team, &rows, z, intercepts, first, scales, sums)
    raise_if_stopped(&team)
    return per_output(pieces[:, 0].sum(axis=0), slopes)


def log_softmax(loss, margins, intercept, int threads):
    cdef Team team = new_team(threads)
    cdef Targets rows = targets(loss, margins)
    result = np.empty(margins.shape)
    cdef Numbers intercepts = by_output(intercept, rows.outputs)
    cdef double *z = doubles(margins, margins.size)
    cdef double *out = doubles(result, margins.size)
    with nogil:
        c_log_softmax(&team, &rows, z, intercepts, out)
    raise_if_stopped(&team)
    return result
