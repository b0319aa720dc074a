"""The three ways to spell `groups`."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from dsal._checks import check_number
from dsal._limits import MOST_COLUMNS, check_limit
from dsal._types import Array
from dsal.problem.blocks import Blocks

FORMS = "groups must be a block size, a list of sizes or a list of lists of column indices"


def parse_groups(groups: Any, width: int) -> tuple[Blocks, Array | None]:
    """The blocks, and the order of the columns that makes them adjacent (None if they are)."""
    if groups is None:
        return Blocks(width), None
    if isinstance(groups, Integral):
        check_number("groups", groups, Integral, above=0)
        if width % int(groups):
            raise ValueError(f"groups={groups} does not divide the {width} feature(s) of X.")
        return Blocks.of_sizes(np.full(width // int(groups), groups)), None
    if isinstance(groups, str) or not isinstance(groups, Iterable):
        raise ValueError(f"{FORMS}, not {groups!r}.")
    groups = list(groups)
    if all(issubclass(kind, Integral) for kind in set(map(type, groups))):
        check_limit("groups", sum(abs(int(size)) for size in groups), MOST_COLUMNS, "columns")
        sizes = np.array(groups, np.int64)
        if sizes.sum() != width or sizes.min() < 1:
            raise ValueError(
                f"The sizes in groups must be positive and sum to the {width} features of X, "
                f"but they sum to {sizes.sum()} and the least is {sizes.min(initial=width)}."
            )
        return Blocks.of_sizes(sizes), None
    members = [np.asarray(group) for group in groups]
    if any(group.ndim != 1 or group.dtype.kind not in "iu" or not group.size for group in members):
        raise ValueError(f"{FORMS}, none of them empty.")
    order = np.concatenate(members, dtype=np.int64, casting="unsafe")
    _check_partition(order, width)
    blocks = Blocks.of_sizes(np.array([len(group) for group in members]))
    return blocks, None if np.array_equal(order, np.arange(width)) else order


def _check_partition(order: Array, width: int) -> None:
    outside = order[(order < 0) | (order >= width)]
    if len(outside):
        raise ValueError(f"groups names column {outside[0]}, but X has {width} features.")
    uses = np.bincount(order, minlength=width)
    if uses.max() > 1:
        raise ValueError(f"groups overlap: column {uses.argmax()} is listed {uses.max()} times.")
    if uses.min() == 0:
        raise ValueError(f"groups must cover every column, but column {uses.argmin()} is in none.")
