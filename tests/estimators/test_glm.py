"""SparseGLM and its relatives: offsets wherever rows go, scores, and scikit-learn's checks."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from losses.table import LOSSES
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import minimize_scalar
from sklearn import config_context
from sklearn.metrics import d2_tweedie_score, r2_score
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler

import dsal

NAMES = ["poisson", "tweedie-1.7", "gamma", "huber-narrow", "squared"]
each_loss = pytest.mark.parametrize("entry", [LOSSES[name] for name in NAMES], ids=NAMES)
WEIGHTS = np.random.default_rng(0).integers(0, 4, 60) * 1.0


def loss_settings(entry):
    return {name: getattr(entry.estimator(), name) for name in ("loss", "power", "delta")}


def test_every_check_of_scikit_learn_passes_and_none_is_skipped():
    """In its own process, since one check runs only if SciPy is imported with this variable."""
    code = """
import warnings, dsal
from sklearn.utils.estimator_checks import check_estimator
warnings.filterwarnings("ignore", "The best alpha.*is the smallest of the grid", UserWarning)
plain = map(dsal.SparseGLM, ["poisson", "gamma", "tweedie", "huber", "squared"])
for model in *plain, dsal.SparseGLMCV(alphas=2, eps=0.02, cv=2):
    results = check_estimator(model, on_fail=None)
    assert len(results) > 50
    for result in results:
        if result["status"] != "passed":
            print(model, result["check_name"], result["exception"])
"""
    env = os.environ | {"SCIPY_ARRAY_API": "1"}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=env)
    assert (done.stdout, done.stderr, done.returncode) == ("", "", 0)


@each_loss
@pytest.mark.parametrize("shift", [20.0, -1000.0])
def test_a_shift_of_all_offsets_only_moves_the_intercept(entry, shift):
    X, y, offset = entry.data()
    plain, moved = (entry.estimator(tol=1e-12).fit(X, y, offset=offset + by) for by in (0, shift))
    assert_allclose(moved.coef_, plain.coef_, atol=1e-6)
    assert moved.intercept_ == pytest.approx(plain.intercept_ - shift, abs=1e-6)


def test_counts_with_log_exposure_are_rates_weighted_by_exposure():
    X, y, offset = LOSSES["poisson"].data()
    exposure = np.exp(offset)
    counts = dsal.SparseGLM(alpha=0.1, tol=1e-12).fit(X, y, offset=offset)
    rates = dsal.SparseGLM(alpha=0.1 / exposure.mean(), tol=1e-12).fit(X, y / exposure, exposure)
    assert_allclose(counts.predict(X, offset), exposure * rates.predict(X), rtol=1e-6)


@each_loss
@pytest.mark.parametrize("weights", [None, [0, 1, 1, 2, 1, 1, 0, 1]])
def test_alpha_max_is_where_the_model_empties(entry, weights):
    X, y, offset = entry.data()
    rows, penalty = {"offset": offset, "sample_weight": WEIGHTS}, {"weights": weights}
    top = dsal.alpha_max(X, y, **loss_settings(entry), **rows, **penalty)
    above, below = (entry.estimator(top * s, tol=1e-12, **penalty) for s in (1.001, 0.999))
    penalised = np.not_equal(weights or [1] * 8, 0)
    assert not above.fit(X, y, **rows).coef_[penalised].any()
    assert below.fit(X, y, **rows).coef_[penalised].any()


def test_alpha_max_takes_an_offset_off_each_column_of_y():
    X, y, offset = LOSSES["multitask"].data()
    assert dsal.alpha_max(X, y, offset=offset) == pytest.approx(
        dsal.alpha_max(X, y - offset[:, None])
    )


@each_loss
def test_a_path_is_its_fits(entry):
    X, y, offset = entry.data(width=90)
    shared = {"fit_intercept": True, "tol": 1e-12}
    path = dsal.glm_path(X, y, offset=offset, alphas=6, eps=0.1, **shared, **loss_settings(entry))
    for k, alpha in enumerate(path.alphas):
        model = entry.estimator(alpha, **shared).fit(X, y, offset=offset)
        assert_allclose(path.coefs[:, k], model.coef_, atol=1e-5)
        assert path.intercepts[k] == pytest.approx(model.intercept_, abs=1e-5)


@each_loss
@pytest.mark.parametrize(
    ("form", "alphas", "settings"),
    [
        (np.asarray, "auto", {}),
        (sparse.csr_array, 3, {"standardize": True}),
        (np.asarray, 3, {"standardize": True, "weights": [0, 1, 1, 1, 1, 1, 1, 1]}),
        (sparse.csr_array, 3, {"fit_intercept": False, "l1_ratio": 0.5, "groups": 2}),
    ],
)
def test_scores_are_the_held_out_losses_of_plain_fits(entry, form, alphas, settings):
    X, y, offset = entry.data()
    X[:, 1] += 30 * settings.get("standardize", 0)
    search = dsal.SparseGLMCV(alphas=alphas, eps=0.03, cv=3, tol=1e-9, **loss_settings(entry))
    search.set_params(**settings).fit(form(X), y, WEIGHTS, offset=offset)
    for step in 0, len(search.alphas_) // 2, -1:
        model = entry.estimator(search.alphas_[step], tol=1e-9, **settings)
        for fold, (train, test) in enumerate(KFold(3).split(X)):
            model.fit(X[train], y[train], WEIGHTS[train], offset[train])
            losses = entry.value(y, offset + X @ model.coef_ + model.intercept_)[test]
            expected = -np.average(losses, weights=WEIGHTS[test])
            assert search.scores_[step, fold] == pytest.approx(expected, rel=1e-3)
    assert search.alpha_ == search.alphas_[np.argmax(search.scores_.mean(axis=1))]
    model.set_params(alpha=search.alpha_).fit(X, y, WEIGHTS, offset)
    assert_allclose(search.predict(X, offset), model.predict(X, offset), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("name", ["poisson", "tweedie-1.7", "gamma", "squared"])
def test_score_is_scikit_learns(name):
    X, y, _ = LOSSES[name].data()
    model = LOSSES[name].estimator().fit(X[:30], y[:30])
    peer, more = (r2_score, {}) if name == "squared" else (d2_tweedie_score, {"power": model.power})
    for weights in None, WEIGHTS:
        expected = peer(y, model.predict(X), sample_weight=weights, **more)
        assert model.score(X, y, weights) == pytest.approx(expected, rel=1e-7)


@each_loss
def test_score_compares_with_the_best_intercept_at_the_offsets(entry):
    X, y, offset = entry.data()
    model = entry.estimator().fit(X, y, offset=offset)
    empty = minimize_scalar(lambda b: WEIGHTS @ entry.value(y, offset + b)).fun
    loss = WEIGHTS @ entry.value(y, offset + X @ model.coef_ + model.intercept_)
    assert model.score(X, y, WEIGHTS, offset) == pytest.approx(1 - loss / empty, rel=1e-7)


def test_rows_without_events_can_be_scored():
    X, y, _ = LOSSES["poisson"].data()
    assert dsal.SparseGLM().fit(X, y).score(X, 0 * y) == 0


@pytest.mark.parametrize("kind", [dsal.SparseGLM, dsal.SparseGLMCV])
def test_a_saved_model_remembers_its_loss_and_that_it_had_an_offset(kind, tmp_path):
    X, y, offset = LOSSES["poisson"].data()
    model = kind("tweedie", power=1.2).fit(X, y, offset=offset)
    dsal.save_model(model, tmp_path / "model")
    for copy in model, dsal.load_model(tmp_path / "model"), pickle.loads(pickle.dumps(model)):
        assert_allclose(
            copy.predict(X, offset), np.exp(offset + X @ model.coef_ + model.intercept_)
        )
        assert copy.score(X, y, offset=offset) == model.score(X, y, offset=offset)
        with pytest.warns(UserWarning, match="fitted with an offset"):
            assert_array_equal(copy.predict(X), copy.predict(X, offset=0))
    assert model.fit(X, y).predict(X).shape == y.shape  # and now it does not warn


def test_offsets_pass_through_pipelines_and_searches():
    X, y, offset = LOSSES["poisson"].data()
    scaled = MaxAbsScaler().fit_transform(X)
    expected = dsal.SparseGLM().fit(scaled, y, offset=offset).predict(scaled, offset)
    pipeline = make_pipeline(MaxAbsScaler(), dsal.SparseGLM())
    pipeline.fit(X, y, sparseglm__offset=pd.Series(offset))
    assert_allclose(pipeline.predict(X, offset=offset), expected)
    with config_context(enable_metadata_routing=True):
        model = dsal.SparseGLM().set_fit_request(offset=True).set_predict_request(offset=True)
        model.set_score_request(offset=True)
        pipeline = make_pipeline(MaxAbsScaler(), model).fit(X, y, offset=offset)
        assert_allclose(pipeline.predict(X, offset=offset), expected)
        search = GridSearchCV(model, {"alpha": [0.01]}, cv=2).fit(X, y, offset=offset)
    score = model.fit(X[30:], y[30:], offset=offset[30:]).score(X[:30], y[:30], None, offset[:30])
    assert search.cv_results_["split0_test_score"] == pytest.approx([score])


def test_offsets_and_groups_of_rows_are_routed_to_a_cross_validation():
    X, y, offset = LOSSES["poisson"].data()
    rows = {"offset": offset, "groups": np.arange(60) % 4}
    expected = dsal.SparseGLMCV(alphas=3, cv=GroupKFold(2)).fit(X, y, **rows).scores_
    with config_context(enable_metadata_routing=True):
        model = dsal.SparseGLMCV(alphas=3, cv=GroupKFold(2)).set_fit_request(offset=True)
        assert_allclose(make_pipeline(model).fit(X, y, **rows)[0].scores_, expected)


@pytest.mark.parametrize(
    "offset", [np.ones(59), np.ones((60, 2)), np.nan, np.full(60, -np.inf), "exposure", [1.0]]
)
def test_a_bad_offset_is_named(offset):
    X, y, _ = LOSSES["poisson"].data()
    model = dsal.SparseGLM().fit(X, y)
    for call in model.score, model.fit, dsal.glm_path, dsal.alpha_max, dsal.SparseGLMCV().fit:
        with pytest.raises(ValueError, match="offset"):
            call(X, y, offset=offset)


@pytest.mark.parametrize(
    "bad", [{"loss": "probit"}, {"loss": None}, {"power": 2.5}, {"delta": 0}, {"delta": np.nan}]
)
def test_a_bad_setting_is_named(bad):
    X, y, _ = LOSSES["poisson"].data()
    with pytest.raises(ValueError, match=next(iter(bad))):
        dsal.SparseGLM(**bad).fit(X, y)
