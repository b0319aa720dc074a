"""The Gram matrix of products of ranges of codes; see bit_gram.h."""

from libc.stdint cimport uint8_t, uint64_t
from src_c.bit_gram cimport BLOCK, BLOCKS_IN_A_BAND, WORD, BitGram, Range, bit_gram

from .layout cimport address, doubles, integers
from .team cimport Team, new_team, raise_if_stopped

import numpy as np

word, block = WORD, BLOCK


def gram(ranges, present, weights, old, places, int threads):
    """`ranges` is indexed by feature, by axis, and by the members of a Range."""
    cdef Team team = new_team(threads)
    cdef BitGram job
    job.ranges = <Range *>integers(ranges, ranges.size)
    job.width, job.order, job.blocks = len(ranges), ranges.shape[1], present.size // WORD
    job.present, job.weights = <uint8_t *>address(present), doubles(weights, present.size // 8)
    bits = np.empty((job.width + 4) * BLOCKS_IN_A_BAND * WORD, np.uint8)
    job.bits = <uint64_t *>address(bits[-<size_t>address(bits) % WORD :])
    job.known, job.places = len(places), integers(places, len(places))
    result = np.empty((job.width, job.width), np.float32)
    job.old, job.old_width, job.out = <float *>address(old), len(old), <float *>address(result)
    with nogil:
        bit_gram(&team, &job)
    raise_if_stopped(&team)
    return result
