"""The lasso baselines that screen once, against an independent solver."""

import numpy as np
import pytest
from reference import Model, make_data

import dsal
from dsal.problem import design

WEIGHTS = np.r_[0.0, 0.0, np.linspace(0.5, 2, 38)]
MODELS = {
    "lasso": Model("squared", 0.05),
    "large alpha": Model("squared", 0.6),
    "no intercept": Model("squared", 0.05, fit_intercept=False),
    "weighted and positive": Model("squared", 0.05, weights=WEIGHTS, positive=True),
}
each_solver = pytest.mark.parametrize("solver", ["pe-safe-agcd", "pe-strong-agcd"])


@pytest.mark.parametrize("kind", [dsal.solvers.PESafeAGCD, dsal.solvers.PEStrongAGCD])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("dense", "n_jobs"), [(False, 1), (False, 3), (True, 3)])
def test_reaches_the_optimum_with_a_true_gap(kind, name, dense, n_jobs, monkeypatch):
    monkeypatch.setattr(design, "ENTRIES_FOR_A_THREAD", 1)
    (X, y), model = make_data(), MODELS[name]
    counts = np.arange(len(y)) % 3
    fit = model.estimator(solver=kind(group_size=2), tol=1e-10, n_jobs=n_jobs)
    fit.fit(X.toarray() if dense else X, y, sample_weight=counts)
    X, y = X[np.repeat(np.arange(len(y)), counts)], np.repeat(y, counts)
    optimum = model.objective(X, y, *model.optimum(X, y))
    excess = model.objective(X, y, fit.coef_, fit.intercept_) - optimum
    assert excess - 1e-14 <= fit.dual_gap_ <= 1e-10 * model.null_objective(y)
    assert np.all(fit.history_["objective"] - optimum <= fit.history_["dual_gap"] + 1e-14)


@each_solver
def test_screens_near_the_largest_alpha(solver):
    X, y = make_data()
    largest = np.abs(X.T @ (y - y.mean())).max() / len(y)
    fit = dsal.Lasso(0.9 * largest, solver=solver).fit(X, y)
    assert 0 < np.count_nonzero(fit.coef_) <= fit.history_["n_active"][-1] < 10


def test_a_column_that_the_strong_rule_drops_wrongly_comes_back():
    X, y = np.array([[1.0, 0.0], [1.0, 9.0]]), np.array([1.0, 0.0])
    model = Model("squared", 0.3, fit_intercept=False)
    fit = model.estimator(solver="pe-strong-agcd", tol=1e-12).fit(X, y)
    assert fit.history_["n_active"][1:].min() == 1
    assert fit.coef_[1] < 0
    np.testing.assert_allclose(fit.coef_, model.optimum(X, y)[0], atol=1e-5)


@each_solver
def test_cross_validation_agrees_with_auto(solver):
    options = {"alphas": [0.5, 0.3, 0.1, 0.03], "cv": 2, "tol": 1e-10}
    own, auto = (dsal.LassoCV(solver=s, **options).fit(*make_data()) for s in (solver, "auto"))
    np.testing.assert_allclose(own.coef_, auto.coef_, atol=1e-4)


@each_solver
@pytest.mark.parametrize(
    ("model", "named"),
    [
        (Model("logistic", 0.1), "logistic loss"),
        (Model("squared", 0.1, l1_ratio=0.5), "l1_ratio"),
        (Model("squared", 0.1, groups=4), "groups"),
    ],
)
def test_refuses_other_models(solver, model, named):
    with pytest.raises(ValueError, match=f"only the lasso.*{named}"):
        model.estimator(solver=solver).fit(*make_data(loss=model.loss))
