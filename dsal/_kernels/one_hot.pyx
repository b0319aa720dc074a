"""From the codes of a table's columns to a one-hot matrix; see one_hot.h."""

from libc.stdint cimport int32_t, int64_t, uint64_t
from src_c.one_hot cimport Factor, Field, fill_rows, find_keys, hashed_column as c_hashed_column

from .layout cimport Matrix, address, doubles, integers, matrix
from .team cimport Team, new_team, raise_if_stopped

import numpy as np


cdef int set_factors(Field *field, factors, int64_t rows, list owners) except -1:
    """Each factor is its codes and its terms."""
    owners.append(np.empty(len(factors) * sizeof(Factor), np.uint8))
    cdef Factor *own = <Factor *>address(owners[len(owners) - 1])
    for k, (codes, terms) in enumerate(factors):
        if (codes.dtype, codes.size, terms.dtype) != (np.int32, rows, np.uint64):
            raise TypeError(f"expected {rows} codes of type int32, and terms of type uint64")
        own[k] = Factor(<int32_t *>address(codes), <uint64_t *>address(terms))
    field.factors, field.factor_count = own, len(factors)
    return 0


def keys(factors, int64_t rows, space):
    """Each row's key, which is -1 if unseen; or, given a `space`, the count of each key in it."""
    cdef Team team = new_team(1)
    cdef Field field
    cdef bint is_count = space is not None
    owners = []
    set_factors(&field, factors, rows, owners)
    result = np.zeros(space if is_count else rows, np.int64)
    cdef int64_t *out = integers(result, result.size)
    with nogil:
        find_keys(&team, &field, rows, is_count, out)
    raise_if_stopped(&team)
    return result


def fill(entries, int hash_bits, result, int threads):
    cdef Team team = new_team(threads)
    cdef Matrix out = matrix(result)
    cdef int64_t count = len(entries)
    owners = [np.empty(count * sizeof(Field), np.uint8)]
    cdef Field *fields = <Field *>address(owners[0])
    cdef Field *field = fields
    for entry in entries:
        set_factors(field, entry.factors, out.rows, owners)
        field.numbers = doubles(entry.numbers, out.rows)
        field.keys, field.key_count = integers(entry.keys, entry.keys.size), entry.keys.size
        field.first, field.other = entry.first, entry.other
        field += 1
    with nogil:
        failed = fill_rows(&team, fields, count, hash_bits, &out)
    raise_if_stopped(&team)
    if failed:
        raise MemoryError("no memory left to encode the table")


def hashed_column(uint64_t key, int bits):
    return c_hashed_column(key, bits)
