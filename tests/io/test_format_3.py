"""What format 3 added. Every later release must open format_3: never write it again."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dsal
from dsal.cli import main
from dsal.io.model import _training_file

FOLDER = Path(__file__).parent
MONDAY_IN_BERLIN = pd.to_datetime(["2024-01-07 23:30Z"])  # and Sunday in UTC


def test_a_zone_and_a_marker():
    """It was fitted to 1, plus 5 for a Monday and 3 for a missing size."""
    model = dsal.load_model(FOLDER / "format_3" / "zone.dsal")
    rows = pd.DataFrame({"when": MONDAY_IN_BERLIN.repeat(2), "size": [1, -200]})
    assert_allclose(model.predict(rows), [6, 9], atol=0.01)
    assert model[0].missing == [-200]


def test_columns_by_place_and_the_share_of_new_ids():
    model = dsal.load_model(FOLDER / "format_3" / "places.dsal")
    assert _training_file(model[1]).table["places"] == ["0", "1"]
    assert_allclose(model.predict(pd.DataFrame({1: ["a", "b"]})), [1, 4], atol=0.01)
    with pytest.warns(UserWarning, match="100% of column '1'"):
        model.predict(pd.DataFrame({1: ["new"] * 10}))


def test_a_table_model():
    """It was fitted to 1, plus 2 for a size from 2 in Oslo and 4 on the last of 30 days. Three in
    four rows were in Oslo. An unseen city and a later day add their mean effects."""
    model = dsal.load_model(FOLDER / "format_3" / "table.dsal")
    days = pd.to_datetime(["2024-01-05", "2024-01-30", "2024-01-05", "2025-01-03"])
    rows = pd.DataFrame(
        {"day": days, "size": [3, 0, 3, 0], "city": ["Oslo", "Rome", "Bern", "Rome"]}
    )
    for own in model, model.to_pipeline():
        assert_allclose(own.predict(rows), [3, 5, 2.5, 1 + 4 / 30], atol=0.01)
    assert model.effects().query("field == 'city'").rows.tolist() == [360, 120]


def test_words_and_constraints():
    """It was fitted to 1, plus 3 from a size of 2, plus 2 for the text "good one"."""
    model = dsal.load_model(FOLDER / "format_3" / "words.dsal")
    rows = pd.DataFrame({"size": [0, 5], "note": ["One, GOOD!", "bad one"]})
    assert_allclose(model.predict(rows), [3, 4], atol=0.01)
    assert (model.monotone, model.cuts, model.text) == ({"size": 1}, {"size": [2]}, ["note"])


def test_format_2_keeps_the_calendar_of_utc():
    encoder = dsal.load_model(FOLDER / "format_2" / "dictionary.dsal")[0]
    rows = pd.DataFrame({"city": "Paris", "code": 1, "size": 0.0, "when": MONDAY_IN_BERLIN})
    local = rows.assign(when=MONDAY_IN_BERLIN.tz_convert("Europe/Berlin"))
    naive = rows.assign(when=MONDAY_IN_BERLIN.tz_localize(None))
    assert (encoder.transform(local) != encoder.transform(naive)).nnz == 0


def test_a_hashed_fit_of_format_2_goes_on_spelling_typed_columns_as_it_did(
    tmp_path, monkeypatch, capsys
):
    """Commit ae023c2 fitted it to these rows. Saving it again must change nothing."""
    table = pd.DataFrame(
        {
            "time": [pd.Timestamp(2024, 1, 1, hour).time() for hour in (9, 10, 9)],
            "period": pd.PeriodIndex(["2024-01", "2024-01", "2024-02"], freq="M"),
        }
    )
    table.to_parquet(tmp_path / "rows")
    dsal.save_model(dsal.load_model(old := FOLDER / "format_2_typed.dsal"), tmp_path / "again")
    for model in old, tmp_path / "again":
        monkeypatch.setattr(sys, "argv", ["dsal", "predict", str(model), str(tmp_path / "rows")])
        assert main() == 0
        assert_allclose(np.array(capsys.readouterr().out.split(), float), [1, 5, 11], atol=0.01)
