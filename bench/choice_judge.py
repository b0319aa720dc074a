"""Judges a chosen alpha and its model by plain, tight fits, with none of dsal's search."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bench import contestants
from bench.contestants import Answer
from bench.judge import Task
from dsal import Lasso
from dsal._types import Array

NEIGHBOURS = 2.0 ** np.array([1, 0.5, -0.5, -1, -2])  # multiples of the chosen alpha
TIGHT = 1e-6
SMALL_REGRET, SMALL_SHARE_OF_NOISE = 1e-3, 0.25
Splits = list[tuple[Array, Array]]


class Verdict(NamedTuple):
    """All in units of the empty model's loss."""

    regret: float  # by which the best neighbour's held-out loss is lower, if it is
    noise: float  # the standard error of the held-out loss, over the folds
    gap: float  # a bound on the final model's distance from its optimum

    @property
    def faults(self) -> list[str]:
        allowed = max(SMALL_REGRET, SMALL_SHARE_OF_NOISE * self.noise)
        checks = {"a poor alpha": self.regret <= allowed, "misses tol": self.gap <= Lasso().tol}
        return [fault for fault, passed in checks.items() if not passed]


def judge(task: Task, model: Answer, splits: Splits, lowest: float = 0.0) -> Verdict:
    """The task's alpha is the choice. It is not blamed for alphas below `lowest`."""
    rivals = [alpha for alpha in task.alpha * NEIGHBOURS if alpha >= lowest]
    losses = held_out_losses(task, [task.alpha, *rivals], splits)
    means, noise = losses.mean(axis=1), losses[0].std(ddof=1) / len(splits) ** 0.5
    # Any dual point bounds the optimum, and a tight fit's is much the better one.
    tight = contestants.dsal(task, TIGHT / 100)
    floor = max(task.objective(*answer) - task.gap(*answer) for answer in (model, tight))
    figures = means[0] - means.min(), noise, task.objective(*model) - floor
    return Verdict(*(np.array(figures) / task.null_objective()).tolist())


def held_out_losses(task: Task, alphas: list[float], splits: Splits) -> Array:
    """A row for each alpha, and a column for each fold."""
    losses = np.empty((len(alphas), len(splits)))
    for column, split in zip(losses.T, splits, strict=True):
        train, test = (replace(task, X=task.X[rows], y=task.y[rows], alpha=0.0) for rows in split)
        models = (contestants.dsal(replace(train, alpha=alpha), TIGHT) for alpha in alphas)
        column[:] = [test.objective(*model) for model in models]
    return losses
