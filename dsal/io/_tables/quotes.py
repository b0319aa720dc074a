"""Cuts text into blocks of whole rows, and finds the quotes that would swallow some.

Arrow takes any quote at the start of a cell to run to the next, however many rows lie between.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

LONGEST_ROW = 4 << 20  # more admits longer quoted cells, and finds an open quote later

_QUOTED = re.compile(rb'"[^"]*(?:""[^"]*)*"(?!")')
_WITH_BACKSLASHES = re.compile(rb'(?s)"[^"\\]*(?:\\.[^"\\]*)*"')  # as Spark and R write them
_LINE_END = re.compile(rb"[\r\n]")
_CURE = "If quotes are plain text in this file, pass quotes=False"


class Block(NamedTuple):
    line: int  # the number of its first
    text: bytes


def count_lines(text: bytes | bytearray) -> int:
    data = np.frombuffer(text, np.uint8)
    is_feed = data == ord("\n")
    if b"\r" in text:
        is_feed[:-1] |= (data[:-1] == ord("\r")) & ~is_feed[1:]
        is_feed[-1] |= data[-1] == ord("\r")
    return int(np.count_nonzero(is_feed))


class Quotes:
    def __init__(self, path: str, delimiter: str, width: int, note: Callable[[str], None]) -> None:
        self._path, self._delimiter, self._width = path, delimiter.encode(), width
        self._note, self._has_noted = note, False
        ends = re.escape(self._delimiter) + rb"\r\n"
        self._end = re.compile(rb"[ \t]*?[%s]" % ends)
        # Text, quotes within a cell, and quoted cells that end on their line as they should.
        self._harmless = re.compile(
            rb'(?:[^"]+|(?<=[^%s])"|"[^"\r\n]*(?:""[^"\r\n]*)*"(?=[%s])){0,9999}' % (ends, ends)
        )

    def whole_rows(self, texts: Iterable[bytes], line: int) -> Iterator[Block]:
        rest = b""
        for text in texts:
            text, rest = rest + text, b""
            if b'"' in text and not self._are_regular(text):
                text, rest = self._checked(bytearray(text), line)
            yield Block(line, text)
            line += count_lines(text)
            if len(rest) > LONGEST_ROW:
                break
        if rest:
            raise ValueError(
                f"{self._path}, line {line}: a quote is never closed, or the row is over "
                f"{LONGEST_ROW >> 20} MiB long. {_CURE}"
            )

    def _are_regular(self, text: bytes) -> bool:
        """Whether all quotes are in pairs around cells, within a line. The text ends with one."""
        data = np.frombuffer(text, np.uint8)
        quotes, is_edge = np.flatnonzero(data == ord('"')), np.zeros(256, bool)
        is_edge[list(b'"\r\n' + self._delimiter)] = True
        line_ends = np.flatnonzero((data == ord("\n")) | (data == ord("\r")))
        if np.any(np.searchsorted(quotes, line_ends) & 1):
            return False
        return bool(is_edge[data[quotes[::2] - 1]].all() and is_edge[data[quotes[1::2] + 1]].all())

    def _checked(self, text: bytearray, line: int) -> tuple[bytes, bytes]:
        """The whole rows, with escaped quotes doubled, and a last row whose quote is still open."""
        at = row = 0
        while at < len(text):
            if (end := self._harmless.match(text, at).end()) > at:  # type: ignore[union-attr]
                row = max(row, text.rfind(b"\n", at, end) + 1, text.rfind(b"\r", at, end) + 1)
            elif (end := self._end_of_cell(text, at)) < 0:
                return bytes(text[:row]), bytes(text[row:])
            elif _LINE_END.search(text, at, end):
                self._check_lines(text, row, at, end, line)
            at = end
        return bytes(text), b""

    def _end_of_cell(self, text: bytearray, at: int) -> int:
        end = found.end() if (found := _QUOTED.match(text, at)) else -1
        is_closed = end > 0 and self._end.match(text, end)
        if (other := _WITH_BACKSLASHES.match(text, at)) and b'\\"' in (cell := other[0])[:-1]:
            is_better = not is_closed or count_lines(cell) < count_lines(text[at:end])
            if is_better and self._end.match(text, other.end()):
                inner = re.sub(rb'(\\\\)|\\"', lambda x: x[1] or b'""', cell[1:-1])
                text[at + 1 : other.end() - 1] = inner
                return other.end()
        return end

    def _check_lines(self, text: bytearray, row: int, at: int, end: int, line: int) -> None:
        """Of a quoted cell that holds line breaks."""

        def told() -> str:
            first, last = (line + count_lines(text[:place]) for place in (at, end))
            return f"{self._path}, line {first}: a quote opens here and runs to line {last}"

        if not self._end.match(text, end):
            raise ValueError(f"{told()}, where it ends within a cell. Remove it. {_CURE}")
        tail = re.compile(rb"[^\r\n]*").match(text, end).end()  # type: ignore[union-attr]
        lines = [x for x in text[row:tail].splitlines() if x.strip()]
        if not self._has_noted and self._look_like_rows(lines):
            self._note(f"{told()}, so {len(lines):,} lines that look like rows are one. {_CURE}")
            self._has_noted = True

    def _look_like_rows(self, lines: list[bytearray]) -> bool:
        """Prose may have the right delimiters by chance, so a few lines must also start alike."""
        fitting = sum(x.count(self._delimiter) == self._width - 1 for x in lines)
        starts = {x[:1].isdigit() for x in lines}
        least = (
            2 if starts == {True} else 4 if len(starts) == 1 else 2 + 10 // max(self._width - 1, 1)
        )
        return self._width > 1 and fitting >= max(least, 0.8 * len(lines))
