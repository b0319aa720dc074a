"""Folds by time, by group, or from files that are held out."""

from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import GroupKFold, TimeSeriesSplit

from dsal._types import Array
from dsal.problem.ranks import Ranks
from dsal.tables.statistics import quantile_cuts

TIME_FOLDS, GROUP_FOLDS = 3, 5  # by default


class Folds(NamedTuple):
    cv: Any  # of this rank's rows
    groups: Array | None
    saved: Any  # as the model's `cv`, since lists of rows would be as large as the data


def by_time(times: Array, arguments: Namespace, ranks: Ranks) -> Folds:
    """The later half of the rows in even periods, each predicted from all before it. Rows of one
    time stay together, and those without a time only train."""
    count = _count(arguments, TIME_FOLDS)
    if len(cuts := quantile_cuts(times, 2 * count, ranks)[-count:]) == 0:
        raise ValueError(f"--cv-time needs two or more times, but {arguments.cv_time!r} has fewer")
    periods = np.searchsorted(cuts, times, "right") * ~np.isnan(times)
    cv = [(periods < k, periods == k) for k in range(1, len(cuts) + 1)]
    return Folds(cv, None, TimeSeriesSplit(count))


def by_group(groups: Array, arguments: Namespace, ranks: Ranks) -> Folds:
    count = _count(arguments, GROUP_FOLDS)
    found = {x for some in ranks.gather(np.unique(groups)[:count].tolist()) for x in some}
    if len(found) < 2:
        raise ValueError(f"--cv-group needs two or more groups, but {arguments.cv_group!r} has one")
    return Folds(splitter := GroupKFold(min(count, len(found))), groups, splitter)


def from_files(is_held_out: Array, ranks: Ranks) -> Folds:
    if not any(ranks.gather(bool(is_held_out.any()))):
        raise ValueError("the files of --validation have no row with a target")
    if all(ranks.gather(bool(is_held_out.all()))):
        raise ValueError("only the files of --validation have rows with a target")
    return Folds([(~is_held_out, is_held_out)], None, "auto")


def _count(arguments: Namespace, default: int) -> int:
    return default if arguments.cv in (None, "auto") else arguments.cv
