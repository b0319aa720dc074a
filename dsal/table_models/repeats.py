"""Rows that stand for several. Where most rows repeat others, each is kept once with the sum of
their weights, so the fit is quicker, and the same whether or not the caller had counted them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsal._types import Array, Numbers
from dsal.estimators.cv.counted_rows import are_counted
from dsal.estimators.cv.fold import Fold
from dsal.estimators.job import Job
from dsal.problem.design import distinct
from dsal.problem.ranks import Ranks
from dsal.tables.grid_plan import GridPlan


class Rows(NamedTuple):
    job: Job
    folds: list[Fold]
    counts: Numbers  # the draws of which each row is the mean


def repeats_of(weights: Numbers, ranks: Ranks) -> Array | None:
    """How many rows each stands for. Weights that are not whole say only which rows count."""
    are_whole = all(ranks.gather(bool(np.all(weights == np.rint(weights)))))
    if isinstance(weights, float):
        return None
    return weights if are_whole else (weights > 0) * 1.0


def merged(job: Job, folds: list[Fold], plan: GridPlan) -> Rows:
    """The job's matrix has every single factor. The plan keeps only the merged rows."""
    data, targets, rng = job.data, job.data.targets, np.random.default_rng(0)
    # Two products with random vectors, since among millions of rows one may agree by chance.
    keys = [*data.design.multiply(rng.random((data.design.shape[1], 2))).T]
    sizes = data.ranks.sum(np.array([len(distinct(keys[0])), len(keys[0])], np.float64))
    if 2 * sizes[0] <= sizes[1]:
        is_numeric = targets.classes is None
        keys.append(targets.y[:, 0] if is_numeric else np.unique(targets.y, return_inverse=True)[1])
        order = np.lexsort(keys := keys + ([] if targets.offset is None else [targets.offset]))
        is_first = np.ones(len(order), bool)
        is_first[1:] = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
        sizes[0] = data.ranks.sum(np.array([is_first.sum()], np.float64))[0]
    if 2 * sizes[0] > sizes[1]:
        return Rows(job, folds, np.maximum(targets.sample_weight, 1) if are_counted(job) else 1.0)
    starts = np.flatnonzero(is_first)

    def summed(values: Numbers) -> Array:
        return np.add.reduceat(np.broadcast_to(values, len(order))[order], starts)

    weights, repeats = summed(given := targets.sample_weight), plan.batch.repeats
    squares = summed(given**2 / (1.0 if repeats is None else np.maximum(repeats, 1)))
    plan.keep_rows(order[starts], summed(1.0 if repeats is None else repeats))
    targets = replace(
        targets.of_rows(order[starts]), sample_weight=weights, weights=summed(targets.weights)
    )
    data = replace(data, design=plan.matrix_with_words(plan.grids(plan.singles())), targets=targets)
    uses = ([summed(given * x) / weights.clip(1e-300) for x in (f.train, f.test)] for f in folds)
    folds = [Fold(data, f"fold {k + 1}", *own) for k, own in enumerate(uses)]
    return Rows(replace(job, data=data), folds, np.maximum(weights**2 / squares.clip(1e-300), 1))
