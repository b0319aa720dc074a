"""The same values give the same matrix, whatever type and library hold them."""

import datetime
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from dsal import TableEncoder

TEXT = ["b", "NA", None, "None", "0150", "150", "b"]
CODES, GAPPED, FRACTIONS = [2, 1, 2, 100], [2, None, 1, 2], [0.1, None, -2.5, 0.0, 0.1]
FLAGS = [True, None, False, True]
DAYS = [datetime.date(2024, 2, 29), None, datetime.date(1969, 12, 31)]
TIMES = [datetime.datetime(2024, 2, 29, 23, 30), None, datetime.datetime(1969, 12, 31, 1, 2, 3)]
WAITS = [datetime.timedelta(days=1), None, datetime.timedelta(seconds=-1.5)]
CLOCK = [datetime.time(7, 30), None, datetime.time(0, 0)]
INTEGERS = [f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64)]


def pandas(kind=None):
    return lambda values: pd.DataFrame({"x0": pd.Series(values, dtype=kind)})


def polars(kind=None):
    return lambda values: pl.DataFrame({"x0": pl.Series(values, dtype=kind)})


def arrow(kind=None):
    return lambda values: pa.table({"x0": pa.chunked_array([values[:1], [], values[1:]], kind)})


def backed(kind):
    return lambda values: arrow(kind)(values).to_pandas(types_mapper=pd.ArrowDtype)


def array(kind):
    return lambda values: np.array(values, kind)[:, None]


def through(change, make):
    return lambda values: make([None if x is None else change(x) for x in values])


def in_tokyo(moment):
    return pd.Timestamp(moment, tz="UTC").tz_convert("Asia/Tokyo").to_pydatetime()


def masked(values):
    return np.ma.masked_equal([[9 if x is None else x] for x in values], 9)


def null_in_dictionary(values):
    parts = [
        pa.array(x).dictionary_encode(null_encoding="encode") for x in (values[:3], values[3:])
    ]
    return pa.table({"x0": pa.chunked_array(parts)})


def run_ends(values):
    return pa.table({"x0": pa.RunEndEncodedArray.from_arrays(range(1, len(values) + 1), values)})


def exported(values):
    """As polars hands a table to Arrow: chunks of views, each with its own dictionary."""
    return pa.concat_tables(pa.table(polars(pl.Categorical)(x)) for x in (values[:3], values[3:]))


def with_arrow(*kinds):
    return [make(kind) for kind in kinds for make in (arrow, backed)]


CASES = {
    "text": (
        TEXT,
        *map(pandas, [None, object, "string[python]", "string[pyarrow]", "category"]),
        pandas(pd.CategoricalDtype(["unused", *sorted(set(TEXT) - {None}, reverse=True)])),
        *map(polars, [pl.String, pl.Categorical, pl.Object]),
        polars(pl.Enum(["unused", *sorted(set(TEXT) - {None}, reverse=True)])),
        *with_arrow(pa.string(), pa.large_string(), pa.binary()),
        *with_arrow(pa.dictionary(pa.int8(), pa.string())),
        *([arrow(pa.string_view()), exported] if int(pa.__version__.split(".")[0]) >= 18 else []),
        through(str.encode, polars(pl.Binary)),
        null_in_dictionary,
        run_ends,
    ),
    "codes": (
        CODES,
        *(pandas(kind) for name in INTEGERS for kind in (name, name.lower())),
        *(polars(getattr(pl, x)) for x in [*INTEGERS, "Int128"] if hasattr(pl, x)),
        *(arrow(name.lower()) for name in INTEGERS),
        *map(array, [np.int8, np.uint64, np.float16, ">i4"]),
        pandas("Sparse[int]"),
    ),
    "gapped": (
        GAPPED,
        *map(pandas, [float, np.float32, np.float16, "Int64", "Float32", object, "Sparse[float]"]),
        *map(polars, [pl.Int8, pl.Float64]),
        *with_arrow(pa.int64(), pa.float32(), pa.decimal128(5, 2)),
        masked,
    ),
    "fractions": (
        FRACTIONS,
        *(pandas(), pandas("Float64"), polars(), array(float), *with_arrow(pa.float64())),
        through(lambda x: Decimal(str(x)), pandas()),
        through(lambda x: Decimal(str(x)), polars(pl.Decimal(9, 3))),
        through(lambda x: Decimal(str(x)), arrow(pa.decimal128(9, 3))),
    ),
    "flags": (FLAGS, pandas(), pandas("boolean"), polars(), *with_arrow(pa.bool_())),
    "days": (
        DAYS,
        *(pandas(), pandas("M8[s]"), polars(pl.Date), array("M8[D]"), array("M8[ns]")),
        *with_arrow(pa.date32(), pa.date64()),
    ),
    "times": (
        TIMES,
        *map(pandas, ["M8[s]", "M8[ns]", object]),
        *(polars(pl.Datetime(unit)) for unit in ("ms", "us", "ns")),
        *with_arrow(pa.timestamp("s"), pa.timestamp("ns"), pa.timestamp("us", "UTC")),
    ),
    "zoned": (
        [x and in_tokyo(x) for x in TIMES],
        *(pandas(), pandas(object), *with_arrow(pa.timestamp("us", "Asia/Tokyo"))),
        polars(pl.Datetime("us", "Asia/Tokyo")),
    ),
    "waits": (
        WAITS,
        *(pandas(), pandas(object), polars(), polars(pl.Duration("ns")), array("m8[ms]")),
        *with_arrow(pa.duration("ms"), pa.duration("ns")),
    ),
    "clock": (CLOCK, pandas(), polars(), *with_arrow(pa.time32("s"), pa.time64("us"))),
    "nothing": (
        [None, None],
        *map(pandas, [object, float, "Int64", "category", "string", "M8[ns]"]),
        *map(polars, [pl.Null, pl.String, pl.Float64, pl.Categorical, pl.Date]),
        *with_arrow(pa.null(), pa.string(), pa.int8()),
    ),
}


@pytest.mark.parametrize(
    ("values", "make"),
    [
        pytest.param(values, make, id=f"{name}{k}")
        for name, (values, *makers) in CASES.items()
        for k, make in enumerate(makers)
    ],
)
def test_every_type_reads_as_its_python_values(values, make):
    plain, table = [[x] for x in values], make(values)
    for settings in {}, {"bins": 3}, {"categorical": "all"}, {"categorical": "all", "hash_bits": 9}:
        theirs, ours = TableEncoder(**settings), TableEncoder(**settings)
        wanted = theirs.fit_transform(plain).toarray()
        assert_array_equal(ours.fit_transform(table).toarray(), wanted)
        assert_array_equal(ours.get_feature_names_out(), theirs.get_feature_names_out())
        assert_array_equal(theirs.transform(table[1:]).toarray(), wanted[1:])
        assert theirs.transform(table[:0]).shape[0] == 0


@pytest.mark.parametrize(
    ("values", "makers", "levels"),
    [
        (
            [0.1, np.nan, None, -0.0, 0.0, np.inf],
            [pandas("f4"), pandas("Float32"), polars(pl.Float32), arrow("float32"), array("f2")],
            ["0.1", "<missing>", "<missing>", "0", "0", "inf"],
        ),
        (
            [2**64 - 1, 2**64 - 2],
            [pandas("uint64"), pandas("UInt64"), polars(pl.UInt64), arrow("uint64"), array("u8")],
            [str(2**64 - 1), str(2**64 - 2)],
        ),
        ([127, -128] * 150, [pandas("i1"), array("i1")], ["127", "-128"] * 150),
        (
            ["a\0b", "a\0c", "a"],
            [pandas(), pandas(object), pandas("string[python]"), polars(), arrow("string")],
            [r'"a\u0000b"', r'"a\u0000c"', "a"],
        ),
        ([None, np.nan, pd.NA, pd.NaT], [pandas(object), array(object)], ["<missing>"] * 4),
    ],
)
def test_levels_at_the_edges_of_their_types(values, makers, levels):
    for make in makers:
        X = (encoder := TableEncoder("all")).fit_transform(make(values))
        assert encoder.get_feature_names_out()[X.indices].tolist() == [f"x0={x}" for x in levels]
        assert X.shape[1] == len(set(levels))


def test_chunks_may_have_more_levels_together_than_their_codes_can_hold():
    kind = pa.dictionary(pa.int8(), pa.string())
    parts = [pa.array([f"{part}{k:03}" for k in range(100)] * 2, kind) for part in "ab"]
    X = TableEncoder().fit_transform(pa.table({"x": pa.chunked_array(parts)}))
    assert X.indices.tolist() == [*range(100)] * 2 + [*range(100, 200)] * 2


def test_an_extension_type_of_arrow_gives_its_values():
    months = pd.DataFrame({"x": pd.period_range("2024-01", periods=2, freq="M")})
    assert TableEncoder().fit(months).get_feature_names_out().tolist() == ["x=2024-01", "x=2024-02"]
    assert TableEncoder().fit_transform(pa.table(months)).indices.tolist() == [0, 1]


def test_the_last_day_that_a_database_can_hold():
    table = polars()([datetime.datetime(2024, 1, 1), datetime.datetime.max])
    assert TableEncoder(bins=2).fit_transform(table)[:, :2].toarray().tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize("make", [pandas(), polars(), arrow(pa.list_(pa.int8()))])
def test_nested_values_are_refused_by_name(make):
    for settings in {}, {"categorical": "all", "hash_bits": 4}:
        with pytest.raises((TypeError, ValueError), match="olumn 'x0'"):
            TableEncoder(**settings).fit(make([[1], [2, 3]]))


def test_pandas_needs_neither_arrow_nor_polars():
    code = """
import sys

class Absent:
    def find_spec(name, *rest):
        if name in ("pyarrow", "polars"):
            raise ImportError(name)

sys.meta_path.insert(0, Absent)
import dsal, pandas as pd
table = pd.DataFrame({"a": ["x", None], "b": pd.to_datetime(["2024-01-01", None]), "c": [1, 2]})
assert dsal.TableEncoder(bins=2).fit_transform(table).shape == (2, 10) and dsal.load_model
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("options", [{}, {"categorical": ["x0"]}, {"bins": 2}])
@pytest.mark.parametrize("seconds", [1_700_000_000_000, -(2**40), 1_700_000_000_000_000])
def test_a_date_in_the_wrong_unit_is_refused(seconds, options):
    moments = np.array([[0], [seconds]], "datetime64[s]")
    zoned = pa.table({"x0": pa.array([0, seconds], pa.timestamp("s", "UTC"))})
    frame = pd.DataFrame({"x0": moments[:, 0]})
    for table in moments, zoned, pl.from_arrow(zoned), frame, frame.astype("category"):
        with pytest.raises(ValueError, match="'x0' holds a time outside the years 1 to 9999"):
            TableEncoder(**options).fit(table)


def test_the_first_and_the_last_day_are_dates():
    table = pa.table({"x0": [datetime.date.min, datetime.date.max]})
    levels = TableEncoder(categorical=["x0"]).fit(table).get_feature_names_out()
    assert levels.tolist() == ["x0=0001-01-01", "x0=9999-12-31"]
    assert "x0.month=12" in TableEncoder().fit(table).get_feature_names_out()


@pytest.mark.parametrize(
    ("unit", "level"), [("m8[Y]", "31556952"), ("m8[M]", "2629746"), ("m8[1500ns]", "1e-06")]
)
def test_a_duration_of_any_unit_is_spelt_in_seconds(unit, level):
    encoder = TableEncoder(categorical=["x0"]).fit(np.array([[1]], unit))
    assert encoder.get_feature_names_out().tolist() == [f"x0={level}"]
