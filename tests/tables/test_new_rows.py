"""New rows that are spelt otherwise, are unseen, or lie in another zone; and notes on a fit."""

import datetime
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from sklearn.pipeline import make_pipeline

import dsal
from dsal import TableEncoder


def column(values):
    return pd.DataFrame({"x": pd.Series(values, dtype=object)})


def features(encoder, table):
    names = encoder.get_feature_names_out()
    return [names[row.indices].tolist() for row in encoder.transform(table)]


@pytest.mark.parametrize(
    ("levels", "new", "found"),
    [
        (["NA", "a"], None, "NA"),
        (["None", "?"], np.nan, "None"),
        ([None, "?"], "NA", "<missing>"),
        ([None, 1], "?", "<missing>"),
        (["01234", "05678"], 1234, "01234"),
        ([1234, 5678], "01234", "1234"),
        (["clerk", "cook"], " clerk", "clerk"),
        ([" clerk", " cook"], "clerk", '" clerk"'),
        (["3.10", "4"], 3.1, "3.10"),
        (["08:30", "9:15"], datetime.time(9, 15), "9:15"),
        ([datetime.time(8, 30)], "08:30:00.000000", "08:30:00"),
        ([datetime.datetime(2024, 1, 1, 8, 30)], "2024-01-01T09:30+01", "2024-01-01 08:30:00"),
        (["NA", "None"], None, None),
        (["01", "001"], 1, None),
        (["Paris"], "paris", None),
    ],
)
def test_an_unseen_spelling_finds_the_one_level_that_it_can_mean(levels, new, found):
    encoder = TableEncoder("all").fit(column(levels))
    assert features(encoder, column([new])) == [[f"x={found}"] if found else []]
    hashing, both = TableEncoder("all", hash_bits=20).fit(column(levels)), column([*levels, new])
    same = [(x.indices[:-1] == x.indices[-1]).tolist() for x in [hashing.transform(both)]]
    assert same == [[x == features(encoder, both)[-1] for x in features(encoder, both)[:-1]]]


def test_names_match_without_their_spaces_and_markers_are_missing_among_numbers():
    encoder = TableEncoder().fit(pd.DataFrame({"x": [1.0, None, 3.0]}))
    assert features(encoder, pd.DataFrame({" x": [" ?", " 3"]})) == [["x=<missing>"], ["x"]]


@pytest.mark.parametrize("bits", [None, 12])
def test_many_unseen_values_are_told_of_by_column_share_and_example(bits):
    encoder = TableEncoder(hash_bits=bits).fit(
        pd.DataFrame({"c": list("ab") * 50, "n": np.arange(100.0)})
    )
    new = pd.DataFrame({"c": list("abZZ") * 25, "n": [1, 2, 3, None] * 25})
    told = "50% of column 'c', such as 'Z'; 25% of column 'n', such as <missing>"
    with pytest.warns(UserWarning, match=told) as caught:
        encoder.transform(new)
    assert len(caught) == 1
    assert encoder.transform(new[:8]).shape[0] == 8  # too few to tell


@pytest.mark.parametrize("min_count", [1, 5])
@pytest.mark.parametrize("skew", [1.1, 1.5, 3])
def test_the_usual_trickle_of_new_ids_is_not(skew, min_count):
    ids = np.random.default_rng(0).zipf(skew, 6000)
    encoder = TableEncoder("all", min_count=min_count).fit(ids[:4000, None])
    assert encoder.transform(ids[4000:, None]).shape[0] == 2000
    with pytest.warns(UserWarning, match="100% of column 'x0'"):
        encoder.transform(-ids[4000:, None])


def test_declared_markers_are_missing_values():
    marked = pd.DataFrame(
        {"n": [-200, 1, 3], "c": ["a", "?", "-200.0"], "f": np.float32([-9.9, 1, 2])}
    )
    blank = pd.DataFrame({"n": [None, 1, 3], "c": ["a", None, None], "f": [None, 1, 2]})
    for categorical in None, "all":
        ours = TableEncoder(categorical, missing=[-200, "?", -9.9]).fit_transform(marked)
        assert_array_equal(ours.toarray(), TableEncoder(categorical).fit_transform(blank).toarray())
    with pytest.raises(ValueError, match="missing must be a list"):
        TableEncoder(missing=-200).fit(marked)


TIMES = pd.DataFrame(
    {"t": pd.date_range("2024-01-01", "2025-01-01", freq="17h", tz="Europe/Berlin")}
)


def through_csv(table):
    table.to_csv("t.csv", index=False)
    return dsal.read_table("t.csv")


FORMS = {
    "pandas": lambda table: table,
    "polars": pl.from_pandas,
    "Arrow": pa.Table.from_pandas,
    "objects": lambda table: table.astype(object),
    "CSV": through_csv,
}


@pytest.mark.parametrize("fitted", FORMS)
def test_the_calendar_is_local_in_every_form(fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    encoder, local = TableEncoder().fit(FORMS[fitted](TIMES)), TIMES.t.dt
    wanted = [
        [f"t.month={month}", f"t.weekday={day}", f"t.hour={hour}"]
        for month, day, hour in zip(local.month, local.day_name(), local.hour, strict=True)
    ]
    tables = [make(TIMES) for make in FORMS.values()] + [TIMES.astype(str)]
    tables += [local.tz_localize(None).to_frame()]
    tables += [local.tz_convert("Asia/Tokyo").to_frame()] * (fitted not in ("objects", "CSV"))
    for table in tables:
        assert [row[-3:] for row in features(encoder, table)] == wanted


def test_a_fixed_offset_holds_for_times_that_a_reader_has_put_in_utc():
    winter = pd.DataFrame(
        {"t": TIMES.t[:60].dt.tz_convert(datetime.timezone(datetime.timedelta(hours=1)))}
    )
    encoder, in_utc = TableEncoder().fit(winter), winter.t.dt.tz_convert("UTC").to_frame()
    assert features(encoder, in_utc) == features(encoder, winter)


@pytest.mark.parametrize(
    ("values", "cure"),
    [
        ([" ", *(str(k / 4) for k in range(99))], "Convert it to numbers"),
        (pd.date_range("2024-01-01", periods=50).astype(str), "Convert it to dates"),
        (["Jan 1 2024", "Feb 2 2024"], "like 2024-01-31"),
    ],
)
def test_text_that_is_numbers_or_dates_is_told_of_unless_declared(values, cure):
    table = pd.DataFrame({"x": list(values) * 2})
    with pytest.warns(UserWarning, match=f"Column 'x' holds text such as.*{cure}"):
        TableEncoder().fit(table)
    declared = TableEncoder(["x"]).fit(table), TableEncoder().fit(table.astype("category"))
    assert [len(x.get_feature_names_out()) for x in declared] == [len(values)] * 2


def test_a_measurement_in_a_cross_is_told_of():
    table = pd.DataFrame({"km": np.linspace(0, 1, 500), "hour": np.arange(500) % 24, "c": "a"})
    with pytest.warns(UserWarning, match="'km' is crossed by each of its 500"):
        TableEncoder(crosses=[("km", "c")]).fit(table)
    assert len(TableEncoder(crosses=[("hour", "c")]).fit(table).groups_[-1]) == 24


def test_a_notebook_shows_a_hashed_pipeline_without_its_names():
    model = make_pipeline(TableEncoder(hash_bits=20), dsal.Lasso()).fit(column(["a", "b"]), [1, 2])
    tracemalloc.start()
    shown, peak = model._repr_html_(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "TableEncoder" in shown and peak < 2e7
