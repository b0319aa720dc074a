"""The folds of this process's rows.

Under MPI a splitter sees the rows of all ranks, one rank after another, so that it makes the folds
that one process would. It learns only how many rows of each class and group the other ranks hold.
That takes memory for every row, so large jobs have their folds from local_folds.py if it can.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from copy import copy
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import PredefinedSplit, check_cv

from dsal._checks import check_number
from dsal._limits import MOST_FOLDS, check_limit
from dsal._types import Array
from dsal.estimators.build import Data
from dsal.estimators.cv.local_folds import local_folds
from dsal.inputs.vectors import check_length
from dsal.problem.ranks import Ranks

# Up to so many rows in all, at about 100 bytes each, even shuffled folds are those of one process.
FEW_ROWS = 100_000


def splits(
    cv: Any, X: Any, data: Data, seed: int, /, groups: Any = None, **options: Any
) -> tuple[int, Iterator[tuple[Array, Array]]]:
    """The number of folds and, for one after another, how often each row trains and tests."""
    ranks, targets, rows = data.ranks, data.targets, data.design.shape[0]
    classify = targets.classes is not None
    if groups is not None:
        groups = np.asarray(groups)
        check_length("groups", groups, rows)
    if isinstance(cv, Integral):
        check_number("cv", cv, Integral, least=2)
    elif isinstance(cv, str) or not (isinstance(cv, Iterable | None) or hasattr(cv, "split")):
        raise ValueError(f"cv must be a number of folds, a splitter or a list of splits: {cv!r}")
    if isinstance(cv, Iterable) and not hasattr(cv, "split"):
        cv = list(islice(cv, MOST_FOLDS + 1))  # it may have no end
    lists_own_rows = isinstance(cv, PredefinedSplit | Iterable)
    splitter = check_cv(cv, np.arange(2), classifier=classify)
    ranks.require_same({"cv": "a list" if lists_own_rows else type(splitter).__name__})

    y: Any = targets.y if classify else targets.y[:, 0]
    first, total = 0, rows
    if ranks.size > 1 and not lists_own_rows:
        sizes = ranks.gather(rows)
        first, total = sum(sizes[: ranks.rank]), sum(sizes)
        if len(set(ranks.gather(groups is None))) > 1:
            raise ValueError("groups must be passed to fit on every rank or on none.")
        if not isinstance(getattr(splitter, "random_state", 0), Integral):
            splitter = copy(splitter)
            splitter.random_state = seed
        if total > FEW_ROWS and (local := local_folds(splitter, y, groups, ranks, classify)):
            count, masks = _agreed(local[0], ranks), local[1]
            return count, ((train.astype(np.intp), test.astype(np.intp)) for train, test in masks)
        X, (y, groups) = np.empty((total, 0)), _stand_ins(y if classify else None, groups, ranks)
    elif not hasattr(X, "shape"):
        X = np.asarray(X)
    if classify and y.dtype.kind in "fO":  # splitters take these for numbers, not classes
        y = np.unique(y, return_inverse=True)[1]

    options |= {} if groups is None else {"groups": groups}
    count = _agreed(splitter.get_n_splits(X, y, **options), ranks)
    own = slice(first, first + rows)
    return count, (
        (_uses(train, total)[own], _uses(test, total)[own])
        for train, test in splitter.split(X, y, **options)
    )


def _agreed(folds: int, ranks: Ranks) -> int:
    check_limit("cv", int(folds), MOST_FOLDS, "folds")
    counts = ranks.gather(int(folds))
    if len(set(counts)) > 1 or not counts[0]:
        raise ValueError(f"cv must give at least one fold, and as many on every rank: {counts}")
    return counts[0]


def _uses(chosen: Any, rows: int) -> Array:
    try:
        indices = np.arange(rows)[np.asarray(chosen)] if len(chosen) else np.empty(0, np.intp)
        return np.bincount(indices, minlength=rows)
    except (IndexError, TypeError, ValueError) as error:
        raise ValueError(f"cv must give indices of the {rows} rows of X: {error}") from error


def _stand_ins(labels: Array | None, groups: Array | None, ranks: Ranks) -> list[Any]:
    """Labels and groups for all ranks' rows: true on this rank, and true in number on others."""
    columns = [column.tolist() for column in (labels, groups) if column is not None]
    own = list(zip(*columns, strict=True))
    pairs: list[Any] = []
    for rank, tally in enumerate(ranks.gather(list(Counter(own).items()))):
        if rank == ranks.rank:
            pairs += own
        else:
            for pair, count in tally:
                pairs += [pair] * count
    everywhere = (np.array([pair[k] for pair in pairs]) for k in range(len(columns)))
    return [None if column is None else next(everywhere) for column in (labels, groups)]
