"""Which of the caller's columns a problem has, and in which order.

Groups are made adjacent. Columns of infinite penalty weight are left out, and so are the empty ones
of a very wide matrix, such as hashed features: nothing is then as long as its width.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dsal._types import Array, Numbers
from dsal.inputs.groups import parse_groups
from dsal.inputs.vectors import as_weights
from dsal.problem.blocks import Blocks
from dsal.problem.design import Design
from dsal.problem.ranks import Ranks

# Empty columns are sought where vectors of the full width would outweigh the matrix. That takes a
# sort and a copy, which a narrower matrix is spared.
LEAST_WIDTH, ENTRIES_FOR_A_COLUMN = 2**17, 4


@dataclass(frozen=True, eq=False)
class Columns:
    design: Design
    blocks: Blocks
    weights: Numbers  # of the blocks
    order: Array | None  # the caller's column for each; None if they are all there, as they were
    places: Array | None  # where each would stand if none were left out
    is_mostly_empty: bool = False  # a view would then pay for the width, where a copy does not


def arrange_columns(design: Design, ranks: Ranks, groups: Any, weights: Any) -> Columns:
    width, used = design.shape[1], None
    if width > LEAST_WIDTH and ENTRIES_FOR_A_COLUMN * width > sum(ranks.gather(design.entries)):
        used = ranks.union(design.used_columns())
        used = None if len(used) > 0.8 * width else used if len(used) else np.zeros(1, np.int64)
    blocks, order, kept, count = parse_groups(groups, width, used)
    places = None if kept is None else order
    unit = "feature" if groups is None else "group"
    weights = as_weights("weights", weights, count, unit, may_be_infinite=True)
    if isinstance(weights, np.ndarray) and kept is not None:
        weights = weights[kept]
    if np.isinf(weights).all():  # one empty column stands in
        indptr, first = np.zeros(design.shape[0] + 1, np.int32), np.zeros(1, np.int64)
        empty = Design((design.shape[0], 1), indptr, indptr[:0], 1.0, design.budget)
        return Columns(empty, Blocks(1), 1.0, first, first)
    if isinstance(weights, np.ndarray) and np.isinf(weights).any():
        finite = np.flatnonzero(np.isfinite(weights))
        (blocks, columns), weights = blocks.select(finite), weights[finite]
        order, places = (columns if old is None else old[columns] for old in (order, places))
    return Columns(design, blocks, weights, order, places, used is not None)
