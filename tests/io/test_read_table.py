"""dsal.read_table on folders, odd headers, stray quotes and the types of Parquet."""

import datetime
import uuid
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather

import dsal
from dsal.io._tables import delimited


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(text.encode())
    return path


def values(text, **options):
    return dsal.read_table(written("t", text), **options).to_pydict()


def test_columns_come_as_integers_floats_times_and_dictionaries():
    table = dsal.read_table(written("t", "n,x,day,city\n1,0.5,2024-01-31,Oslo\n,2,,\n"))
    kinds = (
        pa.int64(),
        pa.float64(),
        pa.timestamp("us"),
        pa.dictionary(pa.int32(), pa.large_string()),
    )
    assert tuple(table.schema.types) == kinds
    assert table.to_pylist()[1] == {"n": None, "x": 2, "day": None, "city": None}
    assert values("a,b,c\n1,2,x\n", columns=["B", "a"], categorical=["a"]) == {"b": [2], "a": ["1"]}


def test_a_folder_is_one_table_with_its_partitions():
    written("d/year=2023/region=eu%2Fwest/part.10.csv", "x\n2\n")
    written("d/year=2023/region=eu%2Fwest/part.2.csv", "x\n1\n")
    Path(last := "d/year=2024/region=__HIVE_DEFAULT_PARTITION__").mkdir(parents=True)
    pq.write_table(pa.table({"x": [3], "__null_dask_index__": [0]}), f"{last}/0.parquet")
    for record in "d/_SUCCESS", "d/year=2023/.part.crc", "d/_temporary/0.csv":
        written(record, "junk")
    whole = {"x": [1, 2, 3], "year": [2023, 2023, 2024], "region": ["eu/west", "eu/west", None]}
    assert dsal.read_table("d").to_pydict() == whole
    assert dsal.read_table([Path("d/year=2023"), f"{last}/0.parquet"]).to_pydict() == whole
    assert dsal.read_table("d/year=2023").column_names == ["x", "region"]
    assert dsal.read_table("d/year=2023", columns=["year"]).to_pydict() == {"year": [2023, 2023]}


@pytest.mark.parametrize(("inside", "cause"), [("_SUCCESS", "no data"), ("_delta_log/0", "Delta")])
def test_a_folder_that_is_no_table_is_refused(inside, cause):
    written(f"d/{inside}", "")
    with pytest.raises(ValueError, match=cause):
        dsal.read_table("d")


def test_zstandard_zip_and_feather_are_read():
    table, text = pa.table({"x": [1, 2], "city": ["a", "b"]}), b"x,city\n1,a\n2,b\n"
    feather.write_feather(table, "f", chunksize=1)
    with pa.CompressedOutputStream("s", "zstd") as file, zipfile.ZipFile("z", "w") as archive:
        file.write(text)
        archive.writestr("t.csv", text)
    found = dsal.read_table(["f", "s", "z"], columns=["city", "x"]).to_pydict()
    assert found == {"city": ["a", "b"] * 3, "x": [1, 2] * 3}


WITHOUT_HEADER = {
    "a click log": "0\t1\t\t1\t9a0b\n1\t2\t7\t2\t3e4f\n0\t1\t3\t\t9a0b\n",
    "a census": "39, Private, 77516, <=50K\n50, State, 83311, >50K\n38, Private, 21564, >50K\n",
    "measurements": "5.1,3.5,1.4,setosa\n4.9,3.0,1.4,setosa\n6.3,3.3,6.0,virginica\n",
    "a running id": "".join(f"{k},red,{k % 2 == 0}\n" for k in range(1, 20)),
    "only levels": "p,x,s\ne,x,s\ne,b,s\np,x,y\n",
}


@pytest.mark.parametrize("text", WITHOUT_HEADER.values(), ids=WITHOUT_HEADER)
def test_a_file_without_a_header_is_recognised_and_read_as_pandas_names_it(text):
    with pytest.raises(ValueError, match=r"line 1 looks like data.*header=False"):
        values(text)
    ours = dsal.read_table("t", header=False)
    theirs = pd.read_csv("t", header=None, sep="\t" if "\t" in text else ",")
    assert ours.column_names == list(map(str, theirs))
    assert ours["0"].to_pylist() == theirs[0].tolist()


@pytest.mark.parametrize("names", ["0,1,2", "2019,2021,2025", "a,5,c"])
def test_numbers_may_be_names(names):
    assert list(values(f"{names}\n1,0.5,7\n0,9.5,3\n")) == names.split(",")
    assert list(values("1,5,4\n1,0.5,7\n0,9.5,3\n", header=True)) == ["1", "5", "4"]


@pytest.mark.parametrize(
    "text",
    [
        '"x" "y"\n"1" "a" 5\n"2" "b" 6\n',
        '"x"\t"y"\n"r1"\t"a"\t5\n"r2"\t"b"\t6\n',
        '"","x","y"\n"1","a",5\n"2","b",6\n',
        "x,y\na,5,\nb,6,\n",
    ],
)
def test_row_names_and_a_final_delimiter_are_left_out(text):
    assert values(text) == {"x": ["a", "b"], "y": [5, 6]}


def test_a_repeated_name_matters_only_if_it_is_used():
    assert values("x,n,n\n1,2,3\n", columns=["x"]) == {"x": [1]}
    with pytest.warns(UserWarning, match="named 'n' are left out"):
        assert values("x,n,n\n1,2,3\n") == {"x": [1]}


def test_a_repeated_header_is_no_row():
    with pytest.warns(UserWarning, match="line 3 repeats the header"):
        assert values("x,y\r\na,1\r\n\ufeffx,y\r\nb,2\r\nx,y\r\n") == {"x": ["a", "b"], "y": [1, 2]}


@pytest.mark.parametrize("cell", ['5" disk', '"', 'say "hi", twice', 'a "b"\nc', "C:\\", "a\\nb"])
@pytest.mark.parametrize("escape", ['""', '\\"'])
def test_quotes_may_be_doubled_or_escaped(cell, escape):
    quoted = '"' + cell.replace('"', escape) + '"'
    found = values(f'x,n,y\n{quoted},1,"a"\nb,2,{quoted}\n')
    assert found == {"x": [cell, "b"], "n": [1, 2], "y": ["a", cell]}


def titles(first, second):
    cells = ["plain", first, "plain", "plain", second, "plain"]
    return "n\ttitle\n" + "".join(f"{k}\t{cell}\n" for k, cell in enumerate(cells)), cells


def test_stray_quotes_swallow_no_row_in_silence():
    text, cells = titles('"Half', 'the "best" one')
    with pytest.raises(ValueError, match="line 3: a quote opens here and runs to line 6"):
        values(text)
    assert values(text, quotes=False)["title"] == cells
    with pytest.warns(UserWarning, match=r"line 3: .* 4 lines that look like rows"):
        values(titles('"Half', 'disk of 5"')[0])
    rows = [f"{k:x}f,a,1" for k in range(20)]
    rows[2], rows[9], rows[15] = '2f,"a,1', "", 'ff,a",1'
    with pytest.warns(UserWarning, match="line 4: .* 13 lines"):
        values("\n".join(["id,c,y", *rows]))
    assert values('a,b\n1,"so\na,b\nthen"\n') == {"a": [1], "b": ["so\na,b\nthen"]}


@pytest.mark.parametrize("seed", range(12))
def test_what_pandas_writes_comes_back_whatever_the_blocks(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(delimited, "BLOCK_BYTES", int(rng.integers(30, 400)))
    monkeypatch.setattr(delimited, "BYTES_FOR_A_COLUMN", 1)
    parts = ["k", '"', ",", "\n", "\r\n", " ", "é"]
    frame = pd.DataFrame(
        {
            "whole": pd.array(
                np.where(rng.random(80) < 0.1, None, rng.integers(-9, 99, 80)), "Int64"
            ),
            "text": ["w" + "".join(rng.choice(parts, 4)) + "w" for _ in range(80)],
            "real": rng.normal(size=80).round(seed % 5) * 10.0 ** rng.integers(3, size=80),
        }
    )
    frame.to_csv("t", index=False, lineterminator="\r\n"[seed % 2 :], quoting=seed % 3 // 2)
    assert dsal.read_table("t").to_pydict() == pa.Table.from_pandas(frame).to_pydict()


def test_a_list_beside_prices_does_not_make_them_thousands():
    text = 'sizes,price\n"1,2",1.234\n3,2.500\n'
    with pytest.raises(ValueError, match=r"line 2: column 'price' has '1.234', whose point"):
        values(text)
    assert values(text, decimal=".", categorical=["sizes"])["price"] == [1.234, 2.5]
    assert values('a,b\n"1,2",1.234\n3,"2,5"\n') == {"a": [1.2, 3], "b": [1234, 2.5]}


@pytest.mark.parametrize(
    ("cells", "levels"),
    [
        ("3.1 3.10 3.2", "3.1 3.10 3.2"),
        ("12e45678 13e45678", "12e45678 13e45678"),
        ("1e3 10e2", "1e3 10e2"),
        ("1 1.0 2.50", "1 1 2.5"),
    ],
)
def test_declared_codes_stay_apart(cells, levels):
    assert values("x\n" + "\n".join(cells.split()), categorical="all") == {"x": levels.split()}


@pytest.mark.parametrize(
    ("cells", "note"),
    [
        (["05", *map(str, range(200))], "line 2: column 'x' has '05', with a leading zero"),
        (["Jan 1 2024", "Feb 12, 2024"], "like 2024-01-31"),
    ],
)
def test_levels_that_were_hardly_meant_are_told_of(cells, note):
    with pytest.warns(UserWarning, match=note):
        values("x;y\n" + "".join(f"{cell};1\n" for cell in cells))
    assert values("x\n" + "".join(f"{code:05}\n" for code in range(200)))["x"][1] == "00001"


def test_declared_markers_are_missing_in_every_form():
    text = "a;b;c;d\n-200;-200,0;unknown;2024-01-01\n1;2,5;x;unknown\n"
    wanted = {"a": [None, 1], "b": [None, 2.5], "c": [None, "x"]}
    found = values(text, missing=[-200, "unknown"])
    assert found == wanted | {"d": [datetime.datetime(2024, 1, 1), None]}
    pq.write_table(pa.table({"a": [-200, 1], "b": [-200, 2.5], "c": ["unknown", "x"]}), "p")
    assert dsal.read_table("p", missing=["-200", "unknown"]).to_pydict() == wanted


def test_parquet_from_spark_keeps_its_values():
    ids = [uuid.UUID(int=2**127 + k) for k in range(2)]
    columns = {
        "end": pa.array([datetime.datetime(9999, 12, 31), datetime.datetime(1, 1, 2)]),
        "id": pa.array([Decimal(2**53), Decimal(2**53 + 1)], pa.decimal128(38)),
        "key": pa.array([x.bytes for x in ids], getattr(pa, "uuid", lambda: pa.binary(16))()),
    }
    pq.write_table(pa.table(columns), "p", use_deprecated_int96_timestamps=True)
    table = dsal.read_table("p")
    assert table["end"].to_pylist() == columns["end"].to_pylist()
    assert table["id"].to_pylist() == [2**53, 2**53 + 1] and len(table["key"].unique()) == 2
    assert dsal.read_table("p", categorical=["id"])["id"][1].as_py() == str(2**53 + 1)


def test_a_page_that_fails_its_checksum_is_refused():
    options = {"compression": None, "use_dictionary": False, "write_statistics": False}
    pq.write_table(pa.table({"x": [0x1122334455]}), "p", write_page_checksum=True, **options)
    Path("p").write_bytes(Path("p").read_bytes().replace(b"\x55\x44\x33", b"\x56\x44\x33"))
    with pytest.raises(ValueError, match=r"p cannot be read as Parquet.*CRC"):
        dsal.read_table("p")


@pytest.mark.parametrize(
    "options",
    [
        {"columns": "x"},
        {"categorical": "x"},
        {"missing": -200},
        {"header": 0},
        {"delimiter": "ab"},
        {"decimal": "comma"},
        {"encoding": "nil"},
    ],
    ids=str,
)
def test_a_bad_argument_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        values("x\n1\n", **options)


def test_running_out_of_memory_says_what_to_try(monkeypatch):
    def fail(*_, **__):
        raise pa.ArrowMemoryError("malloc of size 64 failed")

    monkeypatch.setattr(delimited.arrow_csv, "read_csv", fail)
    with pytest.raises(MemoryError, match=r"table in t is too large.*Leave out columns"):
        values("x\n1\n")
