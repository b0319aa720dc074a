"""The query predicts what `predict` does, on every engine."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import dsal

pytestmark = pytest.mark.filterwarnings("ignore:Many values were unseen", "ignore:Column ")

AWKWARD = [
    *("it's", '"', "a--b", "; DROP TABLE data", "100%", "%s", "back\\", "\\'", "two\nlines", "\r"),
    *("Zürich", "東京", "a", "A", "a ", "?", ":x", "$1", "v1", "/*", "NULL", "nan", "1", "1.0"),
]
NAME = 'it\'s "v0" -- 100%;\\\né'


def rows(count, seed=0, is_new=False):
    """New ones also have unseen levels, later dates, and gaps in every column that can."""
    rng = np.random.default_rng(seed)

    def some(*values, new=()):
        return rng.choice(np.array([*values, *new * is_new], object), count)

    seconds = rng.integers(0, 86_400 * (900 if is_new else 700), count)
    table = pd.DataFrame(
        {
            NAME: some(*AWKWARD, None, new=("unseen", "", " Zürich\t", "null")),
            "prediction": pd.Categorical(some("x", "y", "z", new=("w", None))),
            "real": rng.normal(size=count),
            "short": some(0.1, 0.7, 1.3, 2, np.nan, new=(5.1,)).astype(np.float32),
            "whole": some(*range(-3, 5), new=(77, np.nan)).astype(float if is_new else int),
            "flag": rng.random(count) < 0.4,
            "when": pd.Timestamp("2023-03-01") + pd.to_timedelta(seconds, "s"),
        }
    )
    table.loc[: 5 * is_new - 1, ["real", "when"]] = None
    return table


OLD = rows(300)
BOTH = pd.concat([OLD, rows(200, 1, True)], ignore_index=True).astype({"prediction": "category"})


def with_random_coefs(encoder, table, share=1.0):
    """Unlike a fit, these put every kind of feature to use."""
    rng = np.random.default_rng(0)
    X = encoder.fit(table).transform(table[:5])
    model = dsal.Lasso(1e9).fit(X, np.arange(5.0))
    model.coef_ = rng.normal(size=X.shape[1]) * (rng.random(X.shape[1]) < share)
    return make_pipeline(encoder, model)


def check(engine, model, table, expected=None, **keywords):
    found = engine(dsal.to_sql(model, **keywords), table)
    assert list(found) == ["prediction"]
    expected = model.predict(table) if expected is None else expected
    assert_allclose(found.prediction.to_numpy(float), expected, rtol=1e-10, atol=1e-11)


CROSSES = [(NAME, "real"), ("short", "whole"), ("prediction", "flag", "when")]
ENCODERS = {
    "plain": {},
    "bins": {"bins": 40, "crosses": CROSSES},
    "rare": {"min_count": 11, "crosses": [("whole", "short"), ("flag", "when.month")]},
    "levels": {"categorical": "all"},
    "values": {"crosses": [("flag", "real"), ("flag", "when")]},
    "markers": {"missing": [-3, 0.7, "y", "it's"], "categorical": ["whole"]},
    "steps": {"steps": True, "crosses": CROSSES},
    "marked steps": {"steps": True, "missing": [-3, 0.7, "y"]},
}


@pytest.mark.parametrize(
    ("name", "share"), [*((name, 1) for name in ENCODERS), ("rare", 0.2), ("steps", 0.01)]
)
def test_every_kind_of_field(engine, name, share):
    model = with_random_coefs(dsal.TableEncoder(**ENCODERS[name]), OLD, share)
    check(engine, model, BOTH)


@pytest.mark.parametrize("has_trend", [False, True])
def test_later_dates(engine, has_trend):
    model = with_random_coefs(dsal.TableEncoder(steps=True), OLD[["when"]])
    model[0]._fields[0].factors[0].has_trend = has_trend
    check(engine, model, BOTH[["when"]])


@cache
def fitted(loss):
    margins = OLD.real * OLD.flag + (OLD.prediction == "x") + OLD.whole / 4
    settings = {"alpha": 0.02, "crosses": [("real", "flag")]}
    if loss == "logistic":
        return dsal.TableClassifier(**settings).fit(OLD, np.where(margins > 0.5, "yes", "no"))
    if loss in ("ovr", "multinomial"):
        labels = pd.qcut(margins, 10, labels=False).map(AWKWARD.__getitem__)
        return dsal.TableClassifier(multi_class=loss, **settings).fit(OLD, labels)
    return dsal.TableRegressor(loss, **settings).fit(OLD, np.exp(margins / 2))


@pytest.mark.parametrize("loss", ["squared", "huber", "poisson", "gamma", "tweedie", "logistic"])
def test_every_loss(engine, loss):
    model = fitted(loss)
    assert model.sparse_coef_.nnz > 3
    check(engine, model, BOTH, model.predict_proba(BOTH)[:, 1] if loss == "logistic" else None)


@pytest.mark.parametrize("multi_class", ["ovr", "multinomial"])
def test_many_classes(engine, multi_class):
    found = engine(dsal.to_sql(model := fitted(multi_class)), BOTH)
    assert found.pop("prediction").tolist() == model.predict(BOTH).tolist()
    assert list(found) == [f"probability_{label}" for label in model.classes_]
    assert_allclose(found, model.predict_proba(BOTH), rtol=1e-10)


def test_tasks_of_a_plain_model(engine):
    table = OLD[["real", "whole"]].assign(short=OLD.real.astype(np.float32) ** 2)
    model = dsal.MultiTaskLasso(0.01).fit(table, table.to_numpy()[:, 1:])
    found = engine(dsal.to_sql(model), pd.concat([table, table[:1].assign(whole=np.nan)]))
    assert list(found) == ["prediction_0", "prediction_1"]
    assert_allclose(found[:-1], model.predict(table), rtol=1e-10)
    assert found[-1:].isna().all(axis=None)


def test_dummies_in_a_saved_plain_model(engine, tmp_path):
    table = pd.get_dummies(pd.DataFrame({"c": [*"abc"] * 10, "x": np.arange(30.0)}))
    model = dsal.SparseGLM("poisson", 1e-3).fit(table, np.arange(30) % 3, offset=0.5)
    dsal.save_model(model, tmp_path / "model")
    check(engine, dsal.load_model(tmp_path / "model"), table, model.predict(table, 2), offset=2)


def test_margins_beyond_the_range_of_exp(engine):
    table = pd.DataFrame({"x": np.linspace(-1, 1, 30)})
    far = pd.DataFrame({"x": [-1e6, -746, -720, -699, 0, 699, 709.7, 709.8, 746, 1e6]})
    model = dsal.SparseGLM(loss="poisson").fit(table, np.ones(30))
    model.coef_[:] = 1
    check(engine, model, far)
    for count, multi_class in (2, "ovr"), (3, "ovr"), (3, "multinomial"):
        model = dsal.SparseLogisticRegression(multi_class=multi_class)
        model.fit(table, np.arange(30) % count)
        model.coef_[:, 0] = [1, 2, 3][: len(model.coef_)]
        found = engine(dsal.to_sql(model), far).iloc[:, -1]
        assert_allclose(found, model.predict_proba(far)[:, -1], rtol=1e-10, atol=1e-300)


def test_offsets_and_exposures(engine):
    table = OLD[["real"]].assign(years=np.linspace(0.1, 2, 300), shift=OLD.short)
    offset = np.log(table.years) + table["shift"].fillna(0)
    model = dsal.SparseGLM(loss="poisson", alpha=0.01).fit(table[["real"]], OLD.flag, offset=offset)
    expected = model.predict(table[["real"]], offset=offset)
    table.loc[0, "years"], expected[0] = 0, np.nan
    check(engine, model, table, expected, offset="shift", exposure="years")
    with pytest.warns(UserWarning, match="fitted with an offset"):
        dsal.to_sql(model)


def test_the_empty_model(engine):
    check(engine, dsal.TableRegressor(alpha=1e9).fit(OLD, OLD.real), BOTH)


def test_cuts_that_equal_a_value_or_its_neighbour(engine):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(400, 8)) * 10.0 ** rng.integers(-30, 30, (400, 8))
    model = with_random_coefs(dsal.TableEncoder(bins=400), pd.DataFrame(values).add_prefix("x"))
    near = np.vstack([values, np.nextafter(values, -np.inf)])
    check(engine, model, pd.DataFrame(near).add_prefix("x"))


def test_numbers_as_levels(engine):
    table = pd.DataFrame(
        {
            "double": [1e15, 1e16, 1e22, 1e-5, 1 / 3, -0.0, np.nan],
            "long": 2**60 + np.arange(7),
            "truth": pd.array([True, False, None, True, True, False, None]),
        }
    )
    check(engine, with_random_coefs(dsal.TableEncoder(categorical="all"), table), table)
    check(engine, with_random_coefs(dsal.TableEncoder(crosses=[("long", "truth")]), table), table)


@pytest.mark.parametrize("zone", [None, "UTC", "-03:30"])
def test_the_calendar_over_centuries(engine, zone):
    micros = np.random.default_rng(0).integers(-(2**52), 2**52, 300).astype("datetime64[us]")
    edges = np.array(["1900-02-28", "1900-03-01", "2000-02-29", "1969-12-31T23:59:59.5"], "M8[us]")
    table = pd.DataFrame({"when": pd.Series(np.r_[micros, edges]).dt.tz_localize(zone)})
    check(engine, with_random_coefs(dsal.TableEncoder(bins=300), table), table)


def test_dates_and_numbers_that_are_text(engine):
    model = with_random_coefs(dsal.TableEncoder(missing=["?!"]), OLD[["when", "real"]])
    when = ["2024-02-29", "2024-03-01T07:30", "2024-01-01 00:00:01.25Z", "", "?!"]
    check(engine, model, pd.DataFrame({"when": when, "real": ["1.5", "", "NA", "?!", "-2e1"]}))


def test_50_000_coefficients(engine):
    table = pd.DataFrame({"user": [f"u{k}" for k in np.random.default_rng(0).permutation(50_000)]})
    model = with_random_coefs(dsal.TableEncoder(), table)
    check(engine, model, pd.concat([table[::5], pd.DataFrame({"user": ["new"]}), table[:99]]))


def test_more_look_ups_than_sqlite_can_join(engine):
    table = pd.DataFrame(np.random.default_rng(0).integers(0, 8, (400, 13))).add_prefix("x")
    model = with_random_coefs(dsal.TableEncoder(categorical="all", crosses="pairs"), table)
    assert dsal.to_sql(model).count("JOIN") > 64
    check(engine, model, table)


def test_more_columns_than_an_expression_may_be_deep(engine):
    table = pd.DataFrame(np.random.default_rng(0).random((5, 1010), np.float32)).add_prefix("x")
    model = dsal.Lasso(1e9).fit(table, np.arange(5.0))
    model.coef_ += 1
    check(engine, model, table)


@pytest.mark.parametrize("name", ["dsal_stage0", "source", NAME])
def test_the_table_and_the_columns_to_keep(engine, name):
    model, table = fitted("squared"), OLD.assign(v0=np.arange(300)[::-1])
    for given in name, f"{engine.schema}.{name}", (engine.schema, name):
        found = engine(dsal.to_sql(model, given, keep=["v0", NAME]), table, name)
        assert list(found) == ["v0", NAME, "prediction"]
        assert found.v0.tolist() == table.v0.tolist()
        assert_allclose(found.prediction, model.predict(table), rtol=1e-10)


def test_an_absent_column_is_an_error(engine):
    with pytest.raises(Exception, match="real"):
        engine(dsal.to_sql(fitted("squared")), OLD.drop(columns="real"))
