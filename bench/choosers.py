"""Each Python library's way to choose alpha by cross-validation, at its default tolerance.

A task's alpha is the last of the grid. Libraries are imported late, as in contestants.py.
"""

from functools import cache

import numpy as np

from bench.contestants import alpha_max, is_dense
from bench.judge import Task
from dsal import LassoCV, SparseLogisticRegressionCV
from dsal._threads import thread_count
from dsal._types import Array

FOLDS, ALPHAS = 5, 100


def fold_numbers(rows: int) -> Array:
    return np.random.default_rng(0).permutation(np.arange(rows) % FOLDS)


@cache
def splits(rows: int) -> list[tuple[Array, Array]]:
    """Cached, so that the race can work them out before the clock starts."""
    held_out = fold_numbers(rows) == np.arange(FOLDS)[:, None]
    return [(np.flatnonzero(~mask), np.flatnonzero(mask)) for mask in held_out]


def grid(task: Task) -> Array:
    return np.geomspace(alpha_max(task), task.alpha, ALPHAS)


def dsal(task: Task, search: bool) -> tuple[float, Array, float]:
    """The chosen alpha, and the final model."""
    kind = LassoCV if task.loss == "squared" else SparseLogisticRegressionCV
    model = kind(alphas="auto" if search else grid(task), cv=splits(len(task.y)))
    model.fit(task.X, task.y)
    return model.alpha_, np.ravel(model.coef_), float(np.sum(model.intercept_))


def adelie(task: Task) -> None:
    """One path on one thread: see `adelie_paths`."""
    from adelie import glm, grpnet, matrix

    grpnet(
        task.X if is_dense(task) else matrix.sparse(task.X),
        glm.gaussian(task.y) if task.loss == "squared" else glm.binomial((task.y + 1) / 2),
        lmda_path=grid(task),
        early_exit=False,
        progress_bar=False,
    )


def adelie_paths() -> float:
    """The paths that a core would walk, were the folds and the final fit shared out perfectly.

    Together they visit each row FOLDS times.
    """
    return FOLDS / min(FOLDS, thread_count(None))


def scikit_learn(task: Task) -> None:
    from sklearn import linear_model

    settings = {"alphas": grid(task), "cv": splits(len(task.y)), "n_jobs": thread_count(None)}
    linear_model.LassoCV(**settings).fit(task.X, task.y)
