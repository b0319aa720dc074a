"""Selectors, scorers and metadata routing."""

import numpy as np
import pytest
from sklearn import config_context
from sklearn.feature_selection import SelectFromModel
from sklearn.metrics import accuracy_score, d2_log_loss_score, f1_score, make_scorer, recall_score
from sklearn.model_selection import GroupKFold, KFold, cross_val_score, cross_validate

import dsal
from dsal import SparseLogisticRegression as Logistic
from dsal import SparseLogisticRegressionCV as LogisticCV

RNG = np.random.default_rng(1)
X = RNG.normal(size=(90, 5))
Y = (X @ [3, 1, 0.6, 0, 0] + RNG.logistic(size=90) > 1).astype(int)
WEIGHTS, GROUPS = RNG.uniform(0.1, 3, 90), np.arange(90) % 6


def scores(scoring, y=Y, cv=3, **params):
    model = LogisticCV(alphas=[0.03], cv=cv, scoring=scoring, tol=1e-8)
    return model.fit(X, y, **params).scores_[0]


@pytest.mark.parametrize("alpha", [0.02, 9])
def test_a_selector_keeps_the_support(alpha):
    plain = Logistic(alpha), dsal.Lasso(alpha), dsal.GroupLasso(1, alpha), dsal.ElasticNet(alpha, 1)
    plain += dsal.SparseGLM("poisson", alpha), dsal.SparseGLMCV(alphas=[alpha])
    searches = [kind(alphas=[alpha], l1_ratio=[1]) for kind in (LogisticCV, dsal.ElasticNetCV)]
    for model in *plain, *searches, dsal.LassoCV(alphas=[alpha]), dsal.GroupLassoCV(alphas=[alpha]):
        selector = SelectFromModel(model).fit(X, Y)
        np.testing.assert_equal(selector.get_support(), selector.estimator_.coef_.ravel() != 0)


@pytest.mark.parametrize("alphas", ["auto", np.geomspace(0.3, 0.003, 15)])
def test_a_stray_class_hardly_moves_the_1se_alpha(alphas):
    model = LogisticCV(alphas=alphas, cv=KFold(5), rule="1se")
    clean = model.fit(X, Y).alpha_
    assert 0.5 < model.fit(X, np.append(Y[:-1], 7)).alpha_ / clean < 2


@pytest.mark.parametrize("labels", [[1, 2], ["no", "yes"], [0.5, 1.5], np.array([3, 4], object)])
def test_the_higher_label_is_positive(labels):
    y = np.asarray(labels)[Y]
    for scoring in "recall", "average_precision", "neg_brier_score", make_scorer(f1_score):
        expected = cross_val_score(Logistic(0.03, tol=1e-8), X, Y, cv=3, scoring=scoring)
        np.testing.assert_allclose(scores(scoring, y), expected, atol=1e-3)
    expected = accuracy_score(Y, Logistic().fit(X, Y).predict(X), sample_weight=WEIGHTS)
    assert Logistic().fit(X, y).score(X, y, WEIGHTS) == pytest.approx(expected)


def test_a_scorers_own_positive_label_holds():
    np.testing.assert_allclose(
        scores(make_scorer(recall_score, pos_label=1), Y + 1, KFold(3)),
        scores("recall", 1 - Y, KFold(3)),
    )


def test_held_out_rows_may_lack_a_class():
    y, cv = np.append([2, 2], Y[2:]), [(np.arange(60), np.arange(60, 90))]
    model = Logistic(0.03, tol=1e-8).fit(X[:60], y[:60])
    expected = np.mean(model.decision_function(X[60:]).argmin(axis=1) != y[60:])
    assert scores("top_k_accuracy", y, cv) == pytest.approx([expected])


def test_a_share_of_no_loss_is_left_out():
    cv = [(np.arange(60), np.arange(60, 90)), (np.arange(60), 60 + np.flatnonzero(Y[60:]))]
    scorer = make_scorer(d2_log_loss_score, response_method="predict_proba")
    assert np.isnan(scores(scorer, cv=cv)).tolist() == [False, True]


def test_a_function_gets_the_folds_model_and_no_weights_that_it_does_not_take():
    seen = set()

    def scoring(model, rows, y):
        seen.add((model.alpha, model.l1_ratio, model.positive))
        return model.score(rows, y)

    model = LogisticCV(alphas=[0.2, 0.1], l1_ratio=[0.5, 1], positive=True, scoring=scoring)
    model.fit(X, Y, WEIGHTS)
    assert seen == {(alpha, ratio, True) for alpha in (0.2, 0.1) for ratio in (0.5, 1)}


@pytest.mark.parametrize(
    ("scoring", "message"),
    [
        (accuracy_score, "make_scorer"),
        (lambda y_true, y_pred: 0.0, "make_scorer"),
        (lambda *_: np.nan, "scoring is undefined"),
    ],
)
def test_a_bad_scorer_is_explained(scoring, message):
    with pytest.raises(ValueError, match=message):
        scores(scoring)


@pytest.mark.parametrize("inner", [3, GroupKFold(2)])
def test_groups_are_routed(inner):
    model = dsal.LassoCV(alphas=[0.1, 0.01], cv=inner)
    options = {"params": {"groups": GROUPS}, "return_estimator": True, "return_indices": True}
    with config_context(enable_metadata_routing=True):
        found = cross_validate(model, X, Y, cv=GroupKFold(2), **options)
    rows = found["indices"]["train"][0]
    model.fit(X[rows], Y[rows], groups=None if inner == 3 else GROUPS[rows])
    np.testing.assert_allclose(found["estimator"][0].mse_path_, model.mse_path_)


def test_a_scorer_gets_what_it_requests():
    def total(y, predicted, cost, sample_weight=None):
        assert sample_weight is None
        return cost.sum()

    with config_context(enable_metadata_routing=True):
        scorer = make_scorer(total).set_score_request(cost="price", sample_weight=False)
        found = scores(scorer, cv=KFold(3), price=X[:, 0], sample_weight=WEIGHTS)
        by_name = scores("f1", sample_weight=WEIGHTS), scores(make_scorer(f1_score))
    np.testing.assert_allclose(found, X[:, 0].reshape(3, -1).sum(axis=1))
    np.testing.assert_allclose(by_name, [scores("f1", sample_weight=WEIGHTS), scores("f1")])
    with pytest.raises(TypeError, match="enable_metadata_routing"):
        scores("f1", price=X[:, 0])


def test_an_infinite_C_is_no_penalty():
    model = LogisticCV(Cs=[np.inf, 1e-3], cv=3, tol=1e-8).fit(X, Y)
    assert model.Cs_ == pytest.approx([1e-3, np.inf])
    np.testing.assert_allclose(model.coef_, Logistic(0, tol=1e-8).fit(X, Y).coef_, atol=1e-4)


def test_an_alpha_beside_C_is_warned_of():
    with pytest.warns(UserWarning, match="alpha=0.5 is ignored"):
        Logistic(0.5, C=1).fit(X, Y)


def test_a_column_of_y_has_an_array_for_its_intercept():
    flat, column = (dsal.Lasso(0.1).fit(X, y) for y in (Y, Y[:, None]))
    assert column.intercept_.tolist() == [flat.intercept_]
    np.testing.assert_array_equal(column.predict(X), flat.predict(X), strict=True)
