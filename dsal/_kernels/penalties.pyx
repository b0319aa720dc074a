"""Passes over the blocks of a penalty; see penalties.h."""

from src_c.penalties cimport (
    CHANGE, DUAL, PENALTY_PIECE, PROX, SLACK, SUBGRADIENT, VIOLATION, Operation, PenaltyPass,
    for_output, penalty_pass
)

from .layout cimport by_output, doubles, integers, numbers, outputs_of, per_output
from .team cimport Team, new_team, raise_if_stopped

import numpy as np


cdef Penalty as_struct(penalty, int64_t outputs) except *:
    cdef Penalty blocks
    blocks.blocks, blocks.is_bounded = penalty.blocks.count, penalty.bounds.any
    blocks.lower = numbers(penalty.bounds.lower, penalty.blocks.width)
    blocks.upper = numbers(penalty.bounds.upper, penalty.blocks.width)
    blocks.within, blocks.span = penalty.within, outputs if penalty.joins_outputs else 1
    blocks.outputs = outputs = outputs // blocks.span
    blocks.starts = integers(penalty.blocks.starts, blocks.blocks + 1)
    blocks.weights = numbers(penalty.weights, blocks.blocks)
    blocks.scales = numbers(penalty.scales, blocks.blocks, outputs)
    blocks.l1s, blocks.l2s = by_output(penalty.l1, outputs), by_output(penalty.l2, outputs)
    return for_output(blocks, 0)


cdef run(
    Operation operation, int threads, penalty, coef, other, out=None, factors=1.0, squares=0.0,
    radii=1.0
):
    """Returns `out`, which by default has two rows of sums for each piece."""
    cdef Team team = new_team(threads)
    cdef PenaltyPass job
    cdef int64_t outputs = outputs_of(other if coef is None else coef)
    cdef int64_t size = penalty.blocks.width * outputs
    job.penalty = as_struct(penalty, outputs)
    cdef int64_t blocks = job.penalty.blocks
    outputs = job.penalty.outputs
    if out is None:
        out = np.zeros((blocks // PENALTY_PIECE + 1, 2, outputs))
    job.coef, job.other, job.out = doubles(coef, size), doubles(other, size), doubles(out, out.size)
    if operation == PROX:
        job.factors = numbers(factors, blocks, outputs)
    else:
        job.factors = by_output(factors, outputs)
    items = penalty.blocks.width if operation == VIOLATION else blocks
    job.squares, job.radii = numbers(squares, items, outputs), by_output(radii, outputs)
    with nogil:
        penalty_pass(&team, operation, &job)
    raise_if_stopped(&team)
    return out


cdef gathered(ufunc, pieces, penalty, like):
    """Over the pieces, and over the outputs if they are coupled."""
    if penalty.is_coupled:
        return ufunc.reduce(pieces, axis=None)
    return per_output(ufunc.reduce(pieces), like)


def change(penalty, before, after, int threads):
    return gathered(np.add, run(CHANGE, threads, penalty, after, before)[:, 0], penalty, after)


def dual(penalty, gradient, scale, int threads):
    pieces = run(DUAL, threads, penalty, None, gradient, None, scale)
    largest = gathered(np.maximum, pieces[:, 0], penalty, gradient)
    return largest, gathered(np.add, pieces[:, 1], penalty, gradient)


def slack(penalty, gradient, scale, block_squares, radius, int threads):
    out = np.empty(penalty.blocks.count)
    return run(SLACK, threads, penalty, None, gradient, out, scale, block_squares, radius)


def prox(penalty, coef, block_steps, int threads):
    out = np.array(coef, np.float64, order="C")
    return run(PROX, threads, penalty, out, None, out, block_steps)


def least_subgradient(penalty, coef, gradient, int threads):
    return run(SUBGRADIENT, threads, penalty, coef, gradient, np.empty(coef.shape))


def violation(penalty, coef, gradient, squares, factor, int threads):
    pieces = run(VIOLATION, threads, penalty, coef, gradient, None, factor, squares)
    return gathered(np.add, pieces[:, 0], penalty, coef)
