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
    What reaches zero or a bound on the way stays there, and the others go on without it.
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
    # A zero is within a group: an empty column, or one that the penalty holds there.
    held = (start == 0) | part.bounds.are_met(start)
    matrix[held], matrix[:, held], pull[held], diagonal[held] = 0, 0, 0, 1
    if not (len(start) and diagonal.min() > 0):
        return step
    scales = 1 / np.sqrt(diagonal)
    matrix *= np.outer(scales, scales)
    diagonal += DAMPING
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if not failed:
        if on_each > 0 or part.bounds.any:  # each coefficient may stop, and not only a whole block
            blocks, directions = Blocks(len(start)), np.sign(start)
        behind, ahead = (np.abs(part.bounds.facing(way)) for way in (start, -start))
        behind[(thresholds > 0) | (on_each > 0)] = 0
        moves = blocks.largest(~held)
        least, most = (np.where(moves, blocks.largest(side), np.inf) for side in (behind, ahead))
        end, stops = _follow_to_stops(
            factor, pull * scales, start / scales, blocks, directions * scales, -least, most
        )
        stops = blocks.spread(stops)
        step[columns] = ~held * (
            np.where(np.isnan(stops), end * scales, stops * directions) - start
        )
    return step


def _follow_to_stops(
    factor: Array,
    pull: Array,
    point: Array,
    blocks: Blocks,
    normals: Array,
    least: Array,
    most: Array,
) -> tuple[Array, Array]:
    """The end, and the length at which each block stopped, or NaN.

    A block's length is its product with its part of `normals`, and stays from `least` to `most`.
    Each departure takes a rank-one term off the inverse, so one factorisation serves for all.
    """
    move = lapack.dpotrs(factor, pull, lower=True)[0] * (point != 0)
    terms, stops = np.empty((MOST_DEPARTURES, len(point))), np.full(blocks.count, np.nan)
    for count in range(MOST_DEPARTURES):
        lengths, changes = blocks.sum(normals * point), blocks.sum(normals * move)
        limits = np.minimum(np.maximum(ends := lengths + changes, least), most)
        crossing = np.flatnonzero(np.isnan(stops) & (limits != ends))
        if not len(crossing):
            point = point + move
            break
        shares = np.abs(lengths - limits)[crossing] / np.maximum(np.abs(changes[crossing]), 1e-300)
        first, share = crossing[shares.argmin()], shares.min()
        point, move, stops[first] = point + share * move, (1 - share) * move, limits[first]
        normal = normals * blocks.spread(np.arange(blocks.count) == first)
        column = (
            lapack.dpotrs(factor, normal, lower=True)[0] - terms[:count] @ normal @ terms[:count]
        )
        if not (size := column @ normal) > 0:
            break
        terms[count] = column / np.sqrt(size)
        move -= column * (move @ normal / size)
    limits = np.minimum(np.maximum(ends := blocks.sum(normals * point), least), most)
    return point, np.where(np.isnan(stops) & (limits != ends), limits, stops)  # ties can round past
