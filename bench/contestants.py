"""Each library's way to solve a task, from the same matrix and with every core on offer.

Libraries are imported late, since some set OpenMP variables for the whole process.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import sparse

from bench import fitting
from bench.judge import Task
from dsal._threads import thread_count
from dsal._types import Array

Answer = tuple[Array, float]
Solve = Callable[[Task, float], Answer]
ENDLESS = 10**6


def peers(task: Task) -> dict[str, Solve]:
    """Those that can solve this task, the likely winners first."""
    squared, single, dense = task.loss == "squared", task.group_size == 1, is_dense(task)
    lasso = single and task.l1_ratio == 1
    table: list[tuple[str, Solve, bool]] = [
        ("adelie", adelie, True),
        ("adelie (path)", partial(adelie, alphas=10), True),
        ("LIBLINEAR", liblinear, lasso and not squared),
        ("celer", celer, squared or (lasso and not task.intercept)),
        ("skglm", skglm, squared or single or dense),
        ("cyanure", cyanure, single),
        ("scikit-learn", scikit_learn, single),
    ]
    return {name: solve for name, solve, able in table if able}


def dsal(task: Task, tol: float) -> Answer:
    return _answer(fitting.fit(task, tol=tol))


def adelie(task: Task, tol: float, alphas: int = 1) -> Answer:
    """Straight to alpha, or along a short path. On one thread, which is its quickest."""
    from adelie import glm, grpnet, matrix

    dtype = task.X.dtype.type
    y = task.y.astype(dtype)
    first = max(alpha_max(task), task.alpha) if alphas > 1 else task.alpha
    state = grpnet(
        np.asfortranarray(task.X) if is_dense(task) else matrix.sparse(task.X.tocsc()),
        glm.gaussian(y) if task.loss == "squared" else glm.binomial((y + 1) / 2),
        groups=task.group_starts,
        penalty=np.ones(len(task.group_starts), dtype),
        alpha=task.l1_ratio,
        lmda_path=np.geomspace(first, task.alpha, alphas + 1, dtype=dtype)[1:],
        intercept=task.intercept,
        tol=tol / 1e4,  # it bounds a squared change, so its useful range lies lower
        irls_tol=tol / 1e4,
        early_exit=False,
        progress_bar=False,
    )
    return state.betas[-1].toarray()[0], float(state.intercepts[-1])


def liblinear(task: Task, tol: float) -> Answer:
    from liblinear import liblinearutil

    flags = ["-q", "-s", 6, "-c", _cost(task), "-e", tol, "-m", thread_count(None)]
    if task.intercept:
        flags += ["-B", 1, "-R"]  # a constant column, left out of the penalty
    X, width = sparse.csr_matrix(task.X, dtype=np.float64), task.X.shape[1]
    model = liblinearutil.train(task.y, X, " ".join(map(str, flags)))
    weights = model.get_labels()[0] * np.ctypeslib.as_array(model.w, (width + task.intercept,))
    return weights[:width], float(weights[width:].sum())


def celer(task: Task, tol: float) -> Answer:
    from celer import ElasticNet, GroupLasso, LogisticRegression

    shared = {"tol": tol, "max_iter": 1000, "fit_intercept": task.intercept}
    if task.loss == "logistic":
        model = LogisticRegression(_cost(task), **shared)
    elif task.group_size > 1:
        model = GroupLasso(task.group_sizes, task.alpha, **shared)
    else:
        model = ElasticNet(task.alpha, task.l1_ratio, **shared)
    return _answer(model.fit(task.X, task.y))


def skglm(task: Task, tol: float) -> Answer:
    import skglm as library
    from skglm import datafits, penalties, solvers
    from skglm.utils.data import grp_converter

    # Its tolerance is on the gradient, whose scale is alpha.
    shared = {"tol": tol * task.alpha, "max_iter": 1000, "fit_intercept": task.intercept}
    if task.group_size > 1 and task.loss == "logistic":
        columns, starts = grp_converter(task.group_sizes, task.X.shape[1])
        model = library.GeneralizedLinearEstimator(
            datafits.LogisticGroup(starts, columns),
            penalties.WeightedGroupL2(task.alpha, np.ones(len(starts) - 1), starts, columns),
            solvers.GroupProxNewton(**shared),
        )
    elif task.group_size > 1:
        model = library.GroupLasso(task.group_sizes, task.alpha, **shared)
    elif task.loss == "logistic":
        model = library.SparseLogisticRegression(task.alpha, task.l1_ratio, **shared)
    elif task.l2:
        model = library.ElasticNet(task.alpha, task.l1_ratio, **shared)
    else:
        model = library.Lasso(task.alpha, **shared)
    return _answer(model.fit(task.X, task.y))


def cyanure(task: Task, tol: float) -> Answer:
    from cyanure import estimators

    shared = {"tol": tol, "max_iter": 10_000, "fit_intercept": task.intercept, "verbose": False}
    shared |= {"lambda_1": task.l1, "n_threads": thread_count(None)}
    squared = task.loss == "squared"
    if task.l2:
        kind = estimators.Regression if squared else estimators.LogisticRegression
        model = kind(penalty="elasticnet", lambda_2=task.l2, **shared)
    else:
        model = (estimators.Lasso if squared else estimators.L1Logistic)(**shared)
    return _answer(model.fit(task.X, task.y.astype(task.X.dtype)))


def scikit_learn(task: Task, tol: float) -> Answer:
    """SAGA for the logistic loss: its other L1 solver is LIBLINEAR, which races on its own."""
    from sklearn.linear_model import ElasticNet, LogisticRegression

    shared = {"tol": tol, "max_iter": ENDLESS, "fit_intercept": task.intercept}
    if task.loss == "squared":
        model = ElasticNet(task.alpha, l1_ratio=task.l1_ratio, **shared)
    else:
        model = LogisticRegression(C=_cost(task), l1_ratio=task.l1_ratio, solver="saga", **shared)
    return _answer(model.fit(task.X, task.y))


@lru_cache(maxsize=2)  # the warm-up's task must not push the real one out
def alpha_max(task: Task) -> float:
    """Cached, so that the race can work it out before the clock starts."""
    return task.alpha_max()


def is_dense(task: Task) -> bool:
    return not sparse.issparse(task.X)


def _cost(task: Task) -> float:
    return 1 / (task.alpha * len(task.y))


def _answer(model: Any) -> Answer:
    return np.ravel(model.coef_), float(np.sum(getattr(model, "intercept_", 0.0)))
