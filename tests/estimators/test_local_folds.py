"""The folds of many rows on several ranks take no memory for the rows of another."""

import tracemalloc
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
from mpi_jobs import Job
from sklearn import model_selection as sk

from dsal.distributed.ranks import connect
from dsal.estimators.cv import splits

job = Job(__file__, ranks=3)

LABELS = np.random.default_rng(0).choice(["c", "a", "b"], 403, p=[0.2, 0.7, 0.1])
GROUPS = np.random.default_rng(1).permutation(np.repeat(np.arange(7), [3, 10, 30, 50, 70, 90, 150]))
SHARDS = slice(0, 4), slice(4, 4), slice(4, None)
EXACT = [
    sk.KFold(4),
    sk.StratifiedKFold(5),
    sk.TimeSeriesSplit(3),
    sk.TimeSeriesSplit(3, gap=2, max_train_size=50, test_size=30),
    sk.GroupKFold(3),
    sk.GroupKFold(3, shuffle=True, random_state=0),
    sk.GroupShuffleSplit(2, random_state=0),
    sk.LeaveOneGroupOut(),
    sk.LeavePGroupsOut(2),
]


def folds_of(cv, y, groups=None):
    with connect() as ranks, patch.object(splits, "FEW_ROWS", 0):
        targets, X = SimpleNamespace(y=y, classes=[]), np.empty((len(y), 0))
        targets.sample_weight = 1.0
        data = SimpleNamespace(ranks=ranks, targets=targets, design=X)
        spec = SimpleNamespace(cv=cv, chooses_folds=False)
        count, folds = splits.splits(SimpleNamespace(spec=spec, data=data, seed=0), X, groups)
        return np.array(list(folds), int).reshape(count, 2, len(y))


def own_folds(comm, cv):
    return folds_of(cv, LABELS[SHARDS[comm.rank]], GROUPS[SHARDS[comm.rank]])


def all_folds(cv):
    return np.concatenate(job.results(own_folds, cv), axis=2)


@pytest.mark.parametrize("cv", EXACT, ids=str)
def test_they_are_the_folds_of_one_process(cv):
    expected = cv.split(LABELS, LABELS, GROUPS if "Group" in str(cv) else None)
    for found, fold in zip(all_folds(cv), expected, strict=True):
        assert [np.flatnonzero(uses).tolist() for uses in found] == [sorted(f) for f in fold]


def test_shuffled_folds_are_balanced_and_differ_between_repeats():
    train, test = all_folds(sk.RepeatedStratifiedKFold(n_splits=4, n_repeats=2)).swapaxes(0, 1)
    assert (train + test == 1).all() and (test.sum(axis=0) == 2).all()
    assert all(np.ptp(test[:, name == LABELS].sum(axis=1)) <= 1 for name in "abc")
    assert (test[0] != test[4]).any()


def test_drawn_folds_have_about_the_sizes_asked_for():
    folds = all_folds(sk.ShuffleSplit(20, train_size=0.5, test_size=100))
    assert folds.sum(axis=1).max() == 1
    np.testing.assert_allclose(folds.mean(axis=(0, 2)), [0.5, 0.25], atol=0.03)


def peak(comm):
    y = np.arange(500_000 if comm.rank == 1 else 100) % 2
    tracemalloc.start()
    folds_of(3, y)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def test_a_small_rank_stays_small_beside_a_large_one():
    assert job.results(peak)[0] < 400_000
