"""Problems with several outputs, each of which is judged as if it had been solved alone."""

from dataclasses import replace

import numpy as np
import pytest
from reference import Model, make_data, make_one_hot

import dsal
from dsal._kernels import losses
from dsal.estimators.job import start_job
from dsal.estimators.solve import PathSolver
from dsal.problem.loss import Squared

SHAPES = {
    "gram": lambda: (*make_data(300, 40), 0.02),
    "columns": lambda: (*make_data(600, 5000, 0.01), 0.004),
    "epochs": lambda: (*make_one_hot(60_000, (3, 22, 200, 2000)), 5e-5),
}
PENALTIES = {
    "lasso": lambda width: {},
    "elastic net, no intercept": lambda width: {"l1_ratio": 0.5, "fit_intercept": False},
    "groups": lambda width: {"groups": 5},
    "free and positive": lambda width: {"weights": np.r_[0, np.ones(width - 1)], "positive": True},
}


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("shape", SHAPES)
def test_each_class_meets_its_own_optimality_conditions(shape, penalty):
    X, y, alpha = SHAPES[shape]()
    labels = np.digitize(y, np.quantile(y, [0.1, 0.5]))
    model = Model("logistic", alpha, **PENALTIES[penalty](X.shape[1]))
    fit = model.estimator(tol=1e-9).fit(X, labels)
    for label, coef, intercept in zip(range(3), fit.coef_, fit.intercept_, strict=True):
        assert model.violation(X, np.where(labels == label, 1, -1), coef, intercept) < 5e-3 * alpha


@pytest.mark.parametrize("shape", SHAPES)
def test_columns_of_y_on_any_scales_each_meet_tol(shape):
    X, y, alpha = SHAPES[shape]()
    Y = np.column_stack([y, 30 * np.roll(y, 1) + 1e6, np.full(len(y), 0.1), 1e-9 * y, *[-y] * 6])
    model = Model("squared", 5 * alpha)
    fit = model.estimator(tol=1e-9).fit(X, Y)
    assert not fit.coef_[2:4].any() and fit.intercept_[2] == 0.1
    for k, column in enumerate(Y.T):
        assert model.violation(X, column, fit.coef_[k], fit.intercept_[k]) < 0.03 * model.alpha
        gap = fit.history_["dual_gap"][fit.history_["target"] == k][-1]
        assert gap <= 1e-9 * model.null_objective(column)


def test_classes_share_their_passes(monkeypatch):
    X, y = make_data(300, 400)
    shapes, evaluate = set(), losses.evaluate
    monkeypatch.setattr(losses, "evaluate", lambda *a: shapes.add(a[2].shape[1:]) or evaluate(*a))
    dsal.SparseLogisticRegression(0.01).fit(X, np.digitize(y, np.quantile(y, [0.2, 0.5, 0.8])))
    assert shapes == {(4,)}


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("dtype", [np.uint8, np.int64])
def test_outputs_with_their_own_row_weights_and_alphas(shape, loss, dtype):
    X, y, alpha = SHAPES[shape]()
    y = y if loss == "squared" else np.where(y > np.median(y), 1.0, -1.0)
    counts, alphas = np.random.default_rng(0).integers(0, 3, (len(y), 3)), alpha * np.r_[1, 2, 5]
    estimator = Model(loss, 1.0).estimator(tol=1e-9)
    with start_job(estimator._spec(), X, y) as job:
        path = PathSolver(job, [0, 0, 0], counts.T.astype(dtype, order="C"))
        assert path.solve(alphas, 1.0).converged
    for found, own, weights in zip(path.models(), alphas, counts.T, strict=True):
        coef = np.bincount(found.columns, found.values, X.shape[1])
        assert Model(loss, own).violation(X, y, coef, found.intercept, weights) < 5e-3 * own


class Unbounded(Squared):
    smoothness = np.inf


def test_an_offset_and_a_loss_without_a_bound_on_its_curvature():
    X, y = make_data(200, 150)
    offset, model = np.random.default_rng(0).normal(size=200), Model("squared", 0.05)
    estimator = model.estimator(tol=1e-9)
    with start_job(estimator._spec(), X, y) as job:
        path = PathSolver(job, [0])
        loss = Unbounded(**vars(path.problem.loss))
        path.problem = replace(path.problem, loss=loss, offset=offset)
        path.snapshot = path.problem.empty_snapshot()
        run = path.solve(0.05, 1.0)
    [found], best = path.models(), model.objective(X, y - offset, *model.optimum(X, y - offset))
    history = run.history(0)
    assert np.all(history["objective"] - best <= history["dual_gap"] + 1e-14)
    coef = np.bincount(found.columns, found.values, 150)
    assert model.violation(X, y - offset, coef, found.intercept) < 1e-6
    assert run.converged and history["n_active"].min() == 150
