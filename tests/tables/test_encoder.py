"""TableEncoder's hard cases, its errors, and its life among scikit-learn's tools."""

import copy
import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn import clone, config_context
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import dsal
from dsal import TableEncoder

TABLE = pd.DataFrame({"city": ["Paris", "Oslo", "Paris", "Rome"], "hour": [7, 7, 9, 9]})


def column(values, kind=None):
    return pd.DataFrame({"x": pd.Series(values, dtype=kind)})


def names(encoder, table):
    """Of each row's entries."""
    X, known = encoder.transform(table), encoder.get_feature_names_out()
    return [known[row.indices].tolist() for row in X]


def test_an_unseen_level_is_not_its_neighbour():
    train, new = column(["a", "a", "c", "c", "d"]), column(["b", "c", None], "category")
    assert names(TableEncoder().fit(train), new) == [[], ["x=c"], []]
    rare = ["x=<rare>"]
    assert names(TableEncoder(min_count=2).fit(train), new) == [rare, ["x=c"], rare]
    assert names(TableEncoder(min_count=2).fit(train[:4]), new) == [[], ["x=c"], []]
    assert names(TableEncoder(min_count=10**30).fit(train), new) == [rare] * 3


@pytest.mark.parametrize("hash_bits", [None, 20])
@pytest.mark.parametrize(
    "forms",
    [
        [[1, 2], [1.0, 2.0, np.nan], ["1", "2", ""], ["1.0", "2.0", None]],
        [[True, False], [True, False, None], ["true", "false"], ["TRUE", "FALSE"], [1.0, 0.0]],
        [[0.5, 1e-7], ["0.5", "1e-07"]],
        [
            pd.to_datetime(["2024-01-02 00:00", "2024-01-02 03:04"]),
            ["2024-01-02", "2024-01-02T03:04:00Z"],
        ],
    ],
)
def test_levels_match_by_value(forms, hash_bits):
    for train in forms:
        X = (encoder := TableEncoder("all", hash_bits=hash_bits)).fit_transform(column(train))
        assert X[0].indices != X[1].indices
        for new in forms:
            assert_array_equal(encoder.transform(column(new))[:2].indices, X[:2].indices)


@pytest.mark.parametrize("settings", [{}, {"bins": 2}, {"hash_bits": 20}])
@pytest.mark.parametrize("value", ["a", 1.5, True, datetime.date(2024, 1, 1)])
def test_a_batch_may_be_all_missing(value, settings):
    wanted = (encoder := TableEncoder(**settings)).fit_transform(column([None, value]))[0]
    kinds = object, float, "M8[ns]", "category", "Int8"
    for table in *(column([None], x) for x in kinds), pa.table({"x": [None]}), column([""]):
        assert wanted.nnz and not (encoder.transform(table) != wanted).nnz


def test_numbers_and_dates_may_come_back_as_text():
    train = pd.DataFrame({"x": [1.5, 4], "y": pd.to_datetime(["2024-01-02", "2025-03-04"])})
    new = pd.DataFrame({"x": ["1.5", " 4"], "y": ["2024-01-02", "2025-03-04T01:00:00+01:00"]})
    X = (encoder := TableEncoder()).fit_transform(train)
    assert_array_equal(encoder.transform(new).toarray(), X.toarray())
    assert names(encoder, new)[0] == ["x", "y", "y.month=1", "y.weekday=Tuesday"]


def test_a_late_value_decides_the_kind_of_a_column():
    encoder = TableEncoder().fit(column([1, 2.0] * 5000 + ["word"]))
    assert encoder.get_feature_names_out().tolist() == ["x=1", "x=2", "x=word"]
    encoder = TableEncoder().fit(column([None] * 10_000 + [3], object))
    assert encoder.get_feature_names_out().tolist() == ["x", "x=<missing>"]


def test_names_are_distinct_printable_and_no_formulas():
    words = ["a", "a=b", "b", "a & b=b", "a &", "& b", '"a"', "a\nb", r"a\nb", r'"a\nb"', " a", ""]
    words += ["\x1b[2J", "\x7f", "\u202e", "\ud800", "<missing>", "<rare>", "=1", "+1", "-1", "@a"]
    levels = [*words, None] * 2 + ["once"]
    table = pd.DataFrame(dict.fromkeys(range(len(words)), levels), dtype=object)
    table.columns = pd.Index(words, dtype=object)
    encoder = TableEncoder(crosses="pairs", min_count=2).fit(table)
    found = encoder.get_feature_names_out()
    assert len(set(found)) == len(found) == (len(words) + 2) * len(encoder.groups_)
    assert all(name.isprintable() and name[0] not in "=+-@ " for name in found)


def test_a_column_takes_the_place_of_a_part_of_a_date_with_its_name():
    table = pd.DataFrame({"day": pd.to_datetime(["2024-01-02"]), "day.month": ["1"]})
    found = TableEncoder().fit(table).get_feature_names_out()
    assert found.tolist() == ["day", "day.weekday=Tuesday", "day.month=1"]


def test_columns_are_found_by_name_or_else_by_position():
    X = (encoder := TableEncoder(crosses=[("city", "hour")])).fit_transform(TABLE).toarray()
    for table in TABLE.assign(more=1)[["more", "hour", "city"]], TABLE.to_numpy():
        assert_array_equal(encoder.transform(table).toarray(), X)
    assert names(encoder, TABLE)[0] == ["city=Paris", "hour", "city=Paris & hour=7"]
    encoder.set_params(crosses=[(0, 1), ("x1", "x0")]).fit(TABLE.to_numpy())
    assert_array_equal(encoder.transform(TABLE).toarray(), X)
    assert not hasattr(encoder, "feature_names_in_")


@pytest.mark.parametrize("hash_bits", [None, 8])
@pytest.mark.parametrize("ids", [np.arange(60), [f"k{k}" for k in range(60)]])
def test_an_id_gets_a_note(ids, hash_bits):
    with pytest.warns(UserWarning, match="'user_id' has 60 distinct values in 60 rows") as notes:
        TableEncoder(hash_bits=hash_bits).fit(pd.DataFrame({"user_id": ids, "paid": range(60)}))
    assert len(notes) == 1


def test_all_pairs_of_many_columns_are_refused_before_any_is_binned(monkeypatch):
    monkeypatch.delattr("dsal.tables.plan.quantile_cuts")
    with pytest.raises(ValueError, match=r"499,500 crosses of 500 rows .* take 3\.0 GB"):
        TableEncoder(crosses="pairs", bins=4).fit(np.ones((500, 1000)))


def test_a_cross_too_large_to_number_can_be_hashed():
    table, crosses = np.tile(np.arange(40.0)[:, None], 12), [range(12)]
    with pytest.raises(ValueError, match="too many to number"):
        TableEncoder(crosses=crosses).fit(table)
    encoder = TableEncoder("all", crosses, hash_bits=32)
    assert encoder.fit_transform(table).nnz == 40 * 13
    with pytest.raises(ValueError, match="4,294,967,296 names"):
        encoder.get_feature_names_out()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"categorical": "city"}, "categorical must be a list, 'all' or None"),
        ({"categorical": iter(["city"])}, "categorical must be a list"),
        ({"categorical": ["huor"]}, "no such column. Did you mean 'hour'"),
        ({"categorical": [0]}, "categorical names 0"),
        ({"crosses": "all"}, "crosses must be a list, 'pairs' or None"),
        ({"crosses": {("city", "hour")}}, "crosses must be a list"),
        ({"crosses": [{"city", "hour"}]}, "list of tuples"),
        ({"crosses": ("city", "hour")}, "list of tuples"),
        ({"crosses": [("city",)]}, "two or more different"),
        ({"crosses": [("city", "city")]}, "two or more different"),
        ({"crosses": [("city", "day")]}, "crosses names 'day'"),
        *(({"min_count": x}, "min_count must be an integer") for x in (0, 0.5, None, True)),
        *(({"bins": x}, "bins must be an integer") for x in (1, 2.0, "auto")),
        *(({"hash_bits": x}, "hash_bits must be an integer") for x in (0, 33, 2**20)),
        ({"hash_bits": 8, "min_count": 2}, "min_count needs a dictionary"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        TableEncoder(**settings).fit(TABLE)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE[:0], "0 sample"),
        (TABLE[[]], "0 column"),
        (TABLE[["city", "city"]], "several columns named 'city'"),
        (TABLE["city"], "2-dimensional"),
        (pl.DataFrame({"x": [1]}).lazy(), "Collect"),
        (sparse.eye(2), "dense data is required"),
        (column([1, np.inf]), "'x' holds infinity"),
        (column([1j, 2]), "Complex data not supported, as in column 'x'"),
        (column([object()]), "In column 'x', each argument must be a string or a number"),
    ],
)
@pytest.mark.parametrize("hash_bits", [None, 4])
def test_a_bad_table_leaves_the_encoder_as_it_was(table, message, hash_bits):
    fresh, fitted = TableEncoder(hash_bits=hash_bits), TableEncoder(hash_bits=hash_bits).fit(TABLE)
    for encoder in fresh, fitted:
        before = dict(vars(encoder))
        for fit in encoder.fit, encoder.fit_transform:
            with pytest.raises((TypeError, ValueError), match=message):
                fit(table)
        assert vars(encoder).keys() == before.keys()
        assert all(vars(encoder)[name] is value for name, value in before.items())
    with pytest.raises(NotFittedError):
        fresh.transform(TABLE)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE[["city"]], "no column 'hour'"),
        (TABLE.assign(hour="late"), "'hour' had numbers in the fit, but now holds 'late'"),
        (TABLE.assign(hour=pd.Timestamp(0)), "'hour' had numbers"),
        (np.zeros((1, 2), "M8[ns]"), "'hour' had numbers"),
        (TABLE.assign(hour=np.inf), "'hour' holds infinity"),
        (np.zeros((1, 3)), "X has 3 features"),
    ],
)
def test_bad_new_rows(table, message):
    with pytest.raises(ValueError, match=message):
        TableEncoder().fit(TABLE).transform(table)


@pytest.mark.parametrize("settings", [{}, {"bins": 3, "crosses": "pairs"}, {"hash_bits": 5}])
def test_scikit_learns_checks(settings):
    check_estimator(TableEncoder(**settings), on_skip=None)


def test_copies():
    encoder = TableEncoder(["hour"], "pairs").set_output(transform="default").fit(TABLE)
    wanted, twin = names(encoder, TABLE), clone(encoder)
    assert not hasattr(twin, "groups_") and twin.categorical is not encoder.categorical
    with config_context(transform_output="pandas"):
        for other in pickle.loads(pickle.dumps(encoder)), copy.deepcopy(encoder), twin.fit(TABLE):
            assert names(other, TABLE) == wanted and other.get_params() == encoder.get_params()


def test_names_pass_through_other_transformers():
    imputed = make_pipeline(SimpleImputer(), TableEncoder("all"))
    both = ColumnTransformer([("a", TableEncoder(), ["city"]), ("b", imputed, ["hour"])])
    assert both.fit_transform(TABLE).shape == (4, 5)
    assert both.get_feature_names_out()[2:].tolist() == ["a__city=Rome", "b__hour=7", "b__hour=9"]


def test_a_search_finds_the_cross_and_group_lasso_its_field():
    codes = np.random.default_rng(0).integers(0, 2, (200, 3))
    table, y = pd.DataFrame(codes, columns=list("abc")), codes[:, 0] ^ codes[:, 1]
    pipeline = make_pipeline(TableEncoder("all"), dsal.Lasso(alpha=0.01))
    search = GridSearchCV(pipeline, {"tableencoder__crosses": [None, "pairs"]}, cv=2).fit(table, y)
    assert search.best_score_ > 0.9
    encoder = search.best_estimator_[0]
    model = dsal.GroupLasso(groups=encoder.groups_, alpha=0.01).fit(encoder.transform(table), y)
    chosen = encoder.get_feature_names_out()[model.coef_ != 0]
    assert chosen.tolist() == [f"a={a} & b={b}" for a in "01" for b in "01"]


def test_cuts_are_shortened_only_as_far_as_no_row_changes_its_bin():
    x = np.array([-2.718281828, -1.414213562, 0.123456789, 0.123456791, 3.141592653, 123457.0])
    encoder = TableEncoder(bins=6).fit(x[:, None])
    assert encoder.transform(x[:, None]).indices.tolist() == list(range(6))
    starts = [name.split("[")[1].split(",")[0] for name in encoder.get_feature_names_out()]
    assert starts == ["-inf", "-1.415", "0.1234", "0.12345679", "3.141", "123457"]
