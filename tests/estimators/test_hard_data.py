"""Kinds of untidy data that have tripped other solvers, each with its right result."""

import pickle
import tracemalloc
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from reference import Model, make_data, make_one_hot
from scipy import sparse
from sklearn.base import clone

import dsal

each_loss = pytest.mark.parametrize("loss", ["squared", "logistic"])
each_solver = pytest.mark.parametrize("solver", ["auto", "sha-dsal"])
each_layout = pytest.mark.parametrize(
    "layout", [np.asarray, sparse.csr_matrix], ids=["dense", "csr"]
)


def dense_data(loss):
    X, y = make_data(loss=loss)
    return X.toarray(), y


def assert_optimal(model, fit, X, y, weights=None):
    coef, intercept = model.optimum(X, y, weights)
    np.testing.assert_allclose(np.ravel(fit.coef_), coef, atol=1e-4)
    np.testing.assert_allclose(fit.intercept_, intercept, atol=1e-4)


@each_solver
def test_column_means_and_a_shifted_y(solver):
    X, y = make_data()
    model = Model("squared", 0.05)
    assert_optimal(model, model.estimator(tol=1e-11, solver=solver).fit(X, y + 10), X, y + 10)


@each_loss
def test_neither_an_intercept_nor_standardize_densifies(loss):
    X, y = make_one_hot(5000, (3, 20, 200, 20_000), loss)
    X = sparse.hstack([X, 1e6 + np.arange(5000.0)[:, None] % 7], "csr")
    alpha = 0.5 * dsal.alpha_max(X, y, loss, standardize=True)
    tracemalloc.start()
    fit = Model(loss, alpha).estimator(standardize=True).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.coef_.any() and peak < 0.02 * 8 * X.shape[0] * X.shape[1]


@each_loss
@each_solver
@each_layout
@pytest.mark.parametrize("standardize", [False, True])
def test_a_huge_mean_changes_only_the_intercept(loss, solver, layout, standardize):
    X, y = dense_data(loss)
    X, y = np.round(X * 1024) / 1024, np.round(y * 1024) / 1024  # so that the shifts are exact
    model = Model(loss, 0.02).estimator(tol=1e-10, solver=solver, standardize=standardize)
    plain, shifts, lift = clone(model).fit(X, y), np.zeros(40), 1e9 * (loss == "squared")
    shifts[[0, 1, 30]] = 1e9, -1e6, 1e12
    model.fit(layout(X + shifts), y + lift)
    np.testing.assert_allclose(model.coef_, plain.coef_, atol=1e-4)
    restored = model.intercept_ + np.ravel(model.coef_) @ shifts - lift
    np.testing.assert_allclose(restored, plain.intercept_, atol=1e-3)


@each_loss
@each_layout
def test_a_huge_mean_with_a_few_zeros_or_without_an_intercept(loss, layout):
    X, y = dense_data(loss)
    X[3:, 0] += 1e5
    for fit_intercept in True, False:
        fit = Model(loss, 0.02, fit_intercept=fit_intercept).estimator().fit(layout(X), y)
        assert fit.dual_gap_ <= 1e-4 * fit.history_["objective"][0]


@each_loss
@each_layout
def test_columns_whose_scales_differ_by_a_million(loss, layout):
    X, y = dense_data(loss)
    scales = np.random.default_rng(0).permutation(np.geomspace(1e-3, 1e3, 40))
    fit = Model(loss, 0.002).estimator(tol=1e-8).fit(layout(X * scales), y)
    same = Model(loss, 0.002, weights=1 / scales)
    excess = same.objective(X, y, fit.coef_ * scales, fit.intercept_)
    excess -= same.objective(X, y, *same.optimum(X, y))
    assert excess <= fit.dual_gap_ + 1e-15 <= 1e-8 * same.null_objective(y)


@each_solver
@pytest.mark.parametrize("unit", [1e-4, 1e-30, 1e30])
def test_the_units_of_x_and_y_do_not_matter(solver, unit):
    X, y = make_data()
    plain = dsal.Lasso(0.05, tol=1e-10, solver=solver).fit(X, y)
    scaled = dsal.Lasso(0.05 * unit**2, tol=1e-10, solver=solver).fit(X * unit, y * unit)
    np.testing.assert_allclose(scaled.coef_, plain.coef_, atol=1e-5)
    assert scaled.dual_gap_ <= 1e-10 * np.var(y * unit) / 2


@each_loss
@each_solver
@each_layout
@pytest.mark.parametrize(
    "options",
    [{}, {"standardize": True}, {"groups": 4}, {"l1_ratio": 0.0}, {"weights": np.arange(40) > 8}],
    ids=lambda options: "".join(options),
)
def test_empty_constant_and_duplicated_columns(loss, solver, layout, options):
    X, y = dense_data(loss)
    X[:20] = 0
    X[:, 5], X[:, 6], X[:, 7], X[:, 8] = 0, 0.1, -1e7, X[:, 0]
    options = dict(options)
    standardize = options.pop("standardize", False)
    model = Model(loss, 0.02, **options)
    fit = model.estimator(tol=1e-10, solver=solver, standardize=standardize).fit(layout(X), y)
    coef = np.ravel(fit.coef_)
    assert not coef[5:8].any() and coef[0] + coef[8] != 0
    X[:, 5:8] = 0
    spreads = np.where(X.any(axis=0) & standardize, X.std(axis=0), 1)
    assert model.violation(X / spreads, y, coef * spreads, fit.intercept_) < 1e-4


@each_loss
@each_solver
@pytest.mark.parametrize("options", [{"alpha": 0}, {"alpha": 0.1, "l1_ratio": 0.0}], ids=str)
def test_a_constant_column_among_binary_ones(loss, solver, options):
    X, y = make_data(width=8, loss=loss)
    X = sparse.hstack([X != 0, np.ones((200, 1))], "csr", float)
    model = Model(loss, **options)
    fit = model.estimator(tol=1e-9, solver=solver).fit(X, y)
    assert np.ravel(fit.coef_)[-1] == 0
    assert model.violation(X, y, fit.coef_, fit.intercept_) < 1e-4


@each_loss
@each_solver
@each_layout
def test_an_x_of_zeros(loss, solver, layout):
    y = make_data(loss=loss)[1]
    for alpha in 0.0, 0.1:
        fit = Model(loss, alpha).estimator(solver=solver).fit(layout(np.zeros((200, 3))), y)
        assert not fit.coef_.any()
        assert fit.intercept_ == pytest.approx(y.mean() if loss == "squared" else np.log(1.5))


@each_solver
@pytest.mark.parametrize("value", [0.0, 0.1, -1e12])
@pytest.mark.parametrize("alpha", [0.0, 1.0])
def test_a_constant_y(solver, value, alpha):
    X, weights = make_data()[0], np.random.default_rng(0).random(200)
    y = np.full(200, value)
    y[0], weights[0] = 5, 0
    fit = dsal.Lasso(alpha, solver=solver).fit(X, y, weights)
    assert not fit.coef_.any() and fit.intercept_ == value
    assert fit.history_["iteration"].max() == 0


@each_loss
@each_solver
@pytest.mark.parametrize("options", [{}, {"l1_ratio": 0.3}, {"groups": 4}], ids=str)
@pytest.mark.parametrize("factor", [1, 1e3])
def test_alpha_at_or_above_alpha_max(loss, solver, options, factor):
    X, y = make_data(loss=loss)
    model = Model(loss, factor * dsal.alpha_max(X, y, loss, **options), **options)
    fit = model.estimator(solver=solver, tol=1e-12).fit(X, y)
    assert not fit.coef_.any() and fit.history_["iteration"].max() == 0
    assert fit.intercept_ == pytest.approx(y.mean() if loss == "squared" else np.log(1.5))


@each_loss
@each_solver
@pytest.mark.parametrize(
    ("options", "has_gap"),
    [
        ({"alpha": 0.0}, False),
        ({"alpha": 0.0, "positive": True}, False),
        ({"alpha": 0.1, "weights": np.zeros(8)}, False),
        ({"alpha": 0.1, "l1_ratio": 0.0}, True),
        ({"alpha": 0.1, "weights": np.arange(8) % 2}, True),
        ({"alpha": 0.1, "weights": np.arange(4) % 2, "groups": 2, "positive": True}, True),
    ],
    ids=["least squares", "non-negative", "no weights", "ridge", "some weights", "some groups"],
)
def test_penalties_that_are_partly_or_wholly_absent(loss, solver, options, has_gap):
    X, y = make_data(width=8, loss=loss)
    model = Model(loss, **options)
    fit = model.estimator(solver=solver, tol=1e-11 if has_gap else 1e-8).fit(X, y)
    assert_optimal(model, fit, X, y)
    assert np.isnan(fit.dual_gap_) != has_gap


def test_least_squares_with_more_columns_than_rows_interpolates():
    X, y = make_data(20, 60)
    np.testing.assert_allclose(dsal.Lasso(0, tol=1e-8).fit(X, y).predict(X), y, atol=1e-5)


@each_loss
@each_solver
@each_layout
def test_integer_weights_repeat_rows_and_zero_weights_drop_even_wild_ones(loss, solver, layout):
    X, y = dense_data(loss)
    counts = np.random.default_rng(0).integers(0, 4, 200)
    X[counts == 0, :3], y[counts == 0] = 1e30, 1e30
    model, rows = Model(loss, 0.02), np.repeat(np.arange(200), counts)
    fit = model.estimator(solver=solver, tol=1e-11).fit(layout(X), y, counts)
    assert_optimal(model, fit, X[rows], y[rows])


@each_solver
def test_one_positive_in_ten_thousand(solver):
    X, _ = make_data(10_000, 20, 0.2)
    y = np.where(np.arange(10_000) == 77, 1.0, -1.0)
    model = Model("logistic", 0.3 * dsal.alpha_max(X, y, "logistic"))
    fit = model.estimator(solver=solver, tol=1e-6 if solver == "auto" else 0.1).fit(X, y)
    assert fit.coef_.any() and fit.dual_gap_ <= fit.tol * model.null_objective(y)
    if solver == "auto":
        assert model.violation(X, y, fit.coef_, fit.intercept_) < 1e-3 * model.alpha


@pytest.mark.parametrize("alpha", [1e-4, 1e-8, 0.0])
@pytest.mark.parametrize("weights", [None, np.arange(40) > 1], ids=["penalised", "free"])
def test_separable_classes_give_a_finite_model(alpha, weights):
    X, _ = make_data(density=1.0)
    y = np.sign(X[:, :2] @ [1.0, -1.0])
    model = Model("logistic", alpha, weights=weights)
    fit = model.estimator().fit(X, y)
    assert np.isfinite(fit.coef_).all() and fit.score(X, y) == 1 and fit.n_iter_ < 200
    assert alpha == 0 or fit.dual_gap_ <= 1e-4 * model.null_objective(y)


@each_loss
def test_float32_with_a_million_rows(loss):
    X, y = make_one_hot(1_000_000, (5, 30), loss)
    X.data = np.random.default_rng(0).uniform(0.9, 1.1, X.nnz).astype(np.float32)
    model, y = Model(loss, 1e-3), y.astype(np.float32)
    fit = model.estimator().fit(X, y)
    exact = X.astype(np.float64), y.astype(np.float64)
    assert model.violation(*exact, fit.coef_, fit.intercept_) < 1e-4
    reached = model.objective(*exact, fit.coef_, fit.intercept_)
    assert fit.history_["objective"][-1] == pytest.approx(reached, rel=1e-9)


def with_arrays(X, data, indices, indptr):
    X = X.copy()
    X.data, X.indices, X.indptr = data, indices, indptr
    return X


def unsorted(X):
    order = np.concatenate([np.arange(a, b)[::-1] for a, b in pairwise(X.indptr)])
    return with_arrays(X, X.data[order], X.indices[order], X.indptr)


def duplicated(X):
    return with_arrays(X, np.repeat(X.data / 2, 2), np.repeat(X.indices, 2), 2 * X.indptr)


def explicit_zeros(X):
    full = sparse.csr_matrix(np.ones(X.shape))
    return with_arrays(X, X.toarray().ravel(), full.indices, full.indptr)


FORMS = {
    "unsorted": unsorted,
    "duplicates": duplicated,
    "duplicates in csc": lambda X: duplicated(X.tocsc()),
    "duplicates in coo": lambda X: duplicated(X).tocoo(),
    "explicit zeros": explicit_zeros,
    "int64": lambda X: with_arrays(X, X.data, X.indices.astype(int), X.indptr.astype(int)),
    "mixed indices": lambda X: with_arrays(X, X.data, X.indices, X.indptr.astype(int)),
    "spare room": lambda X: with_arrays(X, np.r_[X.data, np.nan], np.r_[X.indices, 999], X.indptr),
    "strided": lambda X: with_arrays(X, np.repeat(X.data, 2)[::2], X.indices, X.indptr),
    "float32": lambda X: X.astype(np.float32),
    "int8": lambda X: X.astype(np.int8),
    **{name: getattr(sparse, f"{name}_matrix") for name in ("csc", "coo", "lil", "dok", "bsr")},
    **{f"{name} array": getattr(sparse, f"{name}_array") for name in ("csr", "csc", "coo")},
    "dense": lambda X: X.toarray(),
    "fortran": lambda X: X.toarray("F"),
    "dense view": lambda X: np.repeat(X.toarray(), 2, axis=1)[:, ::2],
    "dense float16": lambda X: X.toarray().astype(np.float16),
    "big-endian": lambda X: X.toarray().astype(">f8"),
    "lists": lambda X: X.toarray().tolist(),
    "frame": lambda X: pd.DataFrame(X.toarray()).astype({0: "Int64", 1: "float32"}),
    "sparse frame": lambda X: pd.DataFrame(X.toarray()).astype(pd.SparseDtype(float, 0.0)),
}


def contents(X):
    return X.to_csv() if isinstance(X, pd.DataFrame) else pickle.dumps(X)  # a frame has caches


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_x_gives_the_same_model(form):
    X, y = make_data()
    X.data = np.round(3 * X.data)
    given = FORMS[form](X)
    before = contents(given)
    for model in dsal.Lasso(0.05, tol=1e-12), dsal.LassoCV(alphas=[0.1], cv=2, standardize=True):
        expected, fit = clone(model).fit(X, y), model.fit(given, y)
        np.testing.assert_allclose(fit.coef_, expected.coef_, atol=100 * model.tol + 1e-7)
        np.testing.assert_allclose(fit.predict(given), fit.predict(X), atol=1e-12)
    assert contents(given) == before


@each_loss
@each_solver
@pytest.mark.parametrize("dense", [True, False])
def test_read_only_memory_maps(loss, solver, dense, tmp_path):
    def mapped(array):
        np.save(path := tmp_path / f"{len(list(tmp_path.iterdir()))}.npy", array)
        return np.load(path, mmap_mode="r")  # writing to it would crash

    X, y = make_data(loss=loss)
    rows, columns = np.linspace(1, 2, 200), np.linspace(0, 2, 40)
    messy = unsorted(X)
    arrays = map(mapped, (messy.data, messy.indices, messy.indptr))
    given = mapped(X.toarray()) if dense else with_arrays(X, *arrays)
    model = Model(loss, 0.02, weights=mapped(columns))
    fit = model.estimator(solver=solver, tol=1e-11).fit(given, mapped(y), mapped(rows))
    assert_optimal(model, fit, X, y, rows)


@each_loss
@pytest.mark.parametrize("solver", ["auto", "sha-dsal"])
def test_sorted_rows_take_no_more_steps_than_shuffled_ones(loss, solver):
    X, y = make_one_hot(40_000 if solver == "auto" else 4000, (3, 20, 300, 3000), loss)
    model = Model(loss, 3e-5 if solver == "auto" else 3e-3)
    shuffled = model.estimator(solver=solver, n_jobs=1).fit(X, y)
    lowest = model.objective(X, y, shuffled.coef_, shuffled.intercept_) - shuffled.dual_gap_
    for order in np.argsort(y), np.argsort(X.indices[3::4]):
        fit = model.estimator(solver=solver, n_jobs=1).fit(X[order], y[order])
        assert fit.n_iter_ <= 1.5 * shuffled.n_iter_ + 3
        excess = model.objective(X, y, fit.coef_, fit.intercept_) - lowest
        assert excess <= 2e-4 * model.null_objective(y)


CHANGES = {
    "data": lambda X, y: (X[:, ::-1], y, {}),
    "fewer columns": lambda X, y: (X[:, :7], y, {}),
    "more columns": lambda X, y: (sparse.hstack([X[:, 5:], X]), y, {"l1_ratio": 0.5}),
    "emptied column": lambda X, y: (X.multiply(np.arange(40) > 0), y, {}),
    "flipped classes": lambda X, y: (X, -y, {}),
    "more classes": lambda X, y: (X, np.where(np.arange(200) % 3, y, 5), {}),
    "weights": lambda X, y: (X, y, {"weights": np.linspace(5, 0, 40)}),
    "positive": lambda X, y: (-X, y, {"positive": True}),
    "no intercept": lambda X, y: (X, y, {"fit_intercept": False}),
    "large alpha": lambda X, y: (X, y, {"alpha": 9.0}),
}


@each_solver
@pytest.mark.parametrize("change", CHANGES)
def test_a_warm_start_after_a_change_equals_a_cold_fit(solver, change):
    X, y = make_data(loss="logistic")
    warm = dsal.SparseLogisticRegression(0.03, tol=1e-11, solver=solver, warm_start=True).fit(X, y)
    X, y, options = CHANGES[change](X, y)
    cold = clone(warm.set_params(**options)).fit(X, y)
    np.testing.assert_allclose(warm.fit(X, y).coef_, cold.coef_, atol=1e-4)
    np.testing.assert_array_equal(warm.coef_ != 0, cold.coef_ != 0)
    np.testing.assert_allclose(warm.intercept_, cold.intercept_, atol=1e-4)
