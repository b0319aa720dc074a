"""Zstandard, zip archives and pipes."""

import gzip
import io
import struct
import sys
import tracemalloc
import zipfile

import numpy as np
import pyarrow as pa
import pytest

from dsal import load_libsvm
from dsal.io._text import Pipe, Unreadable, first_bytes, line_blocks, open_unpacked

TEXT = "".join(f"1 1:{x}\n" for x in np.random.default_rng(0).random(12_000)).encode()
SKIPPED = struct.pack("<II", 0x184D2A50, 4) + b"size"


def zstd(content):
    return pa.compress(content, "zstd", asbytes=True)


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def with_entry(offset, value):
    """An archive with this byte changed in its list of members."""
    content = bytearray(zipped({"a": b"1 1:1\n"}))
    content[content.index(b"PK\x01\x02") + offset] = value
    return bytes(content)


@pytest.fixture(params=[str, Pipe])
def write(request, tmp_path):
    def written(content):
        (tmp_path / "data").write_bytes(content)
        return request.param(str(tmp_path / "data"))

    return written


def read(path, part=0, parts=1):
    return b"".join(bytes(block) for block in line_blocks(path, 1 << 16, part, parts))


PACKED = {
    "zstd": zstd(TEXT),
    "frames": zstd(TEXT[:5]) + zstd(b"") + SKIPPED + zstd(TEXT[5:]) + zstd(b""),
    "skipped": SKIPPED + zstd(TEXT),
    "zip": zipped({"a.txt": TEXT}),
    "stored": zipped({"a.txt": TEXT}, zipfile.ZIP_STORED),
    "mac": zipped({"d/": b"", "d/.DS_Store": b"x", "d/a": TEXT, "__MACOSX/d/._a": b"x"}),
    "gzip in zip": zipped({"a.gz": gzip.compress(TEXT)}),
    "utf-16": zstd(TEXT.decode().encode("utf-16-le")),
}


@pytest.mark.parametrize("name", PACKED)
def test_an_archive_gives_its_text(name, write):
    path = write(PACKED[name])
    assert first_bytes(path, 1) == b"1"
    assert b"".join(read(path, part, 3) for part in range(3)) == TEXT
    with open_unpacked(path) as stream:
        assert not stream.seekable()
    if isinstance(path, Pipe):
        path.keeps = False
    assert read(path) == TEXT


@pytest.mark.parametrize("name", ["zstd", "zip"])
def test_load_libsvm_reads_an_archive(name, tmp_path):
    (tmp_path / "data").write_bytes(PACKED[name])
    assert load_libsvm(tmp_path / "data")[0].shape == (12_000, 1)


def test_a_frame_may_end_where_a_read_does(write):
    first = zstd(TEXT[:50])
    for size in range(-2, 3):
        padding = (1 << 16) + size - len(first) - 8
        skipped = struct.pack("<II", 0x184D2A50, padding) + bytes(padding)
        assert read(write(skipped + first + zstd(TEXT[50:]))) == TEXT


@pytest.mark.parametrize(("name", "word"), [("zstd", "Zstandard"), ("zip", "zip")])
def test_a_cut_off_archive_is_refused(name, word, write):
    content = PACKED[name]
    for size in 4, 9, 1 << 16, len(content) // 2, len(content) - 1:
        with pytest.raises(Unreadable, match=f"{word}.*cut off"):
            read(write(content[:size]))


REFUSED = {
    "Zstandard.*damaged": zstd(TEXT) + b"no frame",
    "Zstandard.*cut off": zstd(TEXT) + zstd(TEXT)[:2],
    "zip.*CRC": PACKED["stored"].replace(b"1 1:", b"2 1:", 1),
    "zip.*2 files, such as 'a' and 'b'": zipped({"a": b"1", "b": b"2"}),
    "zip.*no file": zipped({}),
    "zip archive holds no": zipped({"folder/": b""}),
    "zip.*xlsx": zipped({"[Content_Types].xml": b"", "xl/workbook.xml": b""}),
    "zip.*npz": zipped({"arr_0.npy": b"\x93NUMPY"}),
    "zip.*encrypted": with_entry(8, 1),
    "zip.*unpacked first.*method": with_entry(10, 9),
    "zip.*joined": zipped({"a": b"1"}) + zipped({"b": b"2"}),
    "zip archive inside": zipped({"a.zip": zipped({"a": b"1"})}),
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_cannot_be_read_is_named(words, write):
    with pytest.raises(Unreadable, match=words):
        read(write(REFUSED[words]))


def test_zstandard_without_pyarrow(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(Unreadable, match="read by pyarrow"):
        read(write(PACKED["zstd"]))


def test_readers_of_a_pipe_keep_their_own_places(tmp_path):
    (tmp_path / "data").write_bytes(text := TEXT * 8)
    pipe = Pipe(str(tmp_path / "data"))
    with open_unpacked(pipe) as first, open_unpacked(pipe) as second:
        found = [(first.read(100_000), second.read(170_000)) for _ in range(30)]
    assert [b"".join(chunks) for chunks in zip(*found, strict=True)] == [text, text]


def test_a_pipe_that_was_not_kept_is_not_read_short(tmp_path):
    (tmp_path / "data").write_bytes(TEXT)
    pipe = Pipe(str(tmp_path / "data"))
    assert first_bytes(pipe, 3) == b"1 1"
    pipe.keeps = False
    assert read(pipe) == TEXT
    with pytest.raises(Unreadable, match="cannot be read again"):
        read(pipe)


def test_a_pipe_is_not_kept_in_memory(tmp_path):
    (tmp_path / "data").write_bytes(bytes(size := 16 << 20))
    pipe = Pipe(str(tmp_path / "data"))
    tracemalloc.start()
    try:
        assert [sum(map(len, pipe.chunks())) for _ in range(2)] == [size, size]
        assert tracemalloc.get_traced_memory()[1] < size / 4
    finally:
        tracemalloc.stop()
