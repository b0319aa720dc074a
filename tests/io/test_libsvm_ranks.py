"""Threads stand in for ranks."""

import gzip
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse
from thread_ranks import thread_ranks

from dsal.io import _reading, _rows, _text
from dsal.io.libsvm import _read_libsvm

SAVERS = {
    "plain": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "utf-16": lambda text: text.encode("utf-16"),
}


def on_ranks(size, path, options_of=lambda rank: {}):
    """Each rank's data, or its exception."""
    everyone = thread_ranks(size)

    def run(rank):
        ranks = everyone[rank]
        return _read_libsvm(**{"path": path, "n_jobs": 1, "ranks": ranks} | options_of(rank))

    with ThreadPoolExecutor(size) as pool:
        futures = [pool.submit(run, rank) for rank in range(size)]
        return [future.exception() or future.result() for future in futures]


def assert_parts_of(parts, whole):
    assert (sparse.vstack([part.X for part in parts]) != whole.X).nnz == 0
    assert np.array_equal(np.concatenate([part.y for part in parts]), whole.y)
    for field in ["index_base", "spellings", "notes"]:
        assert all(getattr(part, field) == getattr(whole, field) for part in parts)


def assert_all_raise(outcomes, kind, words):
    for outcome in outcomes:
        assert isinstance(outcome, kind)
        assert words in str(outcome)


@pytest.mark.parametrize("saved", SAVERS)
@pytest.mark.parametrize("block_bytes", [3, 1000])
def test_a_cut_at_any_byte_keeps_rows_and_line_numbers(tmp_path, monkeypatch, saved, block_bytes):
    monkeypatch.setattr(_reading, "_MAX_BLOCK_BYTES", block_bytes)
    text, path = "+1 1:1\r\n\r\n2 9:2\r1\n#\n3 0:3", tmp_path / "data"
    for size in [2, 3, 5, len(text) + 3]:
        path.write_bytes(SAVERS[saved](text))
        assert_parts_of(on_ranks(size, path), _read_libsvm(path))
        path.write_bytes(SAVERS[saved](text + "\nx\ny"))
        assert_all_raise(on_ranks(size, path), ValueError, "data, line 7: 'x'")


@pytest.mark.parametrize("saved", SAVERS)
def test_one_file_is_shared_evenly(tmp_path, saved):
    path = tmp_path / "data"
    path.write_bytes(SAVERS[saved]("".join(f"{i % 3} {i}:1\n" for i in range(10_000, 70_000))))
    parts = on_ranks(3, path, lambda rank: {"n_features": 60_000})
    assert_parts_of(parts, _read_libsvm(path, n_features=60_000))
    assert [len(part.y) for part in parts] == [20_000] * 3


def test_a_rank_reads_little_beyond_its_range(tmp_path, monkeypatch):
    (path := tmp_path / "data").write_text("1 1:1 2:1\n" * 400_000)
    whole_lines, read = _text._whole_lines, []

    def watched(text, *arguments):
        read.append(text.tell())
        for block in whole_lines(text, *arguments):
            read.append(text.tell())
            yield block

    monkeypatch.setattr(_text, "_whole_lines", watched)
    assert sum(map(len, _text.line_blocks(path, 1 << 24, 1, 4))) == 1_000_000
    assert 999_999 <= min(read) < max(read) < 2_100_000


@pytest.mark.parametrize("size", [1, 2, 3, 4, 7])
def test_a_list_of_files(tmp_path, size):
    paths = [tmp_path / name for name in "abc"]
    for path, text in zip(paths, ["1 1:1\n" * 9, "", "2 0:1\n3 70:2\n"], strict=True):
        path.write_text(text)
    parts = on_ranks(size, paths)
    assert_parts_of(parts, _read_libsvm(paths))
    if size == 3:
        assert [len(part.y) for part in parts] == [9, 0, 2]
    paths[2].write_text("1\n1\n1 1:nan\n")
    assert_all_raise(on_ranks(size, paths), ValueError, "c, line 3: '1:nan'")


def test_a_cut_off_archive_has_one_line_number(tmp_path):
    text = "".join(f"1 {i}:1\n" for i in range(50_000))
    (path := tmp_path / "data").write_bytes(gzip.compress(text.encode())[:60_000])
    (alone,) = on_ranks(1, path)
    assert "cut off" in str(alone)
    assert_all_raise(on_ranks(3, path), ValueError, str(alone))


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_fault_stops_the_parsing_on_other_ranks(tmp_path, monkeypatch, line_end):
    monkeypatch.setattr(_reading, "_MAX_BLOCK_BYTES", 64)
    monkeypatch.setattr(_reading, "_SYNC_SECONDS", 0)
    lines, path = ["1 1:1"] * 900, tmp_path / "data"
    path.write_bytes(line_end.join(lines).encode())
    assert_parts_of(on_ranks(3, path), _read_libsvm(path))

    append, parsed = _rows.Rows.append, []

    def watched(rows, block):
        parsed.append(len(block))
        append(rows, block)

    monkeypatch.setattr(_rows.Rows, "append", watched)
    lines[610] = "1 1:x"
    path.write_bytes(line_end.join(lines).encode())
    assert_all_raise(on_ranks(3, path), ValueError, "line 611: '1:x'")
    assert sum(parsed) < path.stat().st_size / 5


def test_any_failure_reaches_every_rank(tmp_path, monkeypatch):
    (path := tmp_path / "data").write_text("1 1:1\n1 1:1\n1 1:1\n")
    assert_all_raise(on_ranks(2, [path, tmp_path / "absent"]), FileNotFoundError, "absent")
    assert_all_raise(on_ranks(2, path, lambda rank: {"n_jobs": rank}), ValueError, "n_jobs")
    assert_all_raise(on_ranks(2, path, lambda rank: {"n_features": rank}), ValueError, "the same")
    os.mkfifo(tmp_path / "pipe")
    assert_all_raise(on_ranks(2, tmp_path / "pipe"), ValueError, "not a regular file")

    def finish(rows, base, width):
        if rows.count == 1:
            raise MemoryError("no room")
        return None, None

    monkeypatch.setattr(_rows.Rows, "finish", finish)
    assert_all_raise(on_ranks(2, path), MemoryError, "no room")
