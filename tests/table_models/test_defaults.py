"""What the table models find with no settings, and the work that takes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from table_reference import draw, make_table

import dsal
from dsal.problem.coded import CodedMatrix
from dsal.solvers.auto.sampled_gram import SampledGram


def crosses_of(model):
    return [set(cross) for cross in model.to_pipeline()[0].crosses]


def test_bands_missing_values_and_a_pair():
    (table, margins), (new, wanted) = make_table(6000), make_table(seed=1)
    model = dsal.TableRegressor().fit(table, draw("squared", margins))
    assert np.mean((model.predict(new) - wanted) ** 2) < 0.02 * wanted.var()
    names = model.to_pipeline()[0].get_feature_names_out()
    assert {"age<30", "km=<missing>"} <= set(names[np.argsort(-abs(model.coef_))[:4]])
    assert model.l1_ratio_ == 1


def test_a_triple_and_a_code_in_a_cross():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((8000, 4)), columns=list("abcd"))
    table["shop"], effects = rng.integers(40, size=8000), rng.normal(size=40)
    y = 2.0 * (table.a > 0.7) * (table.b > 0.7) * (table.c > 0.7) * 3
    y += effects[table.shop] * (table.d > 0.5)
    model = dsal.TableRegressor().fit(table[:6000], y[:6000] + rng.normal(0, 0.3, 6000))
    assert model.score(table[6000:], y[6000:]) > 0.85
    assert {"a", "b", "c"} in crosses_of(model) and {"d", "shop.level"} in crosses_of(model)


def test_a_wide_table_gets_its_promising_pairs():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1500, 120))
    model = dsal.TableRegressor().fit(X, X[:, 7] + X[:, 7] * X[:, 90] + rng.normal(size=1500))
    assert crosses_of(model)[0] == {"x7", "x90"} and len(crosses_of(model)) <= 360


@pytest.mark.parametrize("rows", [40, 3000])
def test_no_signal_gives_the_empty_model(rows):
    for seed in range(3):
        table, rng = make_table(rows, seed)[0], np.random.default_rng(seed + 10)
        assert not dsal.TableRegressor().fit(table, rng.normal(size=rows)).coef_.any()
        assert not dsal.TableClassifier().fit(table, rng.random(rows) < 0.3).coef_.any()


def test_forty_rows_of_one_column():
    x = np.arange(40.0)[:, None]
    model = dsal.TableRegressor().fit(x, 3.0 * (x[:, 0] >= 25))
    assert_allclose(model.predict([[-5], [24], [25], [1e9]]), [0, 0, 3, 3], atol=0.3)


def test_a_log_link_stays_within_the_range_seen():
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=(3000, 1))
    model = dsal.TableRegressor("poisson").fit(x, rng.poisson(np.sqrt(x[:, 0])))
    assert model.predict([[1e6]]) == model.predict([[x.max()]]) < 2 * np.sqrt(x.max())


@pytest.mark.parametrize("has_trend", [True, False])
def test_later_dates_get_the_last_level_of_a_trend_and_otherwise_the_mean(has_trend):
    rng = np.random.default_rng(0)
    days = rng.integers(300, size=3000)
    y = days / 100 if has_trend else np.cos(2 * np.pi * (days - 299) / 70)
    table = pd.DataFrame({"day": np.datetime64("2024-01-01") + days})
    model = dsal.TableRegressor().fit(table, y + rng.normal(0, 0.2, 3000))
    later = pd.DataFrame({"day": np.datetime64("2024-11-01") + np.arange(30)})
    with pytest.warns(UserWarning, match="100% of column 'day', such as later dates"):
        found = model.predict(later)
    assert_allclose(found, 3 if has_trend else y.mean(), atol=0.3)
    with pytest.warns(UserWarning, match="later dates"):
        assert_allclose(model.to_pipeline().predict(later), found, atol=1e-12)


def test_a_late_shift_lasts():
    days = np.arange(3000) % 200
    table = pd.DataFrame({"day": np.datetime64("2024-01-01") + days})
    model = dsal.TableRegressor().fit(table, 10.0 * (days > 185))
    assert model.predict(table[199:200] + pd.Timedelta(days=1)) > 9


def test_class_weights_count_on_held_out_rows_too():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(2000, 5)), rng.random(2000) < 0.06
    assert not dsal.TableClassifier(class_weight="balanced").fit(X, y).coef_.any()


def test_too_few_rows_for_folds_give_the_empty_model():
    table = make_table(100)[0]
    assert dsal.TableRegressor().fit(table[:1], [3]).predict(table[:1]) == 3
    model = dsal.TableClassifier().fit(table, np.arange(100) == 7)
    assert_allclose(model.predict_proba(table)[:, 1], 0.01)


def test_an_unseen_level_adds_the_mean_effect():
    table, margins = make_table()
    model = dsal.TableRegressor().fit(table, draw("squared", margins))
    row = table[:1].assign(km=9.0)
    others = row.loc[[0] * len(table)].assign(city=table.city.to_numpy())
    assert model.predict(row.assign(city="Bern")) == pytest.approx(model.predict(others).mean())


def test_the_work_of_a_search_on_smooth_effects(monkeypatch):
    """Counts stand in for time: the steps, and the entries of their Gram matrices."""
    widths, hessian = [], SampledGram.hessian
    monkeypatch.setattr(SampledGram, "hessian", lambda g, x: widths.append(len(x)) or hessian(g, x))
    monkeypatch.setattr(CodedMatrix, "select", None)  # no column is ever formed
    rng = np.random.default_rng(0)
    X = rng.normal(size=(12_000, 5))
    margins = np.sin(X[:, 0]) + X[:, 1] * X[:, 2] / 3 + abs(X[:, 3]) / 2 + 3
    y = rng.poisson(np.exp(margins.clip(max=5)))
    model = dsal.TableRegressor("poisson", n_jobs=1).fit(X[:9000], y[:9000])
    assert len(widths) <= 110 and np.sum(np.square(widths)) < 5.2e7
    assert model.sparse_coef_.nnz < 900 and model.score(X[9000:], y[9000:]) > 0.94


def test_the_last_digits_of_accuracy_do_not_buy_a_large_model():
    X = np.random.default_rng(0).random((6000, 3))
    y = X[:, 0] * X[:, 1] + X[:, 2]
    model = dsal.TableRegressor().fit(X[:5000], y[:5000])
    assert model.sparse_coef_.nnz < 1200 and model.score(X[5000:], y[5000:]) > 0.998
    assert model.scores_.shape[1] < 5


def test_one_column_is_penalised_less_than_a_cross_and_a_rare_feature_than_a_common_one():
    table, margins = make_table()
    encoder, last = (
        dsal.TableRegressor(alpha=0.1, crosses="pairs").fit(table, margins).to_pipeline()
    )
    weights = pd.Series(last.weights, encoder.get_feature_names_out())
    assert 0.5 < weights["city=Oslo"] / weights["city=Oslo & is_new=False"] < 0.8
    assert 0.5 < weights["age<19"] / weights["age<45"] < 0.8


@pytest.mark.parametrize("share", [0.5, 0.01])
def test_steps_stay_few_where_a_band_has_only_one_class(share):
    """The curvature there falls a hundredfold, which an old Gram matrix would not show."""
    rng = np.random.default_rng(0)
    X = rng.random((4000, 2))
    y = (X[:, 0] < share) | (rng.random(4000) < 0.2)
    model = dsal.TableClassifier(alpha=2e-5, crosses=None, tol=1e-8).fit(X.round(2), y)
    assert model.n_iter_ <= 20
