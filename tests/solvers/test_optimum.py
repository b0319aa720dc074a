"""Every threaded solver, loss and penalty against an independent solver."""

import functools
import warnings

import numpy as np
import pytest
from reference import Model, make_data
from sklearn.exceptions import ConvergenceWarning

from dsal.problem import design

SOLVERS = ["auto", "sha-dsal", "sha-dsal-naive", "prox-svrg", "prox-saga"]
WEIGHTS = np.r_[0.0, 0.0, np.linspace(0.5, 2, 38)]
PENALTIES = {
    "lasso": {},
    "no intercept": {"fit_intercept": False},
    "elastic net": {"l1_ratio": 0.5},
    "groups": {"groups": 4},
    "weighted and positive": {"weights": WEIGHTS, "positive": True},
}

pytestmark = [
    pytest.mark.parametrize("solver", SOLVERS),
    pytest.mark.parametrize("loss", ["squared", "logistic"]),
    pytest.mark.parametrize("penalty", PENALTIES),
]


@pytest.fixture(autouse=True)
def threads_for_small_problems(monkeypatch):
    monkeypatch.setattr(design, "ENTRIES_FOR_A_THREAD", 1)


@functools.cache
def solved(loss, penalty):
    X, y = make_data(loss=loss)
    model = Model(loss, 0.05 if loss == "squared" else 0.02, **PENALTIES[penalty])
    coef, intercept = model.optimum(X, y)
    return X, y, model, coef, model.objective(X, y, coef, intercept)


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_reaches_the_optimum_with_a_true_gap(solver, loss, penalty, n_jobs):
    X, y, model, coef, optimum = solved(loss, penalty)
    tol = 1e-3 if solver == "sha-dsal-naive" else 1e-10
    fit = model.estimator(solver=solver, tol=tol, n_jobs=n_jobs).fit(X, y)

    excess = model.objective(X, y, fit.coef_, fit.intercept_) - optimum
    assert -1e-13 <= excess <= fit.dual_gap_ + 1e-15
    assert fit.dual_gap_ <= tol * model.null_objective(y)
    assert np.all(fit.history_["objective"] - optimum <= fit.history_["dual_gap"] + 1e-15)
    assert fit.history_["n_active"].min() >= np.count_nonzero(coef)
    if solver != "sha-dsal-naive":
        np.testing.assert_array_equal(np.ravel(fit.coef_) != 0, coef != 0)
        np.testing.assert_allclose(np.ravel(fit.coef_), coef, atol=1e-4)


def test_a_fit_cut_short_warns_and_its_gap_still_holds(solver, loss, penalty):
    X, y, model, _, optimum = solved(loss, penalty)
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        fit = model.estimator(solver=solver, tol=0.0, max_iter=1, n_jobs=1).fit(X, y)
    assert model.objective(X, y, fit.coef_, fit.intercept_) - optimum <= fit.dual_gap_


def test_one_seed_gives_the_same_bits_on_one_thread(solver, loss, penalty):
    X, y, model, *_ = solved(loss, penalty)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        first, second = (
            model.estimator(solver=solver, n_jobs=1, random_state=7, max_iter=20).fit(X, y)
            for _ in range(2)
        )
    assert first.coef_.tobytes() == second.coef_.tobytes()
    assert (first.intercept_, first.dual_gap_) == (second.intercept_, second.dual_gap_)
