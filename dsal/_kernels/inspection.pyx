"""Checks a matrix in one pass; see inspection.h."""

from libc.stdint cimport int64_t, uint64_t
from src_c.inspection cimport BAD_INDEX, BAD_INDPTR, BAD_VALUE, DUPLICATES, SEEN_WORDS, VARIED
from src_c.inspection cimport inspect as c_inspect

from .layout cimport Matrix, address, matrix
from .team cimport Team, new_team, raise_if_stopped

import numpy as np

cdef dict NAMES = {
    "bad indptr": BAD_INDPTR,
    "bad index": BAD_INDEX,
    "bad value": BAD_VALUE,
    "duplicates": DUPLICATES,
    "varied": VARIED,
}


def inspect(design, double limit, int threads):
    cdef Team team = new_team(threads)
    cdef Matrix X = matrix(design)
    cdef int64_t entries = (design.values if design.is_dense else design.indices).size
    bits = np.zeros(team.threads * min(X.columns // 64 + 1, <int64_t>SEEN_WORDS), np.uint64)
    cdef uint64_t *seen = <uint64_t *>address(bits)
    with nogil:
        findings = c_inspect(&team, &X, entries, limit, seen)
    raise_if_stopped(&team)
    return {name for name, bit in NAMES.items() if findings & bit}
