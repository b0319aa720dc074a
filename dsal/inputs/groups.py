"""The three ways to spell `groups`."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from dsal._checks import check_number
from dsal._limits import MOST_COLUMNS, check_limit
from dsal._types import Array
from dsal.inputs.frames import check_no_nulls
from dsal.problem.blocks import Blocks

FORMS = "groups must be a block size, a list of sizes or a list of lists of column indices"


class Grouping(NamedTuple):
    blocks: Blocks
    order: Array | None  # the columns that the blocks hold; None if all, as they stand
    kept: Array | None  # the groups that the blocks are; None if all
    n_groups: int  # of the caller's groups


def parse_groups(groups: Any, width: int, used: Array | None = None) -> Grouping:
    """Given the `used` columns, it leaves out the others, unless `groups` lists them all."""
    if groups is None or isinstance(groups, Integral):
        check_number("groups", groups, Integral, above=0, optional=True)
        count, rest = divmod(width, size := int(groups or 1))
        if rest:
            raise ValueError(f"groups={groups} does not divide the {width} feature(s) of X.")
        if used is not None:
            return _of_used(used, used // size, count)
        blocks = Blocks(width) if size == 1 else Blocks.of_sizes(np.full(count, size))
        return Grouping(blocks, None, None, count)
    if isinstance(groups, str) or not isinstance(groups, Iterable):
        raise ValueError(f"{FORMS}, not {groups!r}.")
    check_no_nulls("groups", groups)
    groups = list(groups)
    if all(issubclass(kind, Integral) for kind in set(map(type, groups))):
        check_limit("groups", sum(abs(int(size)) for size in groups), MOST_COLUMNS, "columns")
        sizes = np.array(groups, np.int64)
        if sizes.sum() != width or sizes.min() < 1:
            raise ValueError(
                f"The sizes in groups must be positive and sum to the {width} features of X, "
                f"but they sum to {sizes.sum()} and the least is {sizes.min(initial=width)}."
            )
        if used is not None:
            return _of_used(used, np.searchsorted(np.cumsum(sizes), used, "right"), len(sizes))
        return Grouping(Blocks.of_sizes(sizes), None, None, len(sizes))
    members = [np.asarray(group) for group in groups]
    if any(group.ndim != 1 or group.dtype.kind not in "iu" or not group.size for group in members):
        raise ValueError(f"{FORMS}, none of them empty.")
    order = np.concatenate(members, dtype=np.int64, casting="unsafe")
    _check_partition(order, width)
    blocks = Blocks.of_sizes(np.array([len(group) for group in members]))
    is_sorted = np.array_equal(order, np.arange(width))
    return Grouping(blocks, None if is_sorted else order, None, len(members))


def _of_used(used: Array, group_of_each: Array, count: int) -> Grouping:
    kept, sizes = np.unique(group_of_each, return_counts=True)
    return Grouping(Blocks.of_sizes(sizes), used, kept, count)


def _check_partition(order: Array, width: int) -> None:
    outside = order[(order < 0) | (order >= width)]
    if len(outside):
        raise ValueError(f"groups names column {outside[0]}, but X has {width} features.")
    uses = np.bincount(order.clip(max=len(order) + 1), minlength=min(width, len(order) + 1))
    uses = uses[: len(order) + 1]  # one of so many is missing if the width is far larger
    if uses.max() > 1:
        raise ValueError(f"groups overlap: column {uses.argmax()} is listed {uses.max()} times.")
    if uses.min() == 0:
        raise ValueError(f"groups must cover every column, but column {uses.argmin()} is in none.")
