"""The reader of CSV, TSV and Parquet. Threads stand in for ranks."""

import bz2
import gzip
import lzma
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from thread_ranks import thread_ranks

from dsal.io._tables import delimited, quotes
from dsal.io._tables.detect import are_tables
from dsal.io._tables.files import Files
from dsal.io._tables.kinds import kinds_of
from dsal.io._tables.options import Options
from dsal.io._tables.paths import sources_of
from dsal.io._tables.whole import as_table, read_sheet
from dsal.problem.ranks import Ranks

CLEAN = 'y,city,price\n1,Zürich,1234.5\n0,"a, ""b""",-0.25\n1,NA,NA\n'
VALUES = {"y": [1, 0, 1], "city": ["Zürich", 'a, "b"', "NA"], "price": [1234.5, -0.25, None]}
IN_UTC = datetime(2024, 1, 1, 10, 30, tzinfo=timezone.utc)
GERMAN = 'y;city;price\n1;Zürich;1.234,5\n0;"a, ""b""";-0,25\n1;NA;\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(*contents):
    for at, content in enumerate(contents):
        if isinstance(content, pa.Table):
            pq.write_table(content, f"f{at}", row_group_size=2)
        else:
            Path(f"f{at}").write_bytes(content.encode() if isinstance(content, str) else content)
    return [f"f{at}" for at in range(len(contents))]


def read(paths, ranks=None, **options):
    """The values by column, and the notes."""
    files = Files(sources_of(paths), ["y"], Options(**options), ranks or Ranks())
    sheet, _ = read_sheet(files, names := files.names(), [])
    return as_table(sheet, kinds_of(sheet, names, set())).to_pydict(), list(sheet.notes.values())


def on_ranks(size, paths):
    everyone = thread_ranks(size)

    def run(rank):
        return read(paths, everyone[rank])

    with ThreadPoolExecutor(size) as pool:
        futures = [pool.submit(run, rank) for rank in range(size)]
        return [future.exception() or future.result() for future in futures]


SAVED_AS = {
    "clean": CLEAN,
    "decimal commas": GERMAN,
    "tabs": GERMAN.replace(";", "\t"),
    "a byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": GERMAN.encode("utf-16"),
    "Latin-1": CLEAN.encode("latin-1"),
    "separate accents": CLEAN.replace("ü", "u\u0308"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "a title": "Sales, by city\n\n" + GERMAN,
    "a padded preamble": "y,,,\n,,,\n" + CLEAN.replace("\n", ",\n"),
    "Excel's hint": "sep=;\n" + GERMAN,
    "empty lines": CLEAN.replace("\n", "\n\n  \n"),
    "spaces": CLEAN.replace("y,city,", ' y , "city",').replace(",Zürich,", ", Zürich , "),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"').replace("-0", "\u22120"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode("utf-16")),
    "Parquet": pa.table(VALUES),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_file_as_people_save_it_has_the_clean_values(way):
    paths = saved(SAVED_AS[way])
    assert are_tables(paths, False, Ranks())
    assert read(paths)[0] == VALUES


def test_files_of_several_forms_are_one_table():
    backwards = pa.table(VALUES).select([2, 1, 0])
    values, _ = read(saved(CLEAN, "", backwards, "y,city,price\n", GERMAN))
    assert values == {name: 3 * column for name, column in VALUES.items()}


def test_an_encoding_and_a_delimiter_can_be_named():
    paths = saved("y city\n1 Омск\n".encode("cp1251"))
    assert read(paths, delimiter=" ", encoding="cp1251") == ({"y": [1], "city": ["Омск"]}, [])
    assert "encoding=" in read(paths, delimiter=" ")[1][0]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("0150 150 NA", ["0150", "150", None]),
        ("NA None x", ["NA", "None", "x"]),
        ("NA None", ["NA", "None"]),
        ("1e3 n/a +.5 NULL nan 7.", [1000, None, 0.5, None, None, 7]),
        ("1.234 2.500", [1.234, 2.5]),
        ('"1,234" 2.5', [1234, 2.5]),
        ("True false", ["True", "false"]),
        ("2024-02-29 NA", [datetime(2024, 2, 29), None]),
        ("2024-01-01T12:30+02:00 2024-01-01T12:30:00.0000001+02", 2 * [IN_UTC]),
        ("2024-01-01T10:30Z NA", [IN_UTC, None]),
        (f"{2**53 + 1} {2**64 - 1}", [2**53 + 1, 2**64 - 1]),
    ],
)
def test_all_cells_decide_the_kind(cells, values):
    text = "y,x\n" + "".join(f"1,{cell}\n" for cell in cells.split())
    assert read(saved(text)) == ({"y": [1] * len(values), "x": values}, [])


def test_parquet_keeps_its_types():
    columns = {
        "y": pa.array([0.5, None], pa.float32()),
        "text.a": ["1", "2"],
        "flag": [True, None],
        "cost": [Decimal("0.1"), None],
        "when": pa.array([0, None], pa.timestamp("ns", "Europe/Paris")),
        "lasts": pa.array([1500, None], pa.duration("ms")),
        "nothing": [None, None],
    }
    firsts = [0.5, "1", True, Decimal("0.1"), datetime.fromtimestamp(0, timezone.utc)]
    firsts += [timedelta(seconds=1.5), None]
    values, _ = read(saved(pa.table(columns)))
    assert [column[0] for column in values.values()] == firsts
    assert [column[1] for column in values.values()] == [None, "2", *[None] * 5]


@pytest.mark.parametrize(
    ("cells", "note"),
    [
        ("1 2 oops", "f0, line 4: column 'x' has 'oops' among 2 numbers"),
        ("31/01/2024 01/02/2024", "like 2024-01-31"),
        ("Paris Oslo paris.", "both 'Paris' and 'paris.'"),
        ("5% 7%", "without a unit"),
    ],
)
def test_levels_that_were_hardly_meant_get_a_note(cells, note):
    values, [said] = read(saved("y,x\n" + "".join(f"1,{cell}\n" for cell in cells.split())))
    assert values["x"] == cells.split() and note in said


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('title\ny,x\n1,"a\nb"\n\n \n2,c,d\n3,e\n', "f0, line 7: the row has 3 cells"),
        ("y,x\n1,a\n2\n3,b\n", "f0, line 3: the row has 1 cell, but the header has 2"),
        ('y,x\n1,a\n2,"b\n3,c\n', "f0, line 3: a quote is never closed"),
        ('y,x\n1,a\n"2,b\n3,c\n', "f0, line 3: a quote is never closed"),
        ("y,x, x\n1,2,3\n", "f0, line 1: columns 2 and 3 are both named 'x'"),
        ("y;x\n1;1,234\n", "f0, line 2: column 'x' has '1,234', which may be .* decimal="),
        ("y;x\n1;1.234\n", "may be a decimal or thousands"),
        ("y;x\n1.5;1\n2;2,5\n", "line 2: column 'y' has '1.5', but f0, line 3: .* decimal="),
        ("y,x\n \n1,2\n\n2,1e999\n", "f0, line 5: column 'x' has '1e999', which is not a finite"),
        ("y,x\n1,2023-02-28\n1,2023-02-29\n", "f0, line 3: .* not a date"),
        ("", "no rows"),
        (gzip.compress(CLEAN.encode())[:-9], "f0: the archive is cut off"),
        (b"PAR1 and no more", "f0 cannot be read as Parquet"),
        (pa.table({"y": [[1]]}), "column 'y' holds list"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
@pytest.mark.parametrize("size", [1, 2])
def test_a_fault_is_told_with_its_place_on_every_rank(content, cause, size):
    for outcome in on_ranks(size, saved(content)):
        with pytest.raises(ValueError, match=cause):
            raise outcome


@pytest.mark.parametrize(("size", "files"), [(1, 1), (3, 1), (3, 2), (2, 3)])
def test_neither_blocks_nor_ranks_change_the_table(size, files, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 61)
    monkeypatch.setattr(delimited, "BYTES_FOR_A_COLUMN", 1)
    rows = [f'{row},"a\r\n{row},b",{row},\r\n' for row in range(59)] + ["59,c,word,2.5\r\n"]
    step = 60 // files
    texts = ["y,text,late,blank\r\n" + "".join(rows[at : at + step]) for at in range(0, 60, step)]
    outcomes = on_ranks(size, saved(*texts))
    whole = {name: [x for own, _ in outcomes for x in own[name]] for name in outcomes[0][0]}
    assert whole == {
        "y": list(range(60)),
        "text": [f"a\r\n{row},b" for row in range(59)] + ["c"],
        "late": [*map(str, range(59)), "word"],
        "blank": [None] * 59 + [2.5],
    }
    for own, [note] in outcomes:
        assert 0 < len(own["y"]) <= 1.5 * 60 / size
        assert f"f{files - 1}, line {2 * step}: column 'late' has 'word'" in note


def test_ranks_share_a_parquet_file_even_if_one_gets_no_row():
    outcomes = on_ranks(4, saved(pa.table(VALUES)))
    assert [own["city"] for own, _ in outcomes] == [[], *([x] for x in VALUES["city"])]


def test_an_open_quote_in_a_long_file_is_found(monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 64)
    monkeypatch.setattr(delimited, "BYTES_FOR_A_COLUMN", 1)
    monkeypatch.setattr(quotes, "LONGEST_ROW", 64)
    with pytest.raises(ValueError, match="line 32: a quote is never closed"):
        read(saved("y,x\n" + "1,a\n" * 30 + '1,"b\n' + "1,a\n" * 99))


@pytest.mark.parametrize(
    ("name", "text", "is_table"),
    [
        ("a.csv", "# label, features\n1\n+1\t1:2\t3:4\n", False),
        ("a.csv", "1\n2\n", False),
        ("a", "My rows, all of them\n1 1:2\n", False),
        ("a", "y,time\n1,12:30\n", True),
        ("a.CSV.gz", "x\nword\n", True),
    ],
)
def test_content_counts_for_more_than_a_name(name, text, is_table):
    Path(name).write_text(text)
    assert are_tables([name], False, Ranks()) == is_table
