import bz2
import gzip
import io
import locale
import lzma
import os
import re
import subprocess
import tarfile
import threading
import zipfile
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

from dsal import load_libsvm
from dsal.io import _reading, _rows, _text
from dsal.io.libsvm import _read_libsvm

CLEAN = "+1 1:0.5 3:-2\n-1 2:1e-3\n-1\n+1 1:1 2:0 4:7\n"
CLEAN_X = [[0.5, 0, -2, 0], [0, 1e-3, 0, 0], [0, 0, 0, 0], [1, 0, 0, 7]]
COMPRESSORS = [gzip.compress, bz2.compress, lzma.compress]


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    folder = tmp_path_factory.mktemp("libsvm")

    def write(content, name="data.txt"):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    return write


def assert_clean(path):
    X, y = load_libsvm(path)
    assert isinstance(X, sparse.csr_matrix)
    assert X.toarray().tolist() == CLEAN_X
    assert X.indices.tolist() == [0, 2, 1, 0, 1, 3]
    assert X.indices.dtype == X.indptr.dtype == np.int32
    assert y.tolist() == [1, -1, -1, 1]


def assert_same_bits(ours, theirs):
    (X, y), (their_X, their_y) = ours, theirs
    assert X.shape == their_X.shape
    assert np.array_equal(X.indptr, their_X.indptr)
    assert np.array_equal(X.indices, their_X.indices)
    assert X.data.tobytes() == their_X.data.tobytes()
    assert y.tobytes() == their_y.tobytes()


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.rstrip(),
        "# title: 1:2\n\n  \n" + CLEAN.replace("\n", " # é 9:9\n\n") + "#",
        CLEAN.replace("\n", "#\n"),
        CLEAN.replace(" ", "\t"),
        " " + CLEAN.replace(" ", "  ").replace("\n", " \n "),
        re.sub(r"(?m)^(.1)", r"\1 qid:7", CLEAN),
        "1 3:-2 1:.5\n-1.0 2:1E-03\n-1e0\n1. 4:+7 02:0 1:1\n",
        CLEAN.replace("\n", "\n\ufeff"),
    ],
)
def test_ways_to_type_a_file(write, text):
    assert_clean(write(text))


@pytest.mark.parametrize("compress", [bytes, *COMPRESSORS])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_ways_to_save_a_file(write, compress, encoding):
    for mark in ["", "\ufeff"]:
        for line_end in ["\n", "\r\n", "\r"]:
            assert_clean(write(compress((mark + CLEAN.replace("\n", line_end)).encode(encoding))))


def test_a_comment_may_be_in_any_code_page(write):
    assert_clean(write(("# Größe\n" + CLEAN).encode("cp1252")))


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_archives_of_several_streams(write, compress):
    first, second = compress(CLEAN[:20].encode()), compress(CLEAN[20:].encode())
    assert_clean(write(first + compress(b"") + bytes(4) + second + bytes(8)))
    with pytest.raises(ValueError, match="line 2: the archive is damaged"):
        load_libsvm(write(first + b"??" + second[2:]))


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
def test_a_pipe(tmp_path, compress):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_bytes, args=[compress(CLEAN.encode())], daemon=True)
    writer.start()
    assert_clean(pipe)
    writer.join()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1 2:abc", "'2:abc' has a value that is not a number"),
        ("1 2:1.5x", "not a number"),
        ("1 2:1e", "not a number"),
        ("1 2:.", "not a number"),
        ("1 2:0x10", "not a number"),
        ("1 2: 3", "no value"),
        ("1 2:1 7", "'7' is not index:value"),
        ("1 -2:1", "negative"),
        ("1 2.0:1", "whole number"),
        ("1 qid:x 2:1", "query id"),
        ("1 2:0,5", "decimal comma"),
        ("0,5 2:1", "decimal comma"),
        ("1,3 2:1", "multilabel"),
        ("1,0.5,3", "CSV"),
        ("label;a;b", "CSV"),
        ("1\t0.5\t3", "CSV"),
        ("1,1:5,2:3", "CSV"),
        ("1 0:7:0.3", "field:index:value"),
        (" 2:1 3:1", "no label"),
        ("spam 2:1", "'spam' is not a number"),
        ("nan 2:1", "not a finite label"),
        ("1e999 2:1", "not a finite label"),
        ("1 2:NaN", "NaN or infinite"),
        ("1 2:-inf", "NaN or infinite"),
        ("1 2:1e309", "too large for float64"),
        ("1 2:1e99999999999999999999999", "too large for float64"),
        ("1 5:1 2:1 5:2", "index 5 occurs twice"),
        ("1 1000000000000:1", "past the limit of 4,294,967,296"),
        (f"1 {2**32 + 1}:1", "past the limit"),
        (f"1 {2**64 + 1}:1", "past the limit"),
        ("1 2:\u22121", "minus sign"),
        ("1\u00a02:1", "no-break space"),
        ("1 2:1\0\0", "not text"),
        ("\x1b[32m1 2:1", "colour code"),
    ],
)
def test_a_bad_line_is_named_with_its_cause(write, line, cause):
    with pytest.raises(ValueError, match=rf"data\.txt, line 4: .*{re.escape(cause)}"):
        load_libsvm(write(f"# comment\r\n\n1 1:1\r{line}\n1 also:bad\n"))


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_the_first_bad_line_of_a_long_file(write, line_end):
    lines = ["1 1:1 22:1"] * 100_000
    lines[70_000] = lines[90_000] = "1 x"
    with pytest.raises(ValueError, match="line 70001: "):
        load_libsvm(write(line_end.join(lines)), n_jobs=2)


@pytest.mark.parametrize(
    "content", [b"", b"\n", b"# 1 1:1", b"\xff\xfe", pytest.param(gzip.compress(b""), id="gzip")]
)
def test_an_empty_file(write, content):
    with pytest.raises(ValueError, match=r"data\.txt, line 1: no rows"):
        load_libsvm(write(content))


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_an_archive_cut_off_anywhere(write, compress):
    whole = compress(CLEAN.encode())
    for size in range(6, len(whole)):
        with pytest.raises(ValueError, match=r"data\.txt, line \d: the archive is cut off"):
            load_libsvm(write(whole[:size]))


def test_a_cut_off_archive_names_the_line_it_ends_in(write):
    cut = gzip.compress("".join(f"1 {i}:1\n" for i in range(50_000)).encode())[:60_000]
    lines = zlib.decompressobj(31).decompress(cut).count(b"\n")
    with pytest.raises(ValueError, match=f"line {lines + 1}: the archive is cut off"):
        load_libsvm(write(cut))


def test_other_archives_are_named(write, tmp_path):
    with zipfile.ZipFile(tmp_path / "a", "w") as archive:
        archive.writestr("data", CLEAN)
        archive.writestr("more", CLEAN)
    with tarfile.open(tmp_path / "b", "w:xz") as archive:
        archive.add(write(CLEAN), "data")
    for name, kind in [("a", "zip"), ("b", "tar")]:
        with pytest.raises(ValueError, match=f" {kind} archive"):
            load_libsvm(tmp_path / name)


def test_the_line_limit(write):
    longest = b"1 1:1".ljust(_text.MAX_LINE_BYTES - 1) + b"\n"
    assert load_libsvm(write(b"1\n" + longest + b"1\n"))[0].shape == (3, 1)
    with pytest.raises(ValueError, match="line 2: the line is longer than the limit of 64 MiB"):
        load_libsvm(write(b"1\n " + longest))


def test_a_long_unsorted_row(write):
    order = np.random.default_rng(0).permutation(100_000)
    X, _ = load_libsvm(write("1 " + " ".join(f"{i}:{i}" for i in order)))
    assert X.indices.tolist() == X.data.tolist() == list(range(100_000))


@pytest.mark.parametrize(
    ("index", "dtype"), [(2**31 - 1, np.int32), (2**31, np.int64), (2**32, np.int64)]
)
def test_indices_are_int64_when_needed(write, index, dtype):
    X, _ = load_libsvm(write("1 3:1\n" * 100_000 + f"1 {index}:1\n"))
    assert X.shape[1] == index
    assert X.indices.dtype == X.indptr.dtype == dtype
    assert X.indices.tolist() == [2] * 100_000 + [index - 1]


def test_many_entries_widen_the_arrays(monkeypatch):
    monkeypatch.setattr(_rows, "_MAX_INT32", 3)
    rows = _rows.Rows(np.dtype(float), 1, False)
    for dtype in [np.int32, np.int64]:
        rows.append(memoryview(b"1 0:1 1:2\n"))
        assert rows._indptr.dtype == rows._indices.dtype == dtype
    assert rows.finish(0, 2)[0].toarray().tolist() == [[1, 2], [1, 2]]


def test_float32_overflow(write):
    X, _ = load_libsvm(write("1 1:3.4028235e38"), dtype=np.float32)
    assert X.data[0] == np.finfo(np.float32).max
    with pytest.raises(ValueError, match="too large for float32"):
        load_libsvm(write("1 1:3.4028236e38"), dtype=np.float32)


def test_the_base_is_decided_once_for_a_list(write):
    paths = [write("1 1:5", "a"), write("", "b"), write(gzip.compress(b"2 0:6 2:7"), "c")]
    X, y = load_libsvm(paths)
    assert (X.toarray().tolist(), y.tolist()) == ([[0, 5, 0], [6, 0, 7]], [1, 2])
    assert load_libsvm(paths[0])[0].toarray().tolist() == [[5]]
    assert load_libsvm(paths[0], zero_based=True)[0].toarray().tolist() == [[0, 5]]
    with pytest.raises(ValueError, match="c, line 1: '0:6' has index 0"):
        load_libsvm(paths, zero_based=False)


def test_a_test_file_never_shifts_columns_silently(write):
    from_0, from_1 = write("1 0:5 2:7", "from_0"), write("1 1:5 3:7", "from_1")
    with pytest.raises(ValueError, match="columns would shift"):
        _read_libsvm(from_0, n_features=3, model_base=1)
    with pytest.raises(ValueError, match="columns may be shifted"):
        _read_libsvm(from_1, n_features=3, model_base=0)
    (note,) = _read_libsvm(from_1, n_features=9, model_base=0).notes
    assert "has no index 0" in note
    for path, base in [(from_0, 0), (from_1, 1)]:
        for options in [{"model_base": base}, {"model_base": 1 - base, "zero_based": base == 0}]:
            data = _read_libsvm(path, n_features=3, **options)
            assert (data.X.toarray().tolist(), data.index_base) == ([[5, 0, 7]], base)
            assert not data.notes


def test_a_narrower_file_is_padded(write):
    assert load_libsvm(write("1 2:3"), n_features=4)[0].toarray().tolist() == [[0, 3, 0, 0]]
    assert load_libsvm(write("1\n2"), n_features=4)[0].shape == (2, 4)


@pytest.mark.parametrize("chunk", [1, 7, 1000])
def test_a_wider_file_loses_its_further_columns_with_a_note(write, monkeypatch, chunk):
    monkeypatch.setattr(_rows, "_CHUNK_ENTRIES", chunk)
    whole = sparse.random(60, 10, density=0.2, format="csr", random_state=0)
    dump_svmlight_file(whole, np.ones(60), text := io.BytesIO(), zero_based=False)
    path = write(text.getvalue())
    with pytest.warns(UserWarning, match="10 columns; all but the first 6 are ignored"):
        narrow = load_libsvm(path, n_features=6)
    X, y = load_svmlight_file(path)
    assert_same_bits(narrow, (X[:, :6], y))


def test_labels_keep_their_first_spelling(write):
    data = _read_libsvm(write("+1 1:1\n1\n1.0\n" * 30_000 + "\ufeff 4.00#\n4\n"))
    assert data.spellings == {1: "+1", 4: "4.00"}
    assert set(data.y) == {1, 4}
    assert _read_libsvm(write("\n".join(map(str, range(10_001))))).spellings == {}


@pytest.mark.parametrize(
    "options",
    [{"n_features": -1}, {"n_features": 2.5}, {"zero_based": "no"}, {"dtype": int}, {"n_jobs": 0}],
)
def test_bad_options(write, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        load_libsvm(write(CLEAN), **options)


def test_bad_paths(tmp_path):
    with pytest.raises(FileNotFoundError):
        load_libsvm(tmp_path / "absent")
    with pytest.raises(ValueError, match="list of paths is empty"):
        load_libsvm([])
    for wrong in [0, io.BytesIO(b"1 1:1")]:
        with pytest.raises(TypeError, match="path must be"):
            load_libsvm(wrong)


HARD_NUMBERS = [
    *["-0", "0e999", "1e-999", "1e23", "8.5e22", "9007199254740993", "9007199254740993.0001"],
    *["4.9e-324", "2.4703282292062327e-324", "2.4703282292062328e-324", "2.2250738585072011e-308"],
    *["1.7976931348623158e308", "18446744073709551616", "0.99999999999999999", "0." + "0" * 30],
    "0." + "0" * 400 + "1e400",
    "9007199254740993." + "0" * 1000 + "1",
]


def assert_hard_numbers_read(write):
    X, y = load_libsvm(write("".join(f"{number} 1:{number}\n" for number in HARD_NUMBERS)))
    assert X.data.tobytes() == y.tobytes() == np.array(list(map(float, HARD_NUMBERS))).tobytes()


def test_numbers_are_correctly_rounded(write):
    assert_hard_numbers_read(write)


def test_a_locale_with_a_decimal_comma(write, tmp_path, monkeypatch):
    definition = 'LC_NUMERIC\ndecimal_point ","\nthousands_sep ""\ngrouping -1\nEND LC_NUMERIC\n'
    before = locale.setlocale(locale.LC_NUMERIC)
    try:
        locale.setlocale(locale.LC_NUMERIC, "de_DE.UTF-8")
    except locale.Error:  # slim Linux images have no such locale, so make one
        subprocess.run(["localedef", "-c", "-i", write(definition), tmp_path / "comma"])
        monkeypatch.setenv("LOCPATH", str(tmp_path))
        locale.setlocale(locale.LC_NUMERIC, "comma")
    try:
        assert locale.localeconv()["decimal_point"] == ","
        assert_hard_numbers_read(write)
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("n_jobs", [1, 3])
def test_a_large_file_has_the_bits_of_scikit_learn(write, dtype, n_jobs):
    random = np.random.default_rng(0)
    values = random.normal(size=(5000, 20)) * 10.0 ** random.integers(-45, 35, (5000, 20))
    indices = random.integers(1, 10**5, (5000, 20)).cumsum(axis=1)
    forms = ["{}:{:.17g}", "{}:{:.6f}", "{}:{:.18e}", "{}:{:.3g}", "{}:1"]
    lines = [
        f"{row[0]} " + " ".join(map(forms[i % 5].format, columns[: i % 21], row))
        for i, (columns, row) in enumerate(zip(indices.tolist(), values.tolist(), strict=True))
    ]
    path = write("\n".join(lines))
    ours = load_libsvm(path, dtype=dtype, n_jobs=n_jobs)
    assert_same_bits(ours, load_svmlight_file(path, dtype=dtype))


finite = st.floats(allow_nan=False, allow_infinity=False)


@settings(derandomize=True, database=None, deadline=None, max_examples=80)
@given(
    rows=st.lists(
        st.tuples(finite, st.dictionaries(st.integers(0, 2**32 - 1), finite)), min_size=1
    ),
    base=st.integers(0, 1),
    blank=st.sampled_from([" ", "\t", "  "]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", " # 1:1\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    compress=st.sampled_from([bytes, gzip.compress]),
    block_bytes=st.integers(1, 200),
)
def test_round_trip(write, rows, base, blank, line_end, encoding, compress, block_bytes):
    text = line_end.join(
        blank.join([repr(label), *(f"{index + base}:{value!r}" for index, value in row.items())])
        for label, row in rows
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_reading, "_MAX_BLOCK_BYTES", block_bytes)
        X, y = load_libsvm(write(compress(text.encode(encoding))), zero_based=base == 0)
    entries = [entry for _, row in rows for entry in sorted(row.items())]
    assert np.diff(X.indptr).tolist() == [len(row) for _, row in rows]
    assert X.indices.tolist() == [index for index, _ in entries]
    assert X.data.tobytes() == np.array([value for _, value in entries]).tobytes()
    assert y.tobytes() == np.array([label for label, _ in rows]).tobytes()


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.binary() | st.text("012 :.,e-#q\r\n").map(str.encode))
def test_any_bytes_give_a_sound_matrix_or_one_clear_line(write, content):
    try:
        X, _ = load_libsvm(write(content))
    except ValueError as error:
        assert re.fullmatch(r".*data\.txt, line \d+: .{10,400}", str(error))
    else:
        X.check_format(full_check=True)
