"""What SQL cannot express is refused by name."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import dsal

Y = np.arange(4.0)
TABLE = pd.DataFrame({"x": Y})


def pipeline(table=TABLE, **settings):
    return make_pipeline(dsal.TableEncoder(**settings), dsal.Lasso(1e-3)).fit(table, Y)


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (TABLE, {"hash_bits": 4}, "hashing"),
        (pd.DataFrame({"city": ["a\0", "b"] * 2}), {}, "'city'.*NUL"),
        (pd.DataFrame({"a\0": Y}), {}, "NUL"),
        (pd.DataFrame({"": Y}), {}, "name is empty"),
        (pd.DataFrame({"x": [0.3, 0.1 + 0.2] * 2}), {"categorical": "all"}, "'x'.*writes alike"),
        (
            pd.DataFrame({"t": pd.to_datetime(["2024-01-01", "2024-01-02"] * 2)}).apply(
                lambda column: column.dt.tz_localize("Europe/Oslo")
            ),
            {},
            r"'t\.\w+'.*Europe/Oslo",
        ),
    ],
)
def test_fields(table, settings, message):
    model = pipeline(table, **settings)
    model[1].coef_ += 1
    with pytest.raises(ValueError, match=message):
        dsal.to_sql(model)


def test_words_are_refused_only_if_in_use():
    @dataclass(eq=False)
    class Words:
        columns: list
        width: int

    model = pipeline()
    model[0]._fields.insert(0, Words(["review"], 1))
    model[1].coef_ = np.array([0.0, 1.0])
    assert "review" not in dsal.to_sql(model)
    model[1].coef_[0] = 1
    with pytest.raises(ValueError, match="words of 'review'"):
        dsal.to_sql(model)


def test_other_models():
    class Mine(dsal.Lasso):
        pass

    with pytest.raises(TypeError, match="not Mine"):
        dsal.to_sql(Mine().fit(TABLE, Y))
    with pytest.raises(TypeError, match="not StandardScaler and then Lasso"):
        dsal.to_sql(make_pipeline(StandardScaler(), dsal.Lasso()).fit(TABLE, Y))
    with pytest.raises(NotFittedError):
        dsal.to_sql(dsal.TableRegressor())
    with pytest.raises(ValueError, match="names of columns"):
        dsal.to_sql(dsal.Lasso().fit(Y[:, None], Y))
    (model := pipeline())[0].fit(TABLE.assign(more=Y))
    with pytest.raises(ValueError, match="Fit the pipeline again"):
        dsal.to_sql(model)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"keep": "prediction"}, "two columns named 'prediction'"),
        ({"keep": [1]}, "keep takes names"),
        ({"table": ""}, "name is empty"),
        ({"table": 3}, "table takes names"),
        ({"offset": "x"}, "takes no offset"),
        ({"offset": Y}, "offset takes names"),
        ({"exposure": "x"}, "needs a log link"),
    ],
)
def test_arguments(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dsal.to_sql(pipeline(), **keywords)
