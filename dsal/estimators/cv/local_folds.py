"""A rank's part of the folds of scikit-learn's splitters, worked out from counts of rows."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn import model_selection as sk

from dsal._types import Array
from dsal.problem.ranks import Ranks

Masks = Iterator[tuple[Array, Array]]  # for each fold, the rows that train and those that test


def local_folds(
    splitter: Any, y: Array, groups: Array | None, ranks: Ranks, classify: bool
) -> tuple[int, Masks] | None:
    """The number of folds, and the folds. None if the splitter, as any subclass, must see all."""
    kind = type(splitter)
    if kind in (sk.GroupKFold, sk.GroupShuffleSplit, sk.LeaveOneGroupOut, sk.LeavePGroupsOut):
        return None if groups is None else _by_group(splitter, groups, ranks)
    if kind in (sk.KFold, sk.RepeatedKFold):
        masks = _k_folds(splitter, np.zeros(len(y), np.int8), ranks)
    elif kind in (sk.StratifiedKFold, sk.RepeatedStratifiedKFold) and classify:
        masks = _k_folds(splitter, y, ranks)
    elif kind is sk.ShuffleSplit or (kind is sk.StratifiedShuffleSplit and classify):
        masks = _drawn(splitter, len(y), ranks)
    elif kind is sk.TimeSeriesSplit:
        masks = _in_time(splitter, len(y), ranks)
    else:
        return None
    return splitter.get_n_splits(), masks


def _all_groups(groups: Array, ranks: Ranks) -> tuple[Array, Array]:
    """The groups of all ranks, sorted, and their sizes."""
    sizes: Counter[Any] = Counter()
    for names, counts in ranks.gather(np.unique(groups, return_counts=True)):
        sizes.update(dict(zip(names, counts, strict=True)))
    names = sorted(sizes)
    return np.array(names), np.array([sizes[name] for name in names])


def _k_folds(splitter: Any, labels: Array, ranks: Ranks) -> Masks:
    """Rows are lined up class by class, in order of appearance, and dealt to the folds in turn.

    Unshuffled, a class keeps the counts of that deal, but fills one fold after another.
    """
    repeats = getattr(splitter, "n_repeats", 1)
    k, shuffled = splitter.get_n_splits() // repeats, getattr(splitter, "shuffle", True)
    names, firsts, counts = np.unique(labels, return_index=True, return_counts=True)
    order = np.argsort(firsts)
    sizes: Counter[Any] = Counter()
    for rank, tally in enumerate(ranks.gather([names[order], counts[order]])):
        if rank == ranks.rank:
            earlier = sizes.copy()
        sizes.update(dict(zip(*tally, strict=True)))
    random = np.random.default_rng([splitter.random_state or 0, ranks.rank])
    for _ in range(repeats):
        fold_of, start = np.empty(len(labels), np.intp), 0
        for name, size in sizes.items():
            rows = np.flatnonzero(labels == name)
            places = earlier[name] + np.arange(len(rows))
            if shuffled:
                fold_of[rows] = random.permutation((start + places) % k)
            else:
                dealt = size // k + ((np.arange(k) - start) % k < size % k)
                fold_of[rows] = np.searchsorted(dealt.cumsum(), places, side="right")
            start += size
        yield from ((fold_of != fold, fold_of == fold) for fold in range(k))


def _by_group(splitter: Any, groups: Array, ranks: Ranks) -> tuple[int, Masks]:
    names, sizes = _all_groups(groups, ranks)
    own, ids = np.searchsorted(names, groups), np.arange(len(names))
    folds = list(splitter.split(ids, groups=ids))  # a row for each group
    if type(splitter) is sk.GroupKFold and not splitter.shuffle:  # only this one minds the sizes
        fold_of, loads = np.empty_like(ids), np.zeros(len(folds))
        for group in np.argsort(sizes, kind="stable")[::-1]:
            fold_of[group] = loads.argmin()
            loads[fold_of[group]] += sizes[group]
        folds = [(ids[fold_of != fold], ids[fold_of == fold]) for fold in range(len(folds))]
    return len(folds), ((np.isin(own, train), np.isin(own, test)) for train, test in folds)


def _drawn(splitter: Any, rows: int, ranks: Ranks) -> Masks:
    """Each row trains or tests with the chance that the splitter's sizes give it."""
    total = sum(ranks.gather(rows))
    train, test = (
        size / total if isinstance(size, int | np.integer) else size
        for size in (splitter.train_size, splitter.test_size)
    )
    if test is None:
        test = 0.1 if train is None else 1 - train
    train = 1 - test if train is None else train
    if min(train, test) <= 0 or train + test > 1 + 1e-12:
        raise ValueError(f"cv asks for sizes that {total} rows cannot give: {splitter}")
    random = np.random.default_rng([splitter.random_state, ranks.rank])
    for _ in range(splitter.n_splits):
        draws = random.random(rows)
        yield (draws >= test) & (draws < test + train), draws < test


def _in_time(splitter: Any, rows: int, ranks: Ranks) -> Masks:
    sizes = ranks.gather(rows)
    total, places = sum(sizes), sum(sizes[: ranks.rank]) + np.arange(rows)
    length = splitter.test_size or total // (splitter.n_splits + 1)
    for start in range(total - splitter.n_splits * length, total, length):
        end = start - splitter.gap
        train = (places < end) & (places >= end - (splitter.max_train_size or total))
        yield train, (places >= start) & (places < start + length)
