"""The model as a table, split by row, and as a picture."""

import matplotlib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from table_reference import draw, make_table

import dsal

TABLE, MARGINS = make_table(3000)
TABLE["day"] = np.datetime64("2024-01-01") + np.arange(3000) % 140
TABLE["shop"] = np.random.default_rng(1).integers(30, size=3000)
MARGINS = MARGINS + (TABLE.day.dt.day_of_week == 5) + (TABLE.shop % 7 == 3) * (1 + TABLE.is_new)


@pytest.fixture(scope="module")
def model():
    return dsal.TableRegressor("poisson").fit(TABLE, draw("poisson", MARGINS))


def holds(name, level):
    """The rows that a level's text describes."""
    column, _, part = name.partition(".")
    values = TABLE[column]
    if part in ("weekday", "month"):
        values = values.dt.day_name() if part == "weekday" else values.dt.month
    if level.startswith("["):
        read = pd.Timestamp if column == "day" else float
        low, high = level[1:-1].split(", ")
        is_above = values.notna() if low == "-inf" else values >= read(low)
        return is_above & (high == "inf" or values < read(high))
    return values.astype(str).mask(values.isna(), "<missing>").isin(level.split(", "))


def looked_up(rows):
    """Each of the table's rows' effect in one field, and the count of each level."""
    names, levels = rows.field.iloc[0].split(" & "), rows.level.str.split(" & ", expand=True)
    masks = np.ones((len(rows), len(TABLE)), bool)
    for axis, name in enumerate(names):
        known = {x: holds(name, x).to_numpy() for x in set(levels[axis]) - {"<other>"}}
        known["<other>"] = ~np.any([*known.values()], axis=0)
        masks &= [known[level] for level in levels[axis]]
    assert np.all(masks.sum(axis=0) == 1)
    return rows.effect.to_numpy() @ masks, masks.sum(axis=1)


def test_the_table_alone_gives_the_predictions(model):
    effects, parts = model.effects(), model.explain(TABLE)
    assert list(effects) == ["field", "level", "effect", "factor", "rows"]
    assert list(parts) == list(effects.field.unique()) and list(parts)[-1] == "intercept"
    assert {"age", "shop", "day.weekday", "km & city"} <= set(parts)
    for field, rows in effects[:-1].groupby("field"):
        values, counts = looked_up(rows)
        assert_allclose(values, parts[field], atol=1e-12)
        assert counts.tolist() == rows.rows.tolist()
    assert_allclose(np.exp(parts.sum(axis=1)), model.predict(TABLE))
    assert_allclose(effects.factor, np.exp(effects.effect))
    assert np.all(np.diff(parts.iloc[:, :-1].pow(2).mean()) <= 1e-12)


def test_crosses_keep_nothing_of_single_columns(model):
    parts = model.explain(TABLE)
    assert_allclose(parts.iloc[:, :-1].mean(), 0, atol=1e-9)
    assert_allclose(parts["km & city"].groupby(TABLE.city.fillna("")).mean(), 0, atol=0.02)
    cross = model.effects().query("field == 'km & city'")
    for _, bands in cross.level.str.split(" & ", expand=True).items():
        assert_allclose((cross.effect * cross.rows).groupby(bands).sum(), 0, atol=1e-3)
    city = model.effects().query("field == 'city'").set_index("level").effect
    assert city["Oslo"] - city.min() == pytest.approx(1.5 * np.mean(TABLE.km > 6), abs=0.15)


def test_equal_effects_are_merged_and_bands_are_in_order():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": np.arange(2000) % 100 / 2, "c": rng.choice([*"abcd"], 2000)})
    y = 4 * (table.x >= 10) - 2 * (table.x >= 40) + (table.c == "c")
    effects = dsal.TableRegressor(alpha=0.01, crosses=None, tol=1e-10).fit(table, y).effects()
    assert effects.level.tolist() == ["[-inf, 10)", "[10, 40)", "[40, inf)", "a, b, d", "c", ""]
    assert effects.rows.tolist()[:3] == [400, 1200, 400] and "factor" not in effects
    assert_allclose(np.diff(effects.effect[:3]), [4, -2], atol=0.06)


def test_new_rows_add_up_in_any_library(model):
    new = TABLE[5:10].assign(city="Bern", age=np.nan, shop=[3, 2.5, 99, None, 10])
    new["day"] += pd.Timedelta(days=400)
    for table in new, pa.table(new), pl.from_pandas(new):
        parts = model.explain(table)
        assert type(parts) is type(table)
        assert_allclose(np.asarray(parts).sum(axis=1), np.log(model.predict(new)))
    assert model.explain(new).index.equals(new.index) and not model.explain(new).city.any()
    assert_allclose(model.explain(new.iloc[0].to_dict()), model.explain(new)[:1])


def test_several_classes():
    labels = np.array(["low", "mid", "top"])[np.digitize(draw("squared", MARGINS), [0, 1])]
    model = dsal.TableClassifier(alpha=0.005, crosses="pairs").fit(TABLE, labels)
    margins = model.decision_function(TABLE)
    assert_allclose(model.explain(TABLE).sum(axis=1), margins.max(axis=1), atol=1e-12)
    assert_allclose((parts := model.explain(TABLE, "mid")).sum(axis=1), margins[:, 1], atol=1e-12)
    rows = model.effects().query("`class` == 'mid' and field == 'km & city'")
    assert_allclose(looked_up(rows)[0], parts["km & city"], atol=1e-12)
    with pytest.raises(ValueError, match="label must be one of"):
        dsal.plot.effects(model)


def test_counted_rows_files_and_awkward_names(tmp_path):
    table = pd.DataFrame({"intercept": ["a, b", "<other>"] * 2, "a & b": [0, 0, 1, 1]})
    model = dsal.TableRegressor(alpha=1e-3, crosses="pairs").fit(table, [0, 1, 2, 9], [5, 6, 7, 8])
    dsal.save_model(model, tmp_path / "model")
    effects = dsal.load_model(tmp_path / "model").effects()
    assert effects.equals(model.effects())
    assert effects.groupby("field").rows.sum().to_dict() == dict.fromkeys(
        ['"a & b"', '"intercept"', '"intercept" & "a & b"', "intercept"], 26
    )
    assert {'"<other>"', '"a, b"'} < set(effects.level)


def test_the_empty_model_and_a_changed_one():
    model = dsal.TableRegressor(alpha=1e3).fit(TABLE, MARGINS)
    assert model.effects().effect.tolist() == pytest.approx([MARGINS.mean()])
    assert list(model.explain(TABLE)) == ["intercept"]
    model.coef_[0] = 1
    with pytest.raises(ValueError, match="after the fit"):
        model.effects()


def test_the_picture(model):
    matplotlib.use("agg")
    curve, bars, heat = dsal.plot.effects(model, fields=["age", "city", "km & city"])
    factors = model.effects().groupby("field").factor.apply(list)
    assert_allclose(curve.lines[-1].get_ydata()[:-1], factors["age"])
    assert_allclose([1 + x.get_width() for x in bars.patches], sorted(factors["city"])[::-1])
    assert_allclose(np.exp(heat.collections[0].get_array().data.T.ravel()), factors["km & city"])
    axes = dsal.plot.effects(model, top=100)
    assert [ax.get_title().split("\n")[0] for ax in axes] == list(model.explain(TABLE[:1]))[:-1]
    with pytest.raises(ValueError, match="no field 'height'"):
        dsal.plot.effects(model, fields=["height"])
    pyplot.close("all")


def test_the_level_of_an_outer_value_is_not_shown_as_a_band():
    table = pd.DataFrame({"code": np.arange(600) % 6 * 10})
    model = dsal.TableRegressor(alpha=0.001).fit(table, np.resize([9, 0, 5, 1, 4, -9], 600))
    assert model.effects().level.tolist() == ["0", "10", "20", "30", "40", "50", ""]


def test_a_picture_needs_a_field(model):
    with pytest.raises(ValueError, match="at least one field"):
        dsal.plot.effects(model, fields=[])
