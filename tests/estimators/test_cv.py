"""Cross-validation against scikit-learn's own, and against its grid search."""

import tracemalloc

import numpy as np
import pytest
from reference import Model, make_data
from scipy import sparse
from sklearn import linear_model, model_selection
from sklearn.model_selection import GridSearchCV, KFold

import dsal
from dsal.estimators.solve import PathSolver

ALPHAS = [0.1, 0.03, 0.01, 0.003]
SPLITTERS = [
    3,
    KFold(3, shuffle=True, random_state=0),
    model_selection.TimeSeriesSplit(3),
    model_selection.ShuffleSplit(2, train_size=0.5, test_size=0.2, random_state=0),
    model_selection.RepeatedKFold(n_splits=2, n_repeats=2, random_state=0),
    model_selection.PredefinedSplit(np.arange(200) % 3 - 1),
    [(np.arange(300) % 120, np.arange(120, 200)), (np.arange(200) >= 50, np.arange(200) < 50)],
]


def grid_scores(model, X, y, grid, **options):
    """A row of scores for each setting."""
    fit_options = options.pop("fit", {})
    search = GridSearchCV(model, grid, **options).fit(X, y, **fit_options)
    return np.array([search.cv_results_[f"split{k}_test_score"] for k in range(search.n_splits_)]).T


@pytest.mark.parametrize("cv", SPLITTERS, ids=lambda cv: type(cv).__name__)
def test_any_splitter_gives_the_results_of_scikit_learn(cv):
    X, y = make_data()
    ours = dsal.LassoCV(n_alphas=8, eps=0.01, cv=cv, tol=1e-12).fit(X, y)
    theirs = linear_model.LassoCV(alphas=ours.alphas_, cv=cv, tol=1e-12).fit(X.toarray(), y)
    for name in "mse_path_", "alpha_", "coef_", "intercept_":
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-5)


def test_a_list_of_l1_ratios_with_weights_gives_the_results_of_scikit_learn():
    X, y = make_data()
    weights = np.random.default_rng(0).random(len(y))
    ours, theirs = (
        library.ElasticNetCV(l1_ratio=[0.2, 0.9], cv=2, tol=1e-12).fit(X.toarray(), y, weights)
        for library in (dsal, linear_model)
    )
    for name in "alphas_", "mse_path_", "alpha_", "l1_ratio_", "coef_", "intercept_":
        assert np.shape(getattr(ours, name)) == np.shape(getattr(theirs, name))
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-5)


def test_groups_of_rows_and_of_columns_with_each_fold_standardised_by_itself():
    X, y = make_data()
    X = X.toarray()
    X[20:, 5] = 1e6 + y[20:]  # full and far from zero in one fold's training rows alone
    options = {"groups": [list(range(k, 40, 10)) for k in range(10)], "standardize": True}
    cv, people = model_selection.LeaveOneGroupOut(), np.digitize(np.arange(200), [20, 100])
    ours = dsal.GroupLassoCV(alphas=ALPHAS, cv=cv, tol=1e-12, **options)
    ours.fit(sparse.csr_matrix(X), y, groups=people)
    search = {"cv": cv, "scoring": "neg_mean_squared_error", "fit": {"groups": people}}
    scores = grid_scores(dsal.GroupLasso(tol=1e-12, **options), X, y, {"alpha": ALPHAS}, **search)
    np.testing.assert_allclose(ours.mse_path_, -scores, rtol=1e-4)


@pytest.mark.parametrize(
    ("classes", "scoring"),
    [(2, "neg_log_loss"), (2, "roc_auc"), (3, "neg_log_loss"), (3, "accuracy"), (3, "f1_macro")],
)
def test_logistic_scores_are_those_of_a_grid_search(classes, scoring):
    X, y = make_data()
    labels = np.array(["b", "c", "a"])[np.digitize(y, np.quantile(y, [0.4, 0.7][: classes - 1]))]
    options = {"tol": 1e-12, "class_weight": {"b": 2}}
    ours = dsal.SparseLogisticRegressionCV(alphas=ALPHAS, cv=3, scoring=scoring, **options)
    ours.fit(X, labels)
    plain = dsal.SparseLogisticRegression(**options)
    scores = grid_scores(plain, X, labels, {"alpha": ALPHAS}, cv=3, scoring=scoring)
    np.testing.assert_allclose(ours.scores_, scores, atol=1e-5)
    assert ours.alpha_ == ALPHAS[scores.mean(axis=1).argmax()]
    np.testing.assert_array_equal(
        ours.coef_, plain.set_params(alpha=ours.alpha_).fit(X, labels).coef_
    )


def test_cs_mean_in_each_fold_what_c_means():
    X, y = make_data(loss="logistic")
    ours = dsal.SparseLogisticRegressionCV(Cs=[3, 0.3], cv=3, tol=1e-12).fit(X, y)
    plain = dsal.SparseLogisticRegression(tol=1e-12)
    scores = grid_scores(plain, X, y, {"C": [0.3, 3]}, cv=3, scoring="neg_log_loss")
    np.testing.assert_allclose(ours.scores_, scores, atol=1e-5)
    np.testing.assert_allclose(ours.Cs_, [0.3, 3])
    assert ours.Cs_[scores.mean(axis=1).argmax()] == ours.C_


def test_the_one_standard_error_rule():
    X, y = make_data()
    best, simple = (dsal.LassoCV(n_alphas=30, rule=rule).fit(X, y) for rule in ("min", "1se"))
    means = best.mse_path_.mean(axis=1)
    limit = means.min() + best.mse_path_[means.argmin()].std(ddof=1) / np.sqrt(5)
    assert simple.alpha_ == best.alphas_[means <= limit].max() > best.alpha_
    assert np.count_nonzero(simple.coef_) < np.count_nonzero(best.coef_)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_integer_weights_equal_repeated_rows(loss):
    X, y = make_data(loss=loss)
    counts = np.random.default_rng(0).integers(0, 4, len(y))
    rows, folds = np.repeat(np.arange(len(y)), counts), np.arange(len(y)) % 3
    options = {"n_alphas": 5, "eps": 0.02, "tol": 1e-12, "standardize": True}
    if loss == "logistic":
        options["class_weight"] = "balanced"
    kind = dsal.LassoCV if loss == "squared" else dsal.SparseLogisticRegressionCV
    weighted = kind(cv=model_selection.PredefinedSplit(folds), **options).fit(X, y, counts)
    repeated = kind(cv=model_selection.PredefinedSplit(folds[rows]), **options)
    repeated.fit(X[rows], y[rows])
    for name in "alphas_", "mse_path_" if loss == "squared" else "scores_", "alpha_", "coef_":
        np.testing.assert_allclose(getattr(weighted, name), getattr(repeated, name), atol=1e-5)


def test_a_fold_that_holds_out_no_weight_is_left_out():
    X, y = make_data()
    model = dsal.LassoCV(n_alphas=9, cv=4).fit(X, y, np.arange(200) >= 50)
    dropped = dsal.LassoCV(n_alphas=9, cv=3).fit(X[50:], y[50:])
    assert np.isnan(model.mse_path_[:, 0]).all()
    np.testing.assert_allclose(model.mse_path_[:, 1:], dropped.mse_path_, rtol=1e-3)
    assert model.alpha_ == pytest.approx(dropped.alpha_)


def test_a_class_may_be_missing_from_a_fold_but_two_must_be_left():
    X, y = make_data(loss="logistic")
    y[0] = 7
    model = dsal.SparseLogisticRegressionCV(alphas=ALPHAS, cv=KFold(3)).fit(X, y)
    assert np.isfinite(model.scores_).all() and model.score(X, y) > 0.7
    with pytest.raises(ValueError, match=r"fold 1 of 3.*one class"):
        model.fit(X, y == 7)


def test_memory_grows_neither_with_folds_nor_with_alphas():
    rng = np.random.default_rng(0)
    X = sparse.random(2000, 50_000, 1e-3, "csr", random_state=rng)
    y = rng.standard_normal(2000)

    def peak(**options):
        tracemalloc.start()
        dsal.LassoCV(eps=0.7, n_jobs=1, **options).fit(X, y)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    small = peak(cv=3, n_alphas=12)
    assert peak(cv=9, n_alphas=12) < 1.2 * small
    assert peak(cv=3, n_alphas=48) < 1.2 * small


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cv": 1}, "cv"),
        ({"cv": "five"}, "cv"),
        ({"cv": []}, "cv"),
        ({"cv": [([0, 1], [999])]}, "cv must give indices"),
        ({"cv": [([], [1])]}, "no training row"),
        ({"cv": [(range(100), [])]}, "no fold"),
        ({"cv": [(range(100), [150])], "rule": "1se"}, "two folds"),
        ({"cv": model_selection.GroupKFold(2)}, "groups"),
        ({"rule": "2se"}, "rule"),
        ({"l1_ratio": []}, "l1_ratio"),
        ({"l1_ratio": [0.5, 2]}, "l1_ratio"),
        ({"Cs": [1]}, "Cs replaces alphas"),
        ({"Cs": [0, 1], "alphas": None}, "Cs"),
        ({"scoring": "best"}, "scoring"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        dsal.SparseLogisticRegressionCV(**{"alphas": [0.1]} | options).fit(
            *make_data(loss="logistic")
        )


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("standardize", [False, True])
def test_a_fine_grid_is_partly_interpolated_and_scores_as_plain_fits(
    monkeypatch, loss, standardize
):
    X, y = make_data(6000, 50, loss=loss)
    X = X.toarray()
    solved, solve = [], PathSolver.solve
    monkeypatch.setattr(PathSolver, "solve", lambda *a: solved.append(a[:2]) or solve(*a))
    kind = dsal.LassoCV if loss == "squared" else dsal.SparseLogisticRegressionCV
    model = kind(cv=KFold(3), standardize=standardize).fit(X, y)
    assert len({np.max(alphas) for path, alphas in solved if path is solved[0][0]}) < 95

    plain = Model(loss, 1.0).estimator(tol=1e-10, standardize=standardize)
    scoring = "neg_mean_squared_error" if loss == "squared" else "neg_log_loss"
    exact = grid_scores(plain, X, y, {"alpha": model.alphas_[::3]}, cv=KFold(3), scoring=scoring)
    scores = -model.mse_path_ if loss == "squared" else model.scores_
    np.testing.assert_allclose(scores[::3], exact, rtol=1e-2)
    assert np.median(abs(scores[::3] / exact - 1)) < 1e-3
