"""Folds in the order of X, where the ranks cannot make them.

To ranks, a splitter divides the rows of one rank after another, and a list names a rank's own rows.
So the client turns what would be misread into such lists.
"""

from collections.abc import Iterable
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np
from sklearn import model_selection as sk
from sklearn.base import is_classifier

from dsal._checks import check_number
from dsal._limits import MOST_FOLDS, check_limit
from dsal._types import Array
from dsal.dask.shards import Shards

BY_GROUP_ALONE = sk.GroupKFold, sk.GroupShuffleSplit, sk.LeaveOneGroupOut, sk.LeavePGroupsOut
BY_PLACE_ALONE = sk.KFold, sk.RepeatedKFold, sk.ShuffleSplit, sk.TimeSeriesSplit, sk.PredefinedSplit

Splits = list[tuple[Array, Array]]


def splits_by_rank(model: Any, shards: Shards) -> list[Splits] | None:
    """For each rank and fold, its packed rows that train and test. None if ranks need no help."""
    cv = getattr(model, "cv", "auto")
    if isinstance(cv, str):
        return None
    if isinstance(cv, Iterable) and not hasattr(cv, "split"):
        splits = cv
    elif isinstance(cv, sk.PredefinedSplit) or not (
        shards.are_in_order or type(cv) in BY_GROUP_ALONE
    ):
        splits = _split(cv, is_classifier(model), shards)
    else:
        return None
    places = [shards.places(address) for address in shards.addresses]
    by_rank: list[Splits] = [[] for _ in places]
    for split in islice(splits, MOST_FOLDS + 1):  # it may have no end
        train, test = (_uses(chosen, shards.rows) for chosen in split)
        for own, rows in zip(by_rank, places, strict=True):
            own.append((_packed(train[rows]), _packed(test[rows])))
    check_limit("cv", len(by_rank[0]), MOST_FOLDS, "folds")
    return by_rank


def unpacked(splits: Splits, rows: int) -> Splits:
    def chosen(packed: Array) -> Array:
        return np.unpackbits(packed, count=rows).view(bool) if packed.dtype == np.uint8 else packed

    return [(chosen(train), chosen(test)) for train, test in splits]


def _split(cv: Any, classify: bool, shards: Shards) -> Iterable[Any]:
    if isinstance(cv, Integral):
        check_number("cv", cv, Integral, least=2)
    splitter = sk.check_cv(cv, np.arange(2), classifier=classify)
    if isinstance(cv, sk.PredefinedSplit) and len(cv.test_fold) != shards.rows:
        raise ValueError(f"cv has {len(cv.test_fold):,} rows where X has {shards.rows:,}.")
    y = None if type(splitter) in BY_PLACE_ALONE else shards.whole("y")
    if y is not None and classify and y.dtype.kind in "fO":  # or they would pass for numbers
        y = np.unique(y, return_inverse=True)[1]
    return splitter.split(np.empty((shards.rows, 0)), y, shards.whole("groups"))


def _uses(chosen: Any, rows: int) -> Array:
    try:
        return np.bincount(np.arange(rows)[np.asarray(chosen) if len(chosen) else []], None, rows)
    except (IndexError, TypeError, ValueError) as error:
        raise ValueError(f"cv must give indices of the {rows} rows of X: {error}") from error


def _packed(uses: Array) -> Array:
    """A bit for each row, or indices if some repeat."""
    return np.packbits(uses) if uses.max() <= 1 else np.repeat(np.arange(len(uses)), uses)
