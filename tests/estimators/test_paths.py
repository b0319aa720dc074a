"""Paths against scikit-learn's, and point by point against an independent solver."""

import pickle

import numpy as np
import pytest
from reference import Model, make_data, make_one_hot
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning

import dsal
from dsal.problem import design

WEIGHTS = np.r_[0.0, 0.0, np.linspace(0.5, 2, 38)]
OPTIONS = {
    "plain": {},
    "elastic net": {"l1_ratio": 0.4},
    "groups": {"groups": 4},
    "weighted and positive": {"weights": WEIGHTS, "positive": True},
    "weighted elastic net": {"weights": WEIGHTS, "l1_ratio": 0.5},
    "no intercept": {"fit_intercept": False},
}


def path_of(loss, X, y, **options):
    options = {"l1_ratio": 1.0, "fit_intercept": True} | options
    return (dsal.enet_path if loss == "squared" else dsal.logistic_path)(X, y, **options)


@pytest.mark.parametrize("name", ["lasso_path", "enet_path"])
@pytest.mark.parametrize("positive", [False, True])
def test_arguments_and_results_are_those_of_scikit_learn(name, positive):
    X, y = make_data()
    options = {"tol": 1e-12, "return_n_iter": True, "positive": positive}
    alphas, coefs, gaps, n_iters = getattr(dsal, name)(X, y, **options)
    expected = getattr(linear_model, name)(X.toarray(), y, alphas=alphas, **options)
    np.testing.assert_allclose(coefs, expected[1], atol=1e-5)
    assert len(alphas) == len(gaps) == len(n_iters) == 100
    if not positive:
        np.testing.assert_allclose(alphas, getattr(linear_model, name)(X.toarray(), y)[0])


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
def test_every_point_is_certified(loss, options):
    X, y = make_data(loss=loss)
    path = path_of(loss, X, y, n_alphas=6, eps=0.02, tol=1e-6, **options)
    for alpha, coef, intercept, gap in zip(
        path.alphas, path.coefs.T, path.intercepts, path.dual_gaps, strict=True
    ):
        model = Model(loss, alpha, **options)
        excess = model.objective(X, y, coef, intercept) - model.objective(
            X, y, *model.optimum(X, y)
        )
        assert excess <= gap + 1e-14
        assert gap <= 1e-6 * model.null_objective(y)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
def test_the_grid_starts_at_alpha_max_where_the_first_feature_enters(loss, options):
    X, y = make_data(loss=loss)
    top = dsal.alpha_max(X, y, loss, **options)
    assert path_of(loss, X, y, n_alphas=1, **options).alphas == pytest.approx([top])
    penalised = np.broadcast_to(options.get("weights", 1), 40) > 0
    above, below = (Model(loss, top * f, **options).optimum(X, y)[0] for f in (1.0001, 0.9999))
    assert not above[penalised].any()
    assert below[penalised].any()


@pytest.mark.parametrize("solver", ["sha-dsal", "prox-svrg", "prox-saga"])
def test_any_solver_walks_a_path(solver):
    X, y = make_data()
    ours, expected = (
        dsal.lasso_path(X, y, n_alphas=4, eps=0.05, tol=1e-10, solver=name).coefs
        for name in (solver, "auto")
    )
    np.testing.assert_allclose(ours, expected, atol=1e-4)


def test_each_point_starts_from_the_last():
    X, y = make_data(loss="logistic")
    path = dsal.logistic_path(X, y, alphas=[0.01, 0.01], tol=1e-8)
    assert path.n_iters[0] > 0 == path.n_iters[1]
    again = dsal.logistic_path(X, y, alphas=[0.01], tol=1e-8, coef_init=path.coefs[:, 0])
    assert again.n_iters == [0]


def test_alphas_are_sorted_counted_and_left_unchanged():
    X, y = make_data()
    alphas = np.array([0.1, 0.0, 1.0])
    path = dsal.lasso_path(X, y, alphas=alphas, tol=1e-10)
    assert (path.alphas.tolist(), alphas.tolist()) == ([1.0, 0.1, 0.0], [0.1, 0.0, 1.0])
    np.testing.assert_allclose(path.coefs[:, 2], np.linalg.lstsq(X.toarray(), y, -1)[0], atol=1e-7)
    assert np.isnan(path.dual_gaps).tolist() == [False, False, True]
    assert len(dsal.lasso_path(X, y, alphas=3).alphas) == 3


def test_sparse_output_and_pickles_hold_the_same_path():
    X, y = make_data()
    dense = dsal.lasso_path(X, y, n_alphas=5, fit_intercept=True)
    path = dsal.lasso_path(X, y, n_alphas=5, fit_intercept=True, sparse_output=True)
    path = pickle.loads(pickle.dumps(path))
    assert path[1].nnz == np.count_nonzero(dense.coefs)
    np.testing.assert_array_equal(path.coefs.toarray(), dense.coefs)
    np.testing.assert_array_equal(path.intercepts, dense.intercepts)


def test_three_classes_give_a_path_each():
    X, y = make_data()
    labels = np.array(["low", "mid", "high"])[np.digitize(y, np.quantile(y, [0.3, 0.6]))]
    path = dsal.logistic_path(X, labels, n_alphas=3, eps=0.1, fit_intercept=True, tol=1e-10)
    model = dsal.SparseLogisticRegression(path.alphas[-1], tol=1e-10).fit(X, labels)
    assert path.coefs.shape == (3, 40, 3) and not path.coefs[..., 0].any()
    assert path.classes.tolist() == ["high", "low", "mid"]
    np.testing.assert_allclose(path.coefs[..., -1], model.coef_, atol=1e-4)
    np.testing.assert_allclose(path.intercepts[:, -1], model.intercept_, atol=1e-4)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_integer_weights_equal_repeated_rows(loss):
    X, y = make_data(loss=loss)
    counts = np.random.default_rng(0).integers(0, 4, len(y))
    rows = np.repeat(np.arange(len(y)), counts)
    options = {"n_alphas": 5, "eps": 0.05, "tol": 1e-12, "standardize": True}
    weighted = path_of(loss, X, y, sample_weight=counts, **options)
    repeated = path_of(loss, X[rows], y[rows], **options)
    for name in "alphas", "coefs", "intercepts":
        np.testing.assert_allclose(getattr(weighted, name), getattr(repeated, name), atol=1e-5)


def test_a_constant_y_gives_an_empty_path():
    path = dsal.lasso_path(make_data()[0], np.full(200, 0.1), n_alphas=3, fit_intercept=True)
    assert not path.coefs.any() and path.intercepts.tolist() == [0.1] * 3


def test_a_path_cut_short_warns_once():
    X, y = make_data(loss="logistic")
    with pytest.warns(ConvergenceWarning, match="fits did not converge") as caught:
        dsal.logistic_path(X, y, n_alphas=5, max_iter=1, tol=1e-12)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"alphas": []}, "alphas"),
        ({"alphas": [1, -1]}, "alphas"),
        ({"alphas": [np.nan]}, "alphas"),
        ({"alphas": 0}, "alphas"),
        ({"alphas": 0.1}, "alphas"),
        ({"n_alphas": 0}, "n_alphas"),
        ({"eps": 0}, "eps"),
        ({"l1_ratio": 0}, "l1_ratio=0"),
        ({"l1_ratio": [0.5]}, "l1_ratio"),
        ({"coef_init": np.ones(3)}, "coef_init"),
        ({"sparse_output": "yes"}, "sparse_output"),
        ({"y": np.ones((200, 2)), "coef_init": np.ones(3)}, r"coef_init must have shape \(2, "),
    ],
)
def test_bad_arguments_are_named(options, cause):
    X, y = make_data()
    with pytest.raises(ValueError, match=cause):
        dsal.enet_path(X, **{"y": y} | options)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("kind", ["sparse", "dense", "one-hot"])
@pytest.mark.parametrize(
    "options", [{}, {"groups": 3}, {"l1_ratio": 0.5, "positive": True}], ids=str
)
def test_a_working_set_that_grows_along_the_path_keeps_every_point_optimal(
    loss, kind, options, monkeypatch
):
    monkeypatch.setattr(design, "ENTRIES_FOR_A_THREAD", 1)
    if kind == "one-hot":
        X, y = make_one_hot(1500, (3, 20, 100, 300), loss)
    else:
        X, y = make_data(300, 420, 0.2, loss)
    weights = np.random.default_rng(0).integers(0, 3, len(y))
    given = X.toarray() if kind == "dense" else X
    path = path_of(
        loss, given, y, n_alphas=12, eps=0.05, tol=1e-9, sample_weight=weights, **options
    )
    for alpha, coef, intercept in zip(path.alphas, path.coefs.T, path.intercepts, strict=True):
        assert Model(loss, alpha, **options).violation(X, y, coef, intercept, weights) < 1e-4
