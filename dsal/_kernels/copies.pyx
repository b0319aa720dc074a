"""Copies of a matrix that are quicker to work on; see copies.h."""

from libc.stdint cimport int64_t
from src_c.copies cimport Places, select_columns as c_select_columns, slot_of
from src_c.copies cimport transpose as c_transpose

from .layout cimport Matrix, address, integers, matrix
from .team cimport Team, new_team, raise_if_stopped

import numpy as np

WIDEST_UNHASHED = 2**22  # a slot for each column is quicker, but takes memory by the width


def select_columns(design, columns, result, int threads):
    cdef Team team = new_team(threads)
    cdef Matrix X = matrix(design), out = matrix(result)
    cdef Places table = Places(NULL, NULL, (4 * len(columns) + 1).bit_length())
    cdef int64_t k, size = X.columns
    cdef int64_t *keys
    slot_array = np.array(columns, np.int64)
    cdef int64_t *slots = integers(slot_array, len(columns))
    if X.columns > max(design.entries, WIDEST_UNHASHED):
        size = <int64_t>1 << table.bits
        key_array = np.zeros(size, np.int64)
        table.keys = keys = integers(key_array, size)
        for k in range(len(columns)):
            keys[slot_of(table, slots[k])] = slots[k] + 1
            slots[k] = slot_of(table, slots[k])
    places = np.zeros(size, result.indices.dtype)
    places[slot_array] = np.arange(1, len(columns) + 1)
    table.places = address(places)
    with nogil:
        failed = c_select_columns(&team, &X, table, &out)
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
