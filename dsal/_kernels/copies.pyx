"""Copies of a matrix that are quicker to work on; see copies.h."""

from libc.stdint cimport int64_t

from .layout cimport Matrix, address, integers, matrix
from .team cimport Team, new_team, raise_if_stopped

import numpy as np


cdef extern from "copies.h" nogil:
    int c_select_columns "select_columns"(Team *, const Matrix *, const void *, Matrix *)
    void c_transpose "transpose"(Team *, const Matrix *, int64_t *, Matrix *)


def select_columns(design, columns, result, int threads):
    cdef Team team = new_team(threads)
    cdef Matrix X = matrix(design), out = matrix(result)
    positions = np.zeros(X.columns, result.indices.dtype)
    positions[columns] = np.arange(1, len(columns) + 1)
    cdef void *position = address(positions)
    with nogil:
        failed = c_select_columns(&team, &X, position, &out)
    raise_if_stopped(&team)
    if failed:
        raise MemoryError("no memory left to copy the working set")


def transpose(design, result, int threads):
    cdef Team team = new_team(threads)
    cdef Matrix X = matrix(design), out = matrix(result)
    counts = np.zeros(team.threads * X.columns, np.int64)
    cdef int64_t *cursors = integers(counts, counts.size)
    with nogil:
        c_transpose(&team, &X, cursors, &out)
    raise_if_stopped(&team)
