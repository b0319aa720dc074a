"""A warm start follows features by name."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from table_reference import draw, make_table

import dsal

TABLE, MARGINS = make_table(3000)
TABLE["note"] = np.where(TABLE.age % 2, "odd one", "even")
Y = draw("squared", MARGINS + TABLE.age.to_numpy() % 2)
# New levels, words and combinations come first, so every later feature moves.
TODAY = TABLE.copy()
TODAY.loc[:11, ["city", "note", "age"]] = "Accra", "another", 17


def first_excess(model):
    """Of the objective at the start, as a share of what a start from nothing has."""
    objectives = (model[-1] if hasattr(model, "steps") else model).history_["objective"]
    return (objectives[0] - objectives[-1]) / (Y.var() / 2 - objectives[-1])


@pytest.mark.parametrize(
    "settings",
    [
        {"crosses": [("city", "note")]},
        {"bins": 8, "crosses": "pairs", "min_count": 5, "text": ["note"]},
        {"steps": True, "crosses": "pairs"},
    ],
)
def test_a_saved_pipeline(settings, tmp_path):
    model = make_pipeline(dsal.TableEncoder(**settings), dsal.Lasso(0.005)).fit(TABLE, Y)
    dsal.save_model(model, tmp_path / "model")
    cold = clone(model).fit(TODAY, Y)
    for warm in dsal.load_model(tmp_path / "model"), pickle.loads(pickle.dumps(model)):
        warm.set_params(lasso__warm_start=True).fit(TODAY, Y)
        assert warm[-1].n_features_in_ > model[-1].n_features_in_
        assert first_excess(warm) < 0.05 and first_excess(cold) == pytest.approx(1)
        assert warm.score(TODAY, Y) == pytest.approx(cold.score(TODAY, Y), abs=1e-3)


def test_a_table_model():
    model = dsal.TableRegressor(alpha=0.005, warm_start=True).fit(TABLE, Y)
    assert first_excess(model.fit(TODAY, Y)) < 0.05


def test_named_columns_that_come_go_and_move():
    yesterday, today = (pd.get_dummies(x.fillna({"km": 0})) for x in (TABLE, TODAY))
    model = dsal.Lasso(0.005, warm_start=True).fit(yesterday.assign(gone=Y > 4), Y)
    assert first_excess(model.fit(today[today.columns[::-1]], Y)) < 0.05


def test_a_pickled_matrix_needs_no_dsal():
    assert b"dsal" not in pickle.dumps(dsal.TableEncoder().fit_transform(TABLE))
