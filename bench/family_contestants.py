"""Each library's way to solve a FamilyTask. As in bench.contestants, they are imported late."""

from functools import partial
from typing import Any

import numpy as np

from bench import glmnet
from bench.contestants import Answer, alpha_max, is_dense
from bench.family_judge import POWERS, FamilyTask

PATH_LENGTH = 10
GLUM_WIDEST = 10_000  # it holds a dense Hessian of all columns
GLMNET_FAMILIES = {
    "poisson": "poisson",
    "gamma": "gamma",
    "multinomial": "multinomial",
    "multitask": "mgaussian",
}


def peers(task: FamilyTask) -> dict[str, Any]:
    """Those that can solve this task, the likely winners first."""
    in_adelie = task.loss in ("poisson", "multitask")  # its multinomial penalty is the grouped one
    table = [
        ("glum", glum, task.loss in POWERS and task.X.shape[1] <= GLUM_WIDEST),
        ("adelie (path)", partial(adelie, alphas=PATH_LENGTH), in_adelie),
        ("adelie", adelie, in_adelie),
        ("skglm", skglm, task.loss not in ("tweedie", "multinomial")),
        ("glmnet", Glmnet, task.loss in GLMNET_FAMILIES and glmnet.is_installed()),
    ]
    return {name: solve for name, solve, able in table if able}


def dsal(task: FamilyTask, tol: float) -> Answer:
    import dsal as library

    if task.loss == "multinomial":
        model = library.SparseLogisticRegression(task.alpha, multi_class="multinomial", tol=tol)
        return _answer(model.fit(task.X, task.y.argmax(axis=1)))
    if task.loss == "multitask":
        model = library.MultiTaskLasso(task.alpha, tol=tol)
    else:
        shape = {"power": POWERS["tweedie"], "delta": task.delta}
        model = library.SparseGLM(task.loss, task.alpha, tol=tol, **shape)
    return _answer(model.fit(task.X, task.y))


class Glmnet:
    """In place of a stopwatch.Runner, since R keeps the time. Along a short path, as it advises."""

    def __init__(self, task: FamilyTask) -> None:
        self.task = task

    def run(self, tol: float, limit: float) -> tuple[float, Answer] | None:
        task, alphas = self.task, _path(self.task, PATH_LENGTH)
        return glmnet.fit(task.X, task.y, GLMNET_FAMILIES[task.loss], alphas, tol / 1e4, limit)

    def close(self) -> None:
        """Each run has ended its own R."""


def adelie(task: FamilyTask, tol: float, alphas: int = 1) -> Answer:
    from adelie import glm, grpnet, matrix

    width, outputs = task.X.shape[1], task.y[0].size
    state = grpnet(
        np.asfortranarray(task.X) if is_dense(task) else matrix.sparse(task.X.tocsc()),
        glm.poisson(task.y) if task.loss == "poisson" else glm.multigaussian(task.y),
        groups=np.arange(width),
        penalty=np.ones(width),
        lmda_path=_path(task, alphas) / outputs,  # its loss is a mean over the tasks too
        tol=tol / 1e4,
        irls_tol=tol / 1e4,
        early_exit=False,
        progress_bar=False,
    )
    return state.betas[-1].toarray().reshape(width, *task.y.shape[1:]), state.intercepts[-1]


def glum(task: FamilyTask, tol: float) -> Answer:
    from glum import GeneralizedLinearRegressor

    model = GeneralizedLinearRegressor(
        alpha=task.alpha,
        l1_ratio=1,
        family=f"tweedie ({POWERS['tweedie']})" if task.loss == "tweedie" else task.loss,
        link="log",
        gradient_tol=100 * tol * task.alpha,  # it bounds a sum over the columns
        max_iter=1000,
    )
    return _answer(model.fit(task.X, task.y))


def skglm(task: FamilyTask, tol: float) -> Answer:
    import skglm as library
    from skglm import datafits, penalties, solvers

    stopping = {"tol": tol * task.alpha, "max_iter": 1000}
    if task.loss == "multitask":
        return _answer(library.MultiTaskLasso(task.alpha, **stopping).fit(task.X, task.y))
    if task.loss == "huber":
        datafit, solver = datafits.Huber(task.delta), solvers.AndersonCD(**stopping)
    else:
        datafit = datafits.Poisson() if task.loss == "poisson" else datafits.Gamma()
        solver = solvers.ProxNewton(**stopping)
    model = library.GeneralizedLinearEstimator(datafit, penalties.L1(task.alpha), solver)
    return _answer(model.fit(task.X, task.y))


def _path(task: FamilyTask, length: int) -> Any:
    return np.geomspace(max(alpha_max(task), task.alpha), task.alpha, length + 1)[1:]


def _answer(model: Any) -> Answer:
    return model.coef_.T, model.intercept_
