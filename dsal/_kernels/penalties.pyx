"""Passes over the blocks of a penalty; see penalties.h."""

from libc.stdint cimport uint8_t

from .layout cimport address, doubles, integers, numbers
from .team cimport Team, new_team, raise_if_stopped

import numpy as np


cdef extern from "penalties.h" nogil:
    enum:
        PENALTY_PIECE
    void penalty_change(Team *, const Penalty *, const double *, const double *, double *)
    void penalty_dual(Team *, const Penalty *, const double *, double, double *)
    void penalty_slack(Team *, const Penalty *, const double *, double, const double *, double *)
    void penalty_screen(
        Team *, const Penalty *, const double *, double, const double *, double, uint8_t *
    )
    void penalty_prox(Team *, const Penalty *, Numbers, double *)


cdef Penalty as_struct(penalty) except *:
    cdef Penalty blocks
    blocks.blocks = penalty.blocks.count
    blocks.starts = integers(penalty.blocks.starts, blocks.blocks + 1)
    blocks.weights = numbers(penalty.weights, blocks.blocks)
    blocks.l1, blocks.l2, blocks.positive = penalty.l1, penalty.l2, penalty.positive
    return blocks


def change(penalty, before, after, int threads):
    cdef Team team = new_team(threads)
    cdef Penalty blocks = as_struct(penalty)
    pieces = np.zeros(blocks.blocks // PENALTY_PIECE + 1)
    cdef double *start = doubles(before, penalty.blocks.width)
    cdef double *end = doubles(after, penalty.blocks.width)
    cdef double *sums = doubles(pieces, pieces.size)
    with nogil:
        penalty_change(&team, &blocks, start, end, sums)
    raise_if_stopped(&team)
    return float(pieces.sum())


def dual(penalty, gradient, double scale, int threads):
    cdef Team team = new_team(threads)
    cdef Penalty blocks = as_struct(penalty)
    pieces = np.zeros((blocks.blocks // PENALTY_PIECE + 1, 2))
    cdef double *g = doubles(gradient, penalty.blocks.width)
    cdef double *results = doubles(pieces, pieces.size)
    with nogil:
        penalty_dual(&team, &blocks, g, scale, results)
    raise_if_stopped(&team)
    return float(pieces[:, 0].max()), float(pieces[:, 1].sum())


def slack(penalty, gradient, double scale, block_squares, int threads):
    cdef Team team = new_team(threads)
    cdef Penalty blocks = as_struct(penalty)
    result = np.empty(blocks.blocks)
    cdef double *g = doubles(gradient, penalty.blocks.width)
    cdef double *squares = doubles(block_squares, blocks.blocks)
    cdef double *out = doubles(result, blocks.blocks)
    with nogil:
        penalty_slack(&team, &blocks, g, scale, squares, out)
    raise_if_stopped(&team)
    return result


def screen(penalty, gradient, double scale, block_squares, double radius, mask, int threads):
    cdef Team team = new_team(threads)
    cdef Penalty blocks = as_struct(penalty)
    cdef double *g = doubles(gradient, penalty.blocks.width)
    cdef double *squares = doubles(block_squares, blocks.blocks)
    if mask.dtype != bool or mask.size != blocks.blocks:
        raise TypeError(f"expected {blocks.blocks} flags, not {mask.size} {mask.dtype}")
    cdef uint8_t *flags = <uint8_t *>address(mask)
    with nogil:
        penalty_screen(&team, &blocks, g, scale, squares, radius, flags)
    raise_if_stopped(&team)


def prox(penalty, coef, block_steps, int threads):
    cdef Team team = new_team(threads)
    cdef Penalty blocks = as_struct(penalty)
    result = np.array(coef, np.float64)
    cdef Numbers steps = numbers(block_steps, blocks.blocks)
    cdef double *out = doubles(result, penalty.blocks.width)
    with nogil:
        penalty_prox(&team, &blocks, steps, out)
    raise_if_stopped(&team)
    return result
