"""A file, however compressed or encoded, as blocks of whole lines of UTF-8."""

import codecs
import io
import re
import sys
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress

from dsal.io._archives import open_unpacked
from dsal.io._streams import CHUNK_BYTES, Chunks, Pipe, Stream, Unreadable

__all__ = ["Pipe", "Unreadable", "first_bytes", "line_blocks", "open_unpacked"]

MAX_LINE_BYTES = 64 << 20  # more admits longer rows, but buffers more of a file with no line ends
_LINE_END = re.compile(rb"\r\n?|\n")

# First bytes. Without a byte-order mark, the zeros around the first character tell the encoding.
_ENCODINGS = {
    rb"\xff\xfe\0\0|[^\0]\0\0\0[^\0]": "utf-32-le",
    rb"\0\0\xfe\xff|\0\0\0[^\0]": "utf-32-be",
    rb"\xff\xfe|[^\0]\0[^\0]\0": "utf-16-le",
    rb"\xfe\xff|\0[^\0]\0[^\0]": "utf-16-be",
}
_OTHER_FORMATS = {
    rb"PK\x03\x04": "a zip archive inside another archive",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive inside another archive",
    rb"7z\xbc\xaf": "a 7z archive",
    rb"(?s).{256}\0ustar": "a tar archive",
}


def first_bytes(path: str, count: int) -> bytes:
    with open_unpacked(path) as stream:
        return stream.peek()[:count]


def line_blocks(
    path: str, block_bytes: int, part: int = 0, parts: int = 1
) -> Generator[memoryview, None, None]:
    """The lines that start in one of `parts` equal byte ranges. A block lasts until the next."""
    size = _text_size(path) if parts > 1 else 0
    start = size * part // parts
    stop = size * (part + 1) // parts if part + 1 < parts else sys.maxsize
    if start == stop:
        return
    with _open_text(path) as text:
        position = max(start - 1, 0)  # a line starts at `start` if one ends just before
        _skip(text, position)
        for block in _whole_lines(text, block_bytes, stop - position):
            first = _line_start(block, start - position)
            last = _line_start(block, stop - position)
            if first < last:
                yield block[first:last]
            position += len(block)
            if position >= stop:
                return


def _line_start(block: memoryview, offset: int) -> int:
    """The first start of a line at or after `offset`, or the end of the block."""
    if offset <= 0:
        return 0
    found = _LINE_END.search(block, offset - 1)
    return found.end() if found else len(block)


def _whole_lines(text: Stream, block_bytes: int, wanted: int) -> Iterator[memoryview]:
    """Cuts the text after line ends. Past `wanted` bytes, it reads ahead only a little."""
    buffer, rest, size = bytearray(), b"", CHUNK_BYTES
    while True:
        size = max(min(4 * size, block_bytes, max(wanted, CHUNK_BYTES)), 2 * len(rest))
        size = min(size, MAX_LINE_BYTES)
        if len(buffer) < size:
            buffer = bytearray(size)
        view, filled = memoryview(buffer), len(rest)
        view[:filled] = rest
        damage = None
        try:
            while filled < size and (count := text.readinto1(view[filled:size])):
                filled += count
                wanted -= count
        except Unreadable as error:
            damage = error
        if filled < size and not damage:
            if filled and buffer[filled - 1] not in b"\r\n":
                buffer[filled] = ord("\n")
                filled += 1
            yield view[:filled]
            return
        cut = buffer.rfind(b"\n", 0, filled) + 1
        cut = max(cut, buffer.rfind(b"\r", cut, max(filled - 1, 0)) + 1)  # never inside CRLF
        yield view[:cut]
        if damage:
            raise damage
        if filled - cut == MAX_LINE_BYTES:
            raise Unreadable(f"the line is longer than the limit of {MAX_LINE_BYTES >> 20} MiB")
        rest = bytes(view[cut:filled])


def _text_size(path: str) -> int:
    with _open_text(path) as text:
        if text.seekable():
            return text.seek(0, io.SEEK_END)
        size = 0
        with suppress(Unreadable):  # the last part meets it again, and knows the line
            while chunk := text.read1(CHUNK_BYTES):
                size += len(chunk)
        return size


def _skip(text: Stream, count: int) -> None:
    if text.seekable():
        text.seek(count, io.SEEK_CUR)
        return
    while count and (chunk := text.read1(min(count, CHUNK_BYTES))):
        count -= len(chunk)


@contextmanager
def _open_text(path: str) -> Iterator[Stream]:
    with open_unpacked(path) as text:
        for start, name in _OTHER_FORMATS.items():
            if re.match(start, text.peek()):
                raise Unreadable(f"this is {name}, not text; unpack it first")
        for start, encoding in _ENCODINGS.items():
            if re.match(start, text.peek()):
                text = Chunks(_in_utf8(text, encoding))
                break
        yield text


def _in_utf8(file: Stream, encoding: str) -> Iterator[bytes]:
    """What cannot be decoded becomes U+FFFD, which the parser refuses outside a comment."""
    chunks = iter(lambda: file.read1(CHUNK_BYTES), b"")
    return (text.encode() for text in codecs.iterdecode(chunks, encoding, errors="replace"))
