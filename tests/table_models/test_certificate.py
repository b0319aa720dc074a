"""The table models solve the problem on the explicit matrix, by whichever method."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from table_reference import draw, explicit_gap, make_table

import dsal
from dsal.solvers.auto import active_set, sampled_epochs, sampled_gram
from dsal.table_models import trials

TABLE, MARGINS = make_table()


def model_of(loss, **settings):
    if loss == "logistic":
        return dsal.TableClassifier(**settings)
    return dsal.TableRegressor(loss, **settings)


def assert_certified(model, loss, y, weights=None, offset=0.0):
    gap = explicit_gap(model.to_pipeline(), loss, TABLE, y, weights, offset)
    assert gap == pytest.approx(model.dual_gap_, abs=1e-5)
    assert model._relative_gap <= model.tol and np.count_nonzero(model.coef_) > 3


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson"])
@pytest.mark.parametrize("seed", range(3))
def test_the_gap_is_that_of_the_explicit_problem(loss, seed):
    rng, y = np.random.default_rng(seed), draw(loss, MARGINS, seed)
    weights = [None, rng.integers(3, size=len(y)), rng.lognormal(size=len(y))][seed]
    more = {"offset": rng.normal(0, 0.3, len(y))} if seed and loss != "logistic" else {}
    model = model_of(loss, l1_ratio=[1.0, "auto", 0.7][seed]).fit(TABLE, y, weights, **more)
    assert_certified(model, loss, y, weights, **more)


@pytest.mark.parametrize("loss", ["gamma", "tweedie", "huber", "ovr", "multinomial", "grouped"])
def test_other_losses_reach_the_optimum_of_the_plain_estimator(loss):
    settings = {"alpha": 0.01, "crosses": [("km", "city")], "tol": 1e-8}
    if loss in ("ovr", "multinomial", "grouped"):
        model = dsal.TableClassifier(multi_class=loss, **settings)
        y, method = np.digitize(draw("squared", MARGINS), [0, 1]), "predict_proba"
    else:
        model, y, method = dsal.TableRegressor(loss, **settings), draw(loss, MARGINS), "predict"
    pipeline = model.fit(TABLE, y).to_pipeline()
    found = getattr(model, method)(TABLE)
    assert_allclose(getattr(pipeline, method)(TABLE), found, atol=1e-12)
    assert_allclose(getattr(clone(pipeline).fit(TABLE, y), method)(TABLE), found, atol=2e-3)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("method", ["a sampled Gram matrix", "a working set", "sampled epochs"])
def test_the_methods_of_large_tables(loss, method, monkeypatch):
    if method == "a sampled Gram matrix":
        monkeypatch.setattr(sampled_gram, "LEAST_SAMPLE", 500)
    else:
        monkeypatch.setattr(active_set, "WIDEST_SUPPORT", 10)
        monkeypatch.setattr(trials, "LARGE_MODEL", 10)
    if method == "sampled epochs":
        monkeypatch.setattr(sampled_epochs, "LEAST_ENTRIES", 0)
        monkeypatch.setattr(sampled_epochs, "ENTRIES_FOR_A_ROW", 3)
    model = model_of(loss).fit(TABLE, y := draw(loss, MARGINS))
    assert (model.l1_ratio_ < 1) == (method != "a sampled Gram matrix")
    assert model.alpha_ in model.alphas_
    assert_certified(model, loss, y)


def test_counted_rows_give_the_model_of_the_rows_themselves():
    table = TABLE.assign(age=TABLE.age // 10, km=TABLE.km // 3, y=draw("logistic", MARGINS))
    counted = table.groupby(list(table), dropna=False).size().reset_index(name="count")
    model = dsal.TableClassifier(alpha=0.003, crosses="pairs", tol=1e-10)
    X = table.drop(columns="y")
    wanted = clone(model).fit(X, table.y).predict_proba(X)
    model.fit(counted[list(X)], counted.y, counted["count"])
    assert_allclose(model.predict_proba(X), wanted, atol=1e-4)
    gap = explicit_gap(model.to_pipeline(), "logistic", X, table.y)
    merged = dsal.TableClassifier().fit(X, table.y, weights := np.linspace(1, 3, len(X)))
    assert explicit_gap(merged.to_pipeline(), "logistic", X, table.y, weights) < 1e-4 and gap < 1e-8
    model = dsal.TableClassifier().fit(counted[list(X)], counted.y, counted["count"])
    assert model.alpha_ == pytest.approx(dsal.TableClassifier().fit(X, table.y).alpha_, rel=0.6)
