"""What format 3 added. Every later release must open format_3: never write it again."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dsal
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


def test_format_2_keeps_the_calendar_of_utc():
    encoder = dsal.load_model(FOLDER / "format_2" / "dictionary.dsal")[0]
    rows = pd.DataFrame({"city": "Paris", "code": 1, "size": 0.0, "when": MONDAY_IN_BERLIN})
    local = rows.assign(when=MONDAY_IN_BERLIN.tz_convert("Europe/Berlin"))
    naive = rows.assign(when=MONDAY_IN_BERLIN.tz_localize(None))
    assert (encoder.transform(local) != encoder.transform(naive)).nnz == 0
