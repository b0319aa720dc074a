"""From texts to rows of codes; see words.h."""

from libc.stdint cimport int32_t, int64_t, uint8_t
from src_c.words cimport (
    CODE_POINTS,
    Part,
    Texts,
    find_code_points,
    find_tokens,
    free_parts,
    write_words,
)

from .layout cimport address, integers
from .team cimport Team, new_team, raise_if_stopped

import numpy as np


cdef object kinds_in(Texts texts, low_kinds, kind_of, int threads):
    """A table by code point, filled only where it will be read: all of it would take long."""
    cdef Team team = new_team(threads)
    kinds = np.zeros(CODE_POINTS, np.uint8)
    cdef uint8_t *occurs = <uint8_t *>address(kinds)
    with nogil:
        find_code_points(&team, texts, occurs)
    raise_if_stopped(&team)
    kinds[:0x1000] = low_kinds
    points = 0x1000 + np.flatnonzero(kinds[0x1000:].view(bool))
    kinds[points] = [kind_of(point) for point in points.tolist()]
    return kinds


cdef object tokens_in(Texts texts, kinds, Part *parts, int count, lengths):
    cdef Team team = new_team(count)
    cdef uint8_t *table = <uint8_t *>address(kinds)
    cdef int64_t *out = integers(lengths, texts.rows)
    with nogil:
        failed = find_tokens(&team, texts, table, parts, count, out)
    raise_if_stopped(&team)
    if failed:
        raise MemoryError("no memory left to find the words of the texts")
    return (<char *>parts.vocabulary.blocks)[:8 * parts.vocabulary.block_count].decode()


cdef object codes_in(Part *parts, int count, word_of, indptr):
    cdef Team team = new_team(1)
    codes, seen = np.empty(indptr.sum(), np.int32), np.zeros(word_of.size, np.int64)
    counts = np.zeros(codes.size)
    cdef double *totals = <double *>address(counts)
    cdef int32_t *words = <int32_t *>address(word_of)
    cdef int32_t *out = <int32_t *>address(codes)
    cdef int64_t *rows = integers(seen, parts.vocabulary.count)
    cdef int64_t *ends = integers(indptr, indptr.size)
    with nogil:
        write_words(&team, parts, count, words, rows, ends, out, totals)
    raise_if_stopped(&team)
    return codes[:ends[indptr.size - 1]], counts[:ends[indptr.size - 1]]


def find(addresses, sizes, bounds, low_kinds, kind_of, merged):
    """A thread takes the rows between two `bounds`. `low_kinds` are those of the code points below
    U+1000, and `kind_of` is asked about others. `merged` is given the tokens, with spaces between
    them, and returns the code of each one's word and the words."""
    cdef int64_t rows = sizes.size
    cdef int count = len(bounds) - 1
    cdef Texts texts = Texts(integers(addresses, rows), integers(sizes, rows), rows)
    indptr, owner = np.zeros(rows + 1, np.int64), np.zeros(count * sizeof(Part), np.uint8)
    cdef Part *parts = <Part *>address(owner)
    for p in range(count):
        parts[p].begin, parts[p].end = bounds[p], bounds[p + 1]
    kinds = kinds_in(texts, low_kinds, kind_of, count)
    try:
        word_of, words = merged(tokens_in(texts, kinds, parts, count, indptr[1:]))
        return indptr, *codes_in(parts, count, np.asarray(word_of, np.int32), indptr), words
    finally:
        free_parts(parts, count)
