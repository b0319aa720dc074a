"""Inputs on which fits of counts, costs and outliers are known to go wrong."""

import numpy as np
import pytest
from losses.table import LOSSES, huber
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import TweedieRegressor

import dsal

LOG_LINKS = ["poisson", "tweedie-1.7", "gamma"]
each_log_link = pytest.mark.parametrize("name", LOG_LINKS)
each_loss = pytest.mark.parametrize("name", [*LOG_LINKS, "huber", "squared"])


def assert_stationary(entry, model, X, y, offset=0.0):
    """The lasso's optimality conditions, to a small share of alpha."""
    slopes = entry.slope(y, offset + X @ model.coef_ + model.intercept_) / len(y)
    pulls, used = -X.T @ slopes / model.alpha, model.coef_ != 0
    assert used.any() and abs(pulls).max() <= 1.001
    assert_allclose(pulls[used], np.sign(model.coef_[used]), atol=1e-3)
    assert not model.fit_intercept or abs(slopes.sum()) <= 1e-6 * abs(slopes).sum()
    objectives = model.history_["objective"]
    assert np.diff(objectives).max() <= 1e-9 * objectives[0]


@each_log_link
def test_counts_near_fifty_on_a_raw_column(name):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.uniform(0, 3000, 200), rng.standard_normal(200)])
    y = rng.poisson(40 * np.exp(X[:, 0] / 6000)) * 1.0
    for fit_intercept in True, False:
        model = LOSSES[name].estimator(0.01, tol=1e-12, fit_intercept=fit_intercept).fit(X, y)
        assert_stationary(LOSSES[name], model, X, y)


@each_log_link
def test_counts_over_many_orders_of_magnitude(name):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 5))
    y = rng.poisson(np.exp(8 + 4 * X[:, 0])) + 1.0
    model = LOSSES[name].estimator(tol=1e-12)
    model.alpha = 1e-3 * dsal.alpha_max(X, y, model.loss, power=model.power)
    assert_stationary(LOSSES[name], model.fit(X, y), X, y)


@pytest.mark.parametrize("miss", [1e-3, 1e-5])
def test_on_large_counts_the_empty_models_objective_keeps_its_digits(miss):
    rng, entry = np.random.default_rng(0), LOSSES["poisson"]
    offset = 25 + np.sqrt(2 * miss) * rng.standard_normal(60)
    y = rng.poisson(np.exp(offset)) * 1.0
    model = dsal.SparseGLM(alpha=1e20).fit(entry.data()[0], y, offset=offset)
    empty = entry.value(y, offset + np.log(y.sum() / np.exp(offset).sum())).mean()
    assert model.history_["objective"][0] == pytest.approx(empty, rel=1e-6)


@each_loss
@pytest.mark.parametrize("scale", [1e-8, 1e12])
@pytest.mark.parametrize("weights", [None, [0, 1, 1, 1, 0, 1, 1, 1]])
def test_the_unit_of_y_does_not_matter(name, scale, weights):
    entry = LOSSES[name]
    X, y, _ = entry.data()
    plain = entry.estimator(0.02, tol=1e-12, weights=weights).fit(X, y)
    degree, unit = (2 - entry.parameter, 1) if name in LOG_LINKS else (1, scale)
    scaled = entry.estimator(0.02 * scale**degree, delta=scale, tol=1e-12, weights=weights)
    scaled.fit(X, scale * y)
    assert_allclose(scaled.coef_ / unit, plain.coef_, atol=1e-5)
    assert scaled.score(X, scale * y) == pytest.approx(plain.score(X, y), abs=1e-5)


@each_log_link
@pytest.mark.parametrize("scale", [1e-16, 1e12])
def test_without_an_intercept_the_first_model_may_be_far_off(name, scale):
    X, y, _ = LOSSES[name].data()
    model = LOSSES[name].estimator(tol=1e-12, fit_intercept=False)
    top = dsal.alpha_max(X, scale * y, model.loss, power=model.power, fit_intercept=False)
    model.set_params(alpha=0.1 * top).fit(X, scale * y)
    assert_stationary(LOSSES[name], model, X, scale * y)


@each_log_link
def test_without_an_l1_term_it_is_scikit_learns_model(name):
    X, y, _ = LOSSES[name].data()
    for alpha in 0.0, 0.1:
        model = LOSSES[name].estimator(alpha, 0.0, tol=1e-12).fit(X, y)
        peer = TweedieRegressor(power=model.power, alpha=alpha, solver="newton-cholesky", tol=1e-12)
        assert_allclose(model.predict(X), peer.fit(X, y).predict(X), rtol=1e-5)


@pytest.mark.parametrize("kind", [dsal.SparseGLM, dsal.SparseGLMCV])
def test_no_events_at_all_is_a_clear_error(kind):
    X, y, _ = LOSSES["poisson"].data()
    with pytest.raises(ValueError, match="y is all zero"):
        kind().fit(X, 0 * y)
    with pytest.raises(ValueError, match="y is all zero in the rows with weight"):
        kind().fit(X, y, sample_weight=y == 0)


def test_no_events_in_a_fold_is_a_clear_error():
    X = LOSSES["poisson"].data()[0]
    with pytest.raises(ValueError, match="that a fold trains on"):
        dsal.SparseGLMCV().fit(X, 1.0 * (np.arange(60) < 3))


@each_loss
@pytest.mark.parametrize("level", [3.0, 1e-13, 1e14 / 7])
def test_a_constant_y_is_all_intercept(name, level):
    X, y, loss = LOSSES[name].data()[0], np.full(60, level), name.split("-")[0]
    for model in dsal.SparseGLM(loss), dsal.SparseGLM(loss, 0.0), dsal.SparseGLMCV(loss, cv=2):
        for offset in None, 2.0:
            model.fit(X, y, offset=offset)
            margin = np.log(level) if name in LOG_LINKS else level
            assert not model.coef_.any()
            assert model.intercept_ == pytest.approx(margin - (offset or 0), abs=1e-13, rel=1e-13)
            assert model.score(X, y, offset=offset) == 1
            assert model.score(X, 2 * y, offset=offset) == 0


@each_loss
def test_an_offset_that_explains_everything_leaves_an_empty_model(name):
    X, _, offset = LOSSES[name].data()
    y, loss = LOSSES[name].kind.predicted(offset + 0.3), name.split("-")[0]
    for model in dsal.SparseGLM(loss), dsal.SparseGLMCV(loss, cv=2):
        model.fit(X, y, offset=offset)
        assert abs(model.coef_).max() < 1e-14 and model.intercept_ == pytest.approx(0.3)
        assert model.score(X, y, offset=offset) == 1


@each_loss
def test_a_perfect_fit_is_found(name):
    X, truth, loss = LOSSES[name].data()[0], np.linspace(-0.5, 0.5, 8), name.split("-")[0]
    y = LOSSES[name].kind.predicted(X @ truth + 1)
    for model in dsal.SparseGLM(loss, 0.0, tol=1e-9), dsal.SparseGLMCV(loss, cv=2, tol=1e-7):
        assert_allclose(model.fit(X, y).coef_, truth, atol=1e-3)


@each_loss
def test_rows_without_weight_may_hold_anything(name):
    X, y, offset = LOSSES[name].data()
    plain = LOSSES[name].estimator(tol=1e-12).fit(X[3:], y[3:], offset=offset[3:])
    X[0], y[1], offset[2], weights = 1e6, 1e30, -1e4, 1.0 * (np.arange(60) > 2)
    model = LOSSES[name].estimator(tol=1e-12).fit(X, y, weights, offset)
    assert_allclose(model.coef_, plain.coef_, atol=1e-5)
    score = plain.score(X[3:], y[3:], offset=offset[3:])
    assert model.score(X, y, weights, offset) == pytest.approx(score, abs=1e-5)


@each_log_link
@pytest.mark.parametrize(
    ("alphas", "rule", "far"), [("auto", "1se", 2000), (4, "min", 650), (4, "1se", 1e5)]
)
def test_a_held_out_loss_that_overflows_only_rules_its_alpha_out(name, alphas, rule, far):
    X = LOSSES[name].data()[0]
    y = LOSSES[name].draw(np.random.default_rng(0), 2 + X[:, 0])
    X[:2, 0] = far, -far
    model = dsal.SparseGLMCV(name.split("-")[0], alphas=alphas, rule=rule, cv=3, eps=1e-5).fit(X, y)
    assert model.scores_.min() < -1e50 and not np.isnan(model.scores_).any()
    assert np.isfinite(model.scores_[model.alphas_ == model.alpha_]).all()


@each_loss
def test_every_form_of_the_data_gives_one_model_and_is_left_alone(name):
    X, y, offset = (part.astype(np.float32) for part in LOSSES[name].data())
    model = LOSSES[name].estimator(tol=1e-12, standardize=True)
    spread = X.astype(float).std(axis=0)
    plain = LOSSES[name].estimator(tol=1e-12).fit(X / spread, y.tolist(), offset=offset.tolist())
    for form in np.asfortranarray, np.float64, sparse.csr_array, sparse.csc_matrix:
        given = np.repeat(offset, 2).astype(float)[::2]
        given.flags.writeable = y.flags.writeable = False
        assert_allclose(model.fit(form(X), y, offset=given).coef_ * spread, plain.coef_, atol=1e-5)
        assert_array_equal(given, offset)


@each_loss
def test_a_warm_start_saves_the_steps_and_survives_new_data(name):
    X, y, offset = LOSSES[name].data()
    model = LOSSES[name].estimator(tol=1e-10, warm_start=True).fit(X, y, offset=offset)
    assert model.fit(X, y, offset=offset).history_["iteration"].max() == 0
    for scale, shift in (1, -900), (1e4, 0):
        cold, warm = (
            other.set_params(tol=1e-8).fit(scale * X, y, offset=offset + shift).coef_ * scale
            for other in (LOSSES[name].estimator(), model)
        )
        assert_allclose(warm, cold, atol=1e-3)


@pytest.mark.parametrize("name", ["poisson", "tweedie-1.7"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_level_without_events_is_finite_and_warns_if_it_is_unpenalised(name, form):
    X, y, _ = LOSSES[name].data()
    X[:, 5] = (y == 0) & (np.arange(60) < 40)
    model = LOSSES[name].estimator(1e-3, tol=1e-10).fit(form(X), y)
    assert_stationary(LOSSES[name], model, X, y)
    for settings in {"weights": 1.0 * (np.arange(8) != 5)}, {"weights": None, "alpha": 0.0}:
        with pytest.warns(UserWarning, match=r"such as \[5\], have no events") as caught:
            model.set_params(tol=1e-4, **settings).fit(form(X), y)
        assert [warning.filename for warning in caught] == [__file__]
        assert -np.inf < model.coef_[5] < -3


@pytest.mark.parametrize("alpha", [0.0, 0.01])
def test_huber_finds_an_exact_line_in_a_timestamp(alpha):
    time = 1.7e12 + 1000.0 * np.arange(100)
    model = dsal.SparseGLM("huber", alpha).fit(time[:, None], 0.002 * (time - time[0]) + 5)
    assert model.coef_[0] == pytest.approx(0.002, rel=1e-4)


@pytest.mark.parametrize("delta", [1e-5, 1e-2, 1.0])
def test_huber_with_all_of_a_columns_rows_clipped(delta):
    X, y, _ = huber(delta).data()
    X[:, 5] = np.arange(60) < 7
    y[:7] += 1e3 * np.arange(1, 8)
    model = huber(delta).estimator(0.01 * delta, tol=1e-6).fit(X, y)
    assert model.coef_[5] == pytest.approx(4e3, abs=20)


@pytest.mark.parametrize("delta", [1e3, 1e12, 1e300])
def test_huber_with_a_huge_delta_is_the_lasso(delta):
    X, y, offset = LOSSES["huber"].data()
    model = dsal.SparseGLM("huber", 0.05, delta=delta, tol=1e-12).fit(X, y, offset=offset)
    assert_allclose(model.coef_, dsal.Lasso(0.05, tol=1e-12).fit(X, y - offset).coef_, atol=1e-6)


def test_huber_ignores_how_far_an_outlier_lies():
    X, y, _ = LOSSES["huber"].data()
    coefs = [
        dsal.SparseGLM("huber", tol=1e-10).fit(X, np.append(far, y[1:])).coef_ for far in (1e2, 1e7)
    ]
    assert_allclose(*coefs, atol=1e-3)
