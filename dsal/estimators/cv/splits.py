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
from sklearn.model_selection import KFold, PredefinedSplit, StratifiedKFold, check_cv

from dsal._checks import check_number
from dsal._limits import MOST_FOLDS, check_limit
from dsal._types import Array
from dsal._warnings import warn
from dsal.estimators.cv.auto_folds import auto_folds
from dsal.estimators.cv.counted_rows import are_counted, divided_counts
from dsal.estimators.cv.local_folds import local_folds
from dsal.estimators.cv.validation import USUAL_FOLDS
from dsal.estimators.job import Job
from dsal.inputs.frames import check_no_nulls
from dsal.inputs.vectors import check_length
from dsal.problem.ranks import Ranks

# Up to so many rows in all, at about 100 bytes each, even shuffled folds are those of one process.
FEW_ROWS = 100_000


def splits(
    job: Job, X: Any, /, groups: Any = None, **options: Any
) -> tuple[int, Iterator[tuple[Array, Array]]]:
    """The number of folds and, for one after another, how often each row trains and tests."""
    cv: Any = job.spec.cv
    ranks, targets, rows = job.data.ranks, job.data.targets, job.data.design.shape[0]
    classify = targets.classes is not None
    if groups is not None:
        check_no_nulls("groups", groups)
        groups = np.asarray(groups)
        check_length("groups", groups, rows)
    if job.spec.chooses_folds:
        ranks.require_same({"cv": cv})
        if groups is not None:
            raise ValueError('cv="auto" shuffles rows. To keep groups together, pass GroupKFold.')
        return (
            (USUAL_FOLDS, divided_counts(job, USUAL_FOLDS)) if are_counted(job) else auto_folds(job)
        )
    if isinstance(cv, Integral):
        check_number("cv", cv, Integral, least=2)
    elif isinstance(cv, str) or not (isinstance(cv, Iterable | None) or hasattr(cv, "split")):
        raise ValueError(
            f'cv must be "auto", a number of folds, a splitter or a list of splits: {cv!r}'
        )
    if isinstance(cv, Iterable) and not hasattr(cv, "split"):
        cv = list(islice(cv, MOST_FOLDS + 1))  # it may have no end
    lists_own_rows = isinstance(cv, PredefinedSplit | Iterable)
    splitter = check_cv(cv, np.arange(2), classifier=classify)
    ranks.require_same({"cv": "a list" if lists_own_rows else type(splitter).__name__})
    is_k_fold = type(splitter) in (KFold, StratifiedKFold)
    if (is_k_fold or not any(ranks.gather(groups is not None))) and are_counted(job):
        if is_k_fold:
            count = _agreed(splitter.n_splits, ranks)
            return count, divided_counts(job, count)
        warn(
            "sample_weight looks like the counts of repeated rows, which this cv cannot divide. A "
            "held-out row's twin then has another label, so alpha may come out far too large. Pass "
            'cv="auto" or a number of folds, or the rows themselves.'
        )

    y: Any = targets.y if classify else targets.y[:, 0]
    first, total = 0, rows
    if ranks.size > 1 and not lists_own_rows:
        sizes = ranks.gather(rows)
        first, total = sum(sizes[: ranks.rank]), sum(sizes)
        if len(set(ranks.gather(groups is None))) > 1:
            raise ValueError("groups must be passed to fit on every rank or on none.")
        if not isinstance(getattr(splitter, "random_state", 0), Integral):
            splitter = copy(splitter)
            splitter.random_state = job.seed
        if total > FEW_ROWS and (local := local_folds(splitter, y, groups, ranks, classify)):
            return _agreed(local[0], ranks), local[1]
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
        uses, chosen = (
            np.zeros(rows, bool),
            np.asarray(chosen) if len(chosen) else np.empty(0, np.intp),
        )
        uses[chosen] = True
        if chosen.dtype != bool and np.count_nonzero(uses) < len(chosen):
            return np.bincount(np.arange(rows)[chosen], minlength=rows)
        return uses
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
