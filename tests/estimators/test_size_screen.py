"""Columns that are left out for their size must be zero at the optimum of the whole problem."""

import numpy as np
import pytest
from reference import Model
from scipy import sparse
from sklearn.model_selection import KFold

import dsal
from dsal.estimators import size_screen
from dsal.estimators.size_screen import SizeScreen
from dsal.solvers.run import Run

ROWS, WIDTH = 200, 3000


def make_words(values):
    """A few columns are common and most are rare. Outliers make some rare ones enter."""
    rng = np.random.default_rng(0)
    words = (WIDTH * rng.random((ROWS, 12)) ** 5).astype(int)
    X = sparse.csr_matrix((np.ones(words.size), (np.arange(words.size) // 12, words.ravel())))
    X.resize(ROWS, WIDTH)
    X.data = np.ones(X.nnz) if values == "ones" else rng.normal(0.5, 1, X.nnz)
    return X, X[:, :8] @ rng.standard_normal((8, 6)) + 0.3 * rng.standard_t(2, (ROWS, 6))


@pytest.fixture(autouse=True)
def some_columns_are_left_out(monkeypatch):
    widths, make = [], SizeScreen.problem

    def spy(screen):
        widths.append((problem := make(screen)).width)
        return problem

    monkeypatch.setattr(SizeScreen, "problem", spy)
    yield
    assert widths and widths[0] < WIDTH / 2


@pytest.mark.parametrize("values", ["ones", "normal"])
@pytest.mark.parametrize("alpha", [0.05, 0.004])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"l1_ratio": 0.3},
        {"groups": 3},
        {"positive": True, "fit_intercept": False},
        {"weights": np.where(np.arange(WIDTH) % 500 == 499, 0, 1 / (1 + np.arange(WIDTH) % 4))},
    ],
    ids=lambda options: "+".join(options),
)
def test_every_column_of_y_is_optimal_on_all_columns(values, alpha, options):
    (X, Y), weights = make_words(values), np.arange(ROWS) % 5
    judge = Model("squared", alpha, **options)
    model = judge.estimator(tol=1e-10).fit(X, Y, weights)
    for y, coef, intercept in zip(Y.T, model.coef_, model.intercept_, strict=True):
        assert judge.violation(X, y, coef, intercept, weights) < 1e-5


@pytest.mark.parametrize("values", ["ones", "normal"])
def test_every_class_is_optimal_on_all_columns_along_a_path(values):
    X, Y = make_words(values)
    labels = Y.argmax(axis=1)
    path = dsal.logistic_path(X, labels, n_alphas=5, eps=0.02, fit_intercept=True, tol=1e-10)
    signs = np.where(labels[:, None] == np.arange(6), 1.0, -1.0)
    assert path.alphas[0] == pytest.approx(abs(X.T @ (signs - signs.mean(axis=0))).max() / 2 / ROWS)
    for y, coefs, intercepts in zip(signs.T, path.coefs, path.intercepts, strict=True):
        for alpha, coef, intercept in zip(path.alphas, coefs.T, intercepts, strict=True):
            assert Model("logistic", alpha).violation(X, y, coef, intercept) < 1e-5


def test_folds_score_as_fits_of_their_own_rows_do():
    X, Y = make_words("normal")
    y, cv = Y[:, 0], KFold(4)
    model = dsal.ElasticNetCV(alphas="auto", cv=cv, tol=1e-10).fit(X, y)
    for errors, (train, test) in zip(model.mse_path_.T, cv.split(X), strict=True):
        fits = [dsal.ElasticNet(a, tol=1e-10).fit(X[train], y[train]) for a in model.alphas_]
        expected = [np.mean((fit.predict(X[test]) - y[test]) ** 2) for fit in fits]
        np.testing.assert_allclose(errors, expected, rtol=1e-3)


def test_steps_before_more_columns_were_taken_in_still_count(monkeypatch):
    (X, Y), steps, go_on = make_words("normal"), [], Run.go_on_with_more_columns
    monkeypatch.setattr(Run, "go_on_with_more_columns", lambda run: steps.append(run) or go_on(run))
    monkeypatch.setattr(size_screen, "MARGIN", 1.0)
    X = sparse.hstack([np.ones((ROWS, 1)), X[:, 1:]], "csr")
    Y = np.ones((ROWS, 6)) - 2 * (np.arange(ROWS)[:, None] < np.arange(1, 7))  # residuals grow
    model = dsal.Lasso(0.02, fit_intercept=False).fit(X, Y)
    assert steps
    assert model.history_["objective"][0] == pytest.approx(0.5)
    assert model.history_["iteration"].max() == model.n_iter_
