"""Solves the quadratic model on its support by linear algebra, where sweeps would only crawl."""

import numpy as np
from scipy.linalg import lapack

from dsal._types import Array
from dsal.problem.blocks import Blocks
from dsal.problem.penalty import Penalty

DAMPING = 1e-11  # of a unit diagonal: directions that no row sees get long steps, but finite ones
MOST_DEPARTURES = 100  # from the support, for one factorisation: each costs two triangular solves


def support_step(
    gram: Array, centring: Array, gradient: Array, coef: Array, penalty: Penalty
) -> Array:
    """Newton's step from `coef` on its non-zero blocks, or zeros if the matrix can't be factored.

    The Hessian is gram - outer(centring, centring).
    A block that shrinks to zero on the way stays there, and the others go on without it.
    """
    part, columns = penalty.select(np.flatnonzero(penalty.blocks.nonzero(coef)))
    blocks, start, step = part.blocks, coef[columns], np.zeros_like(coef)
    norms = blocks.spread(blocks.norms(start))
    on_each, directions = part.l1 * part.within, start / norms
    thresholds = blocks.spread(part.thresholds) - on_each
    ridges = part.l2 * part.scales**2
    slopes = ridges * start + thresholds * directions + on_each * np.sign(start)
    pull = -(gradient[columns] + slopes)

    matrix = gram.take(columns, 0).take(columns, 1) - np.outer(centring[columns], centring[columns])
    diagonal = np.einsum("ii->i", matrix)
    diagonal += ridges
    if (block := blocks.of_column) is not None:  # a norm curves across its own direction
        across = np.eye(len(start)) - (block[:, None] == block) * np.outer(directions, directions)
        matrix += across * (thresholds / norms)[:, None]
    held = start == 0  # within a group: an empty column, or one that the penalty holds at zero
    matrix[held], matrix[:, held], pull[held], diagonal[held] = 0, 0, 0, 1
    if not (len(start) and diagonal.min() > 0):
        return step
    scales = 1 / np.sqrt(diagonal)
    matrix *= np.outer(scales, scales)
    diagonal += DAMPING
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if not failed:
        if on_each > 0 or part.positive:  # each coefficient may stop, and not only a whole block
            blocks, directions = Blocks(len(start)), np.sign(start)
        may_stop = blocks.largest((thresholds > 0) | part.positive | (on_each > 0)) & (
            blocks.norms(start) > 0
        )
        end = _follow_to_zeros(
            factor, pull * scales, start / scales, blocks, directions * scales, may_stop
        )
        step[columns] = np.where(end == 0, -start, end * scales - start)
    return step


def _follow_to_zeros(
    factor: Array, pull: Array, point: Array, blocks: Blocks, normals: Array, may_stop: Array
) -> Array:
    """A block's length is its product with its part of `normals`. Each departure takes a rank-one
    term off the inverse, so one factorisation serves for all."""
    move = lapack.dpotrs(factor, pull, lower=True)[0] * (point != 0)
    terms, stopped = np.empty((MOST_DEPARTURES, len(point))), np.zeros(blocks.count, bool)
    for count in range(MOST_DEPARTURES):
        lengths, changes = blocks.sum(normals * point), blocks.sum(normals * move)
        crossing = np.flatnonzero(may_stop & ~stopped & (lengths + changes < 0))
        if not len(crossing):
            point = point + move
            break
        shares = np.abs(lengths[crossing]) / np.maximum(np.abs(changes[crossing]), 1e-300)
        first, share = crossing[shares.argmin()], shares.min()
        point, move, stopped[first] = point + share * move, (1 - share) * move, True
        normal = normals * blocks.spread(np.arange(blocks.count) == first)
        column = (
            lapack.dpotrs(factor, normal, lower=True)[0] - terms[:count] @ normal @ terms[:count]
        )
        if not (size := column @ normal) > 0:
            break
        terms[count] = column / np.sqrt(size)
        move -= column * (move @ normal / size)
    stopped |= may_stop & (blocks.sum(normals * point) < 0)  # a tie can round past zero
    return np.where(blocks.spread(stopped), 0.0, point)
