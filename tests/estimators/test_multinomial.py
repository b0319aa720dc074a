"""The softmax loss: against scikit-learn, and on hard classes."""

import numpy as np
import pytest
from coupled_reference import Model, make_data
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

import dsal

each_kind = pytest.mark.parametrize("kind", ["multinomial", "grouped"])


@pytest.mark.parametrize("classes, l1_ratio", [(3, 1.0), (4, 1.0), (4, 0.5), (3, 0.0)])
def test_it_is_the_model_of_scikit_learn(classes, l1_ratio):
    X, y = make_data("multinomial", outputs=classes)
    y, shared = np.array(list("dcba"))[y], {"C": 0.3, "l1_ratio": l1_ratio, "tol": 1e-10}
    peer = LogisticRegression(solver="saga", max_iter=10**5, random_state=0, **shared).fit(X, y)
    fitted = dsal.SparseLogisticRegression(multi_class="multinomial", **shared).fit(X, y)
    assert (fitted.coef_.shape, fitted.intercept_.shape) == ((classes, 12), (classes,))
    np.testing.assert_allclose(fitted.predict_proba(X), peer.predict_proba(X), atol=1e-5)
    np.testing.assert_array_equal(fitted.predict(X), peer.predict(X))


@each_kind
def test_two_classes_give_the_binary_model(kind):
    X, y = make_data("logistic")
    binary, fitted = (Model(name, 0.02).estimator().fit(X, y) for name in ("logistic", kind))
    np.testing.assert_array_equal(fitted.coef_, binary.coef_)
    np.testing.assert_array_equal(fitted.predict_proba(X), binary.predict_proba(X))


@each_kind
def test_a_class_without_signal_and_one_of_two_rows_get_their_shares(kind):
    X, y = make_data(kind, 400)
    y[10::7], y[-2:] = 3, 4
    fitted = Model(kind, 0.03).estimator(tol=1e-8).fit(X, y)
    np.testing.assert_allclose(fitted.predict_proba(X).mean(0), np.bincount(y) / 400, atol=1e-6)
    assert np.isfinite(fitted.predict_log_proba(1e4 * X)).all()


@each_kind
@pytest.mark.parametrize("scale", [1, 1000])
def test_as_many_features_as_rows(kind, scale):
    X, y = make_data(kind, 20, 20)
    model = Model(kind, 1 / 20)
    assert model.judge(scale * X, y, model.estimator(tol=1e-9).fit(scale * X, y))[1] < 1e-5


@each_kind
@pytest.mark.parametrize("standardize", [False, True])
def test_a_fold_that_never_trains_on_a_class_is_scored_on_the_others(kind, standardize):
    X, y = make_data(kind, 120, outputs=4)
    test = np.flatnonzero((y == 1) | (np.arange(120) % 4 == 0))
    train, seen = np.setdiff1d(np.arange(120), test), test[y[test] != 1]
    options = {"standardize": standardize, "tol": 1e-10}
    search = dsal.SparseLogisticRegressionCV(
        multi_class=kind, alphas=[0.1, 0.02], cv=[(train, test)], **options
    ).fit(X, y)
    for alpha, [score] in zip(search.alphas_, search.scores_, strict=True):
        plain = Model(kind, alpha, options).estimator().fit(X[train], y[train])
        assert -score == pytest.approx(log_loss(y[seen], plain.predict_proba(X[seen])), rel=1e-3)
    assert search.coef_.shape == (4, 12)


@pytest.mark.parametrize("multi_class", ["ovr", "multinomial"])
def test_progress_counts_classes_only_if_they_take_turns(multi_class, capsys):
    model = dsal.SparseLogisticRegression(multi_class=multi_class, verbose=1)
    model.fit(*make_data("multinomial", outputs=12))
    assert ("of 12" in capsys.readouterr().err) == (multi_class == "ovr")
