"""Weights, classes, standardisation, C and warm starts, each against what it should equal."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from reference import Model, make_data
from scipy.special import expit
from sklearn import linear_model

import dsal

each_loss = pytest.mark.parametrize("loss", ["squared", "logistic"])
each_solver = pytest.mark.parametrize("solver", ["auto", "sha-dsal", "prox-saga"])


def assert_same_model(model, other, atol=1e-5):
    np.testing.assert_allclose(np.ravel(model.coef_), np.ravel(other.coef_), atol=atol)
    np.testing.assert_allclose(model.intercept_, other.intercept_, atol=atol)


def three_classes():
    X, y = make_data()
    return X, np.digitize(y, np.quantile(y, [0.2, 0.6]))


@each_loss
@each_solver
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_standardize_equals_scaling_by_hand_with_a_true_gap(loss, solver, fit_intercept):
    X, y = make_data(loss=loss)
    X = X.multiply(np.geomspace(1e-3, 1e3, 40)).tocsr()
    weights = np.random.default_rng(0).random(200)
    spreads = np.sqrt(np.cov(X.toarray().T, aweights=weights, bias=True).diagonal())
    scaled, model = X.toarray() / spreads, Model(loss, 0.03, 0.7, fit_intercept=fit_intercept)
    coef, intercept = model.optimum(scaled, y, weights)
    fit = model.estimator(standardize=True, tol=1e-11, solver=solver).fit(X, y, weights)
    np.testing.assert_allclose(np.ravel(fit.coef_) * spreads, coef, atol=1e-4)
    reached = model.objective(scaled, y, fit.coef_ * spreads, fit.intercept_, weights)
    assert reached - model.objective(scaled, y, coef, intercept, weights) <= fit.dual_gap_ + 1e-15


@pytest.mark.parametrize("class_weight", [None, "balanced", {1: 3.0}])
def test_c_and_class_weight_mean_what_they_do_in_scikit_learn(class_weight):
    X, y = make_data(loss="logistic")
    weights = np.random.default_rng(0).random(200) + 0.5
    options = {"C": 0.3, "l1_ratio": 0.6, "class_weight": class_weight, "tol": 1e-12}
    ours = dsal.SparseLogisticRegression(**options).fit(X, y, weights)
    if linear_model.LogisticRegression().penalty == "l2":  # before scikit-learn 1.8
        options["penalty"] = "elasticnet"
    if class_weight == "balanced" and sklearn.__version__.startswith("1.6."):
        pytest.skip("scikit-learn 1.6 balances the counts of rows, not their weights")
    theirs = linear_model.LogisticRegression(solver="saga", max_iter=10_000, **options)
    assert_same_model(ours, theirs.fit(X.toarray(), y, weights))


@pytest.mark.parametrize(
    "names",
    [
        np.array(["b", "c", "a"]),
        np.array(["b", "c", "a"], object),
        np.array([7, 9, -1]),
        np.array([7.0, 9.0, -1.0]),
        pd.Categorical(["b", "c", "a"]),
        pd.array(["b", "c", "a"], "string"),
        np.array(["2021", "2022", "2020"], "datetime64[D]"),
    ],
    ids=lambda names: str(names.dtype),
)
def test_three_classes_of_any_type_are_each_fitted_against_the_rest(names):
    X, codes = three_classes()
    model = dsal.SparseLogisticRegression(tol=1e-12).fit(X, names[codes])
    assert list(model.classes_) == list(names[[2, 0, 1]])
    singles = [dsal.SparseLogisticRegression(tol=1e-12).fit(X, codes == k) for k in (2, 0, 1)]
    chances = expit(np.column_stack([single.decision_function(X) for single in singles]))
    np.testing.assert_allclose(model.predict_proba(X), chances / chances.sum(1)[:, None], atol=1e-6)
    assert list(model.predict(X)) == list(model.classes_[chances.argmax(axis=1)])


@pytest.mark.parametrize("pair", [(False, True), (0, 1), (0.5, 2.5), ("no", "yes")])
def test_any_two_labels(pair):
    X, y = make_data(loss="logistic")
    labels = np.where(y > 0, pair[1], pair[0])
    model = dsal.SparseLogisticRegression().fit(X, labels)
    assert_same_model(model, dsal.SparseLogisticRegression().fit(X, y), atol=0)
    assert np.mean(model.predict(X) == labels) > 0.8
    assert dsal.SparseLogisticRegressionCV(n_alphas=2, eps=0.1).fit(X, labels).coef_.any()


def test_a_class_without_weight_is_dropped():
    X, y = three_classes()
    model = dsal.SparseLogisticRegression(class_weight={0: 0}, tol=1e-12).fit(X, y)
    assert model.classes_.tolist() == [1, 2]
    assert_same_model(model, dsal.SparseLogisticRegression(tol=1e-12).fit(X[y > 0], y[y > 0]))


def test_columns_of_y_are_fitted_one_by_one():
    X, y = make_data()
    Y = np.column_stack([y, y**2])
    ours, theirs = (lib.Lasso(0.1, tol=1e-12).fit(X.toarray(), Y) for lib in (dsal, linear_model))
    assert_same_model(ours, theirs)
    assert ours.predict(X).shape == (200, 2)


@each_loss
def test_the_three_spellings_of_groups(loss):
    X, y = make_data(loss=loss)
    weights, order = np.linspace(0, 2, 10), np.random.default_rng(0).permutation(40)
    model = Model(loss, 0.03, groups=4, weights=weights).estimator(tol=1e-12)
    expected = np.ravel(model.fit(X, y).coef_)
    np.testing.assert_array_equal(
        np.ravel(model.set_params(groups=[4] * 10).fit(X, y).coef_), expected
    )
    model.set_params(groups=np.argsort(order).reshape(10, 4).tolist()).fit(X[:, order], y)
    np.testing.assert_allclose(np.ravel(model.coef_), expected[order], atol=1e-6)


@each_loss
@each_solver
def test_a_warm_start_from_the_answer_takes_no_step(loss, solver):
    X, y = make_data(loss=loss)
    model = Model(loss, 0.03).estimator(warm_start=True, standardize=True, tol=1e-8, solver=solver)
    first = model.fit(X, y + 10 * (loss == "squared")).coef_
    kept = first.copy()
    assert model.fit(X, y + 10 * (loss == "squared")).history_["iteration"].max() == 0
    model.set_params(alpha=0.01).fit(X, y)
    np.testing.assert_array_equal(first, kept)
