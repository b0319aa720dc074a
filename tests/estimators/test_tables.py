"""Tables of pandas, polars and Arrow, and values that are labelled by column."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.model_selection import GroupKFold

import dsal

X = np.random.default_rng(0).normal(size=(40, 2))
Y = X @ [2.0, -1.0]
COLUMNS = {"age": X[:, 0], "pay": X[:, 1]}
FRAME = pd.DataFrame(COLUMNS)
TABLES = pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
CODES = ["10", "20"] * 20


@TABLES
def test_a_table_is_its_array_with_names(table):
    rows = table(COLUMNS)
    model = dsal.LassoCV(alphas=[0.1], cv=2).fit(rows, table({"y": Y})["y"])
    assert model.feature_names_in_.tolist() == ["age", "pay"]
    assert dsal.lasso_path(rows, Y, alphas=2).feature_names.tolist() == ["age", "pay"]
    np.testing.assert_allclose(model.predict(rows), dsal.Lasso(0.1).fit(X, Y).predict(X), atol=0.02)
    with pytest.raises(ValueError, match="same order"):
        model.predict(table({"pay": X[:, 1], "age": X[:, 0]}))


@TABLES
def test_a_scorer_gets_the_callers_kind_of_rows(table):
    def scoring(model, rows, y):
        assert type(rows) is type(table(COLUMNS))
        assert model.feature_names_in_.tolist() == ["age", "pay"]
        return np.asarray(rows["age"]).sum()

    cv = [(np.arange(30), [30, 31, 31])]
    model = dsal.SparseLogisticRegressionCV(alphas=[0.1], cv=cv, scoring=scoring)
    assert model.fit(table(COLUMNS), Y > 0).scores_.item() == pytest.approx(
        X[[30, 31, 31], 0].sum()
    )


@pytest.mark.parametrize(
    "rows",
    [
        FRAME.assign(pay=pd.Categorical([10, 20] * 20)),
        pl.DataFrame(COLUMNS | {"pay": pl.Series(CODES, dtype=pl.Categorical)}),
        pl.DataFrame(COLUMNS | {"pay": pl.Series(CODES, dtype=pl.Enum(["10", "20"]))}),
        pa.table(COLUMNS | {"pay": pa.array([10, 20] * 20).dictionary_encode()}),
    ],
)
def test_categories_are_refused(rows):
    model = dsal.Lasso().fit(FRAME, Y)
    for call in model.fit, model.score, dsal.alpha_max, dsal.lasso_path:
        with pytest.raises(ValueError, match=r"'pay'.*categorical.*OneHotEncoder"):
            call(rows, Y)


@TABLES
@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (["low", "high"], "text"),
        ([datetime.datetime(2020, 1, 1)] * 2, "dates"),
        ([1.0, None], "NaN"),
        ([1.0, np.inf], "infinity"),
    ],
)
def test_a_bad_column_is_named(table, values, cause):
    with pytest.raises(ValueError, match=f"'pay'.*{cause}|{cause}.*'pay'"):
        dsal.Lasso().fit(table(COLUMNS | {"pay": values * 20}), Y)


@pytest.mark.parametrize("fill", [1.0, np.nan])
def test_a_fill_value_is_not_read_as_zero(fill):
    rows = FRAME.assign(pay=[fill, 2.0] * 20).astype(pd.SparseDtype(float, fill))
    with pytest.raises(ValueError, match=r"'pay'.*fill value"):
        dsal.Lasso().fit(rows, Y)


def test_labelled_values_must_be_in_the_order_of_the_columns():
    weights = pd.Series({"age": 0.0, "pay": 1.0})
    for good in weights, weights.reset_index(drop=True):
        assert (dsal.Lasso(9, weights=good).fit(FRAME, Y).coef_ != 0).tolist() == [True, False]
    for bad in weights[::-1], weights.to_dict(), weights.rename({"pay": "wage"}):
        with pytest.raises(ValueError, match=r"weights.*order"):
            dsal.Lasso(weights=bad).fit(FRAME, Y)
        with pytest.raises(ValueError, match=r"coef_init.*order"):
            dsal.lasso_path(FRAME, Y, coef_init=bad)
    assert dsal.GroupLasso(2, 9, weights=pd.Series({"all": 0.0})).fit(FRAME, Y).coef_.all()


def test_a_record_batch_has_its_names_checked():
    batch = pa.RecordBatch.from_pydict(COLUMNS)
    for rows in batch, FRAME:
        model = dsal.Lasso(0.1).fit(rows, Y)
        assert model.feature_names_in_.tolist() == ["age", "pay"]
        np.testing.assert_allclose(model.predict(batch), model.predict(FRAME))
        with pytest.raises(ValueError, match="same order"):
            model.predict(batch.select(["pay", "age"]))


def in_dictionary(values):
    return pa.chunked_array([values[:20], values[20:]]).dictionary_encode()


HOLDERS = {
    "array": pa.array,
    "dictionary": lambda values: pa.array(values).dictionary_encode(),
    "chunks": in_dictionary,
    "null as a level": lambda values: pa.array(values).dictionary_encode("encode"),
    "table": lambda values: pa.table({"y": in_dictionary(values)}),
    "pandas": lambda values: pd.Series(pd.arrays.ArrowExtensionArray(in_dictionary(values))),
    "polars": pl.Series,
    "polars table": lambda values: pl.DataFrame({"y": values}),
}
WHOLE = [1, 2] * 20


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize(
    ("model", "names"),
    [
        (dsal.Lasso(), ["y", "sample_weight"]),
        (dsal.SparseLogisticRegression(), ["y", "sample_weight"]),
        (dsal.SparseGLM(), ["y", "sample_weight", "offset"]),
    ],
)
def test_a_null_is_refused_in_fit_and_score(model, names, holder):
    model.fit(X, WHOLE)
    for name in names:
        arguments = {"y": WHOLE, name: HOLDERS[holder]([*WHOLE[:-1], None])}
        for method in model.fit, model.score:
            with pytest.raises(ValueError, match=f"Input {name} .* 1 of its values is missing"):
                method(X, **arguments)


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_null_is_refused_in_groups(holder):
    with pytest.raises(ValueError, match=r"Input groups .* missing"):
        dsal.LassoCV(cv=GroupKFold(2)).fit(X, Y, groups=HOLDERS[holder]([*WHOLE[:-1], None]))


def test_a_dictionary_whose_null_no_row_uses_gives_its_labels():
    y = pa.DictionaryArray.from_arrays((Y > 0).astype(np.int8), ["no", "yes", None])
    model = dsal.SparseLogisticRegression(1e-4).fit(X, y)
    assert model.classes_.tolist() == ["no", "yes"] and model.score(X, y) == 1
