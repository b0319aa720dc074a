"""dsal on a task."""

import time
import warnings
from typing import Any

from sklearn.exceptions import ConvergenceWarning

from bench.judge import Task
from dsal import ElasticNet, GroupLasso, SparseLogisticRegression

BASELINES = ["sha-dsal-naive", "prox-svrg", "prox-saga"]


def fit(task: Task, **settings: Any) -> Any:
    settings |= {"alpha": task.alpha, "fit_intercept": task.intercept}
    groups = task.group_sizes if task.group_size > 1 else None
    if task.loss == "logistic":
        model: Any = SparseLogisticRegression(l1_ratio=task.l1_ratio, groups=groups, **settings)
    elif groups:
        model = GroupLasso(groups, **settings)
    else:
        model = ElasticNet(l1_ratio=task.l1_ratio, **settings)
    return model.fit(task.X, task.y)


def bounded_fit(task: Task, max_iter: int, **settings: Any) -> Any:
    """A fit that is expected to run out of iterations."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return fit(task, max_iter=max_iter, **settings)


def best_seconds(repeats: int, function: Any, *arguments: Any, **settings: Any) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function(*arguments, **settings)
        times.append(time.perf_counter() - start)
    return min(times)
