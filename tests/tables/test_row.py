"""One row as a dict gives what a table of that row does."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from table_reference import draw, make_table

import dsal

pytestmark = pytest.mark.filterwarnings("ignore:Many values")

TABLE, MARGINS = make_table(2000)
TABLE["when"] = pd.date_range("2024-01-01", periods=2000, freq="5h", tz="Europe/Berlin")
MARGINS = MARGINS + (TABLE.when.dt.hour < 6) + (TABLE.when.dt.day_of_week == 0) * TABLE.is_new
ODD = {
    "age": [None, np.nan, 30, 29.5, "41", "NA", np.float32(18), -200, 1e30, True],
    "km": [None, pd.NA, 6, 6.1, -200.0, np.int8(7)],
    "city": [None, np.nan, "Bern", " Oslo", "", "unknown", 7],
    "is_new": [None, 1, "true", np.False_, 0.0],
    "when": [
        *(None, pd.NaT, "2024-01-08", "2024-01-07T23:30Z", "2024-01-07 23:30", "2030-01-01"),
        *(datetime.date(2024, 2, 5), np.datetime64("2024-02-05T03"), pd.Timestamp("2024-02-05")),
    ],
}
MISSING = {"missing": [-200, "unknown"]}
MODELS = {
    "table": dsal.TableRegressor(alpha=0.002, crosses="pairs", **MISSING),
    "empty": dsal.TableRegressor(alpha=100),
    "classes": dsal.TableClassifier(alpha=0.003),
    **{
        name: make_pipeline(dsal.TableEncoder(**settings), dsal.ElasticNet(0.001, 0.1))
        for name, settings in {
            "numbers": MISSING | {"crosses": [("age", "city")]},
            "bins": {"bins": 5, "crosses": "pairs", "min_count": 9},
            "hashed": {"hash_bits": 12},
            "steps": {"steps": True},
        }.items()
    },
}


@pytest.mark.parametrize("name", MODELS)
def test_usual_and_odd_values(name):
    y = draw("squared", MARGINS.to_numpy())
    model = MODELS[name].fit(TABLE, np.digitize(y, [0, 1]) if name == "classes" else y)
    predict = model.predict_proba if name == "classes" else model.predict
    rows = TABLE[:30].to_dict("records")
    assert_allclose(np.concatenate(list(map(predict, rows))), predict(TABLE[:30]), atol=1e-12)
    for row in (x | {key: value} for key in ODD for value in ODD[key] for x in rows[:2]):
        wanted = predict(pd.DataFrame([row], dtype=object))
        assert_allclose(predict({"more": 1} | row), wanted, atol=1e-12, err_msg=str(row))


@pytest.mark.parametrize("name", ["table", "bins"])
def test_bad_rows_are_named(name):
    model, row = MODELS[name].fit(TABLE, MARGINS), TABLE.iloc[0].to_dict()
    for bad, message in ("old", "'old', which is no number"), (np.inf, "infinity"), ([1, 2], "row"):
        with pytest.raises((TypeError, ValueError), match=message):
            model.predict(row | {"age": bad})
    with pytest.raises(ValueError, match="no column 'city'"):
        model.predict({key: x for key, x in row.items() if key != "city"})


def test_new_coefficients_are_seen():
    model, row = dsal.TableRegressor(alpha=0.01).fit(TABLE, MARGINS), TABLE.iloc[0].to_dict()
    before = model.predict(row) - model.intercept_
    model.coef_ = 2 * model.coef_
    assert model.predict(row) - model.intercept_ == pytest.approx(2 * before)
    assert model.fit(TABLE, -MARGINS).predict(row) == pytest.approx(model.predict(TABLE[:1]))


def test_a_plain_model_finds_its_columns_by_name():
    X = TABLE[["age", "is_new"]]
    model = dsal.SparseLogisticRegression(0.001).fit(X, MARGINS > 0.5)
    row = {"is_new": X.is_new[0], "more": "text", "age": X.age[0]}
    assert_allclose(model.predict_proba(row), model.predict_proba(X[:1]))
    for bad in {"is_new": 1}, row | {"age": None}, row | {"age": "old"}, row | {"age": np.inf}:
        with pytest.raises(ValueError, match="'age'"):
            model.predict(bad)
    with pytest.raises(ValueError, match="named columns"):
        model.fit(X.to_numpy(), MARGINS > 0.5).predict(row)
