"""A CSV or TSV file, whose cells Arrow reads as text."""

import codecs
import io
import re
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from functools import partial
from itertools import count, islice
from typing import Any

import numpy as np

from dsal._types import Array
from dsal.io._ranks import Share
from dsal.io._tables.arrow import arrow_csv, pa
from dsal.io._tables.batch import Batch, Parsed
from dsal.io._tables.layout import SAMPLE_ROWS, Layout, Record, find_layout, records
from dsal.io._tables.names import NO_HEADER, Header, by_place, folded
from dsal.io._tables.options import Options
from dsal.io._tables.quotes import Block, Quotes, count_lines
from dsal.io._text import MAX_LINE_BYTES, Unreadable, line_blocks
from dsal.tables.text import PLAIN_NUMBER

# Larger blocks take more memory, and spread the cost of each column over more rows.
BLOCK_BYTES, BYTES_FOR_A_COLUMN = 4 << 20, 4 << 10
HEAD_BYTES = 256 << 10  # in which the header is sought, or else in a few lines

# Bytes that are not UTF-8, as Windows-1252, which has all the letters of Latin-1.
_WESTERN = {0xDC00 + x: bytes([x]).decode("cp1252", "ignore") or chr(x) for x in range(128, 256)}


class DelimitedFile:
    has_types = False

    def __init__(self, path: str, expected: list[str], options: Options) -> None:
        self.path, self._options = path, options
        self.notes: dict[str, None] = {}
        self.categories: set[int] = set()
        head = self._head()
        is_by_place = options.header is False or (options.header is None and options.places)
        layout = find_layout(head, [] if is_by_place else expected, options)
        self.delimiter, self.sample = (layout.delimiter, layout.rows) if layout else (",", [])
        self._header_end, self._header_text = 0, b""
        if layout is None:
            self.header = Header([], path)
        elif is_by_place and (options.header is False or layout.first.cells != options.places):
            self.header = self._by_place(layout)
        else:
            self.header = self._named(layout, expected, head)
        self._width = len(self.header.names)

    def batches(self, columns: list[int], share: Share) -> Iterator[Batch]:
        """A cell may hold a line break, so ranks share a file by its rows, and not by bytes."""
        blocks = enumerate(self._blocks())
        if share.parts == 1:
            for k, block in blocks:
                yield Batch(partial(self._parsed, block, columns), partial(self._place, k))
            return
        sizes = [len(self._parsed(block, []).is_empty) for block in self._blocks()]
        for (k, block), rows in zip(blocks, share.rows_of(sizes), strict=True):
            if rows.start < rows.stop:
                yield Batch(partial(self._parsed, block, columns), partial(self._place, k), rows)

    def _by_place(self, layout: Layout) -> Header:
        width, places = len((layout.rows or [layout.first.cells])[-1]), self._options.places
        names = by_place(width)
        if places and width != len(places):
            names = [name for name in places if name not in (self._options.targets or [])]
        if len(names) != width:
            raise ValueError(
                f"{self.path} has {width:,} columns, but the model knows its columns by their "
                f"place among {len(places or []):,}, or among those without the target"
            )
        if self._options.header is None and len(layout.rows) > 9 and not layout.lacks_header:
            self._note(
                f"{self.path}, line 1 is read as a row, since the model's file had no header"
            )
        return Header(names, f"{self.path}, line 1", are_places=True)

    def _named(self, layout: Layout, expected: list[str], head: list[str]) -> Header:
        line, self._header_end, cells = layout.first
        header = Header.of(layout.names(), f"{self.path}, line {line}")
        words = {folded(x) for x in expected if not re.fullmatch(PLAIN_NUMBER, x)}
        is_sure = self._options.header or not words.isdisjoint(map(folded, cells))
        if not is_sure and layout.lacks_header:
            raise ValueError(
                f"{header.where} looks like data, not names: {header.listed()}. {NO_HEADER}; "
                "if that line is one, pass header=True"
            )
        if layout.has_title:
            self._note(f"{header.where} is the header; what is above it is left out")
        is_from_r = all(text.startswith('"') for text in head[line - 1 : line + 1])
        if header.names[0] == "" and len(header.names) > len(cells) and not is_from_r:
            self._note(f"{header.where} has a cell fewer than the rows, whose first is left out")
        self._header_text = "".join(head[line - 1 : self._header_end]).rstrip("\r\n").encode()
        return header

    def _parsed(self, block: Block, columns: list[int]) -> Parsed:
        found = self._cells(block, columns or [0])
        is_empty = _are_null(found)
        if is_empty.any() and len(found) < self._width:
            bare = self.delimiter.encode() * (self._width - 1)
            is_empty &= bare in block.text and _are_null(self._cells(block, range(self._width)))
        return Parsed(found[: len(columns)], is_empty & (self._width > 1))

    def _cells(self, block: Block, columns: Iterable[int]) -> list[Any]:
        def on_misfit(row: Any) -> str:
            return "error" if self._has_content(row.text) else "skip"

        names, wanted = by_place(self._width), list(map(str, columns))
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(block.text),
                arrow_csv.ReadOptions(
                    use_threads=False, block_size=len(block.text) + 1, column_names=names
                ),
                arrow_csv.ParseOptions(
                    delimiter=self.delimiter,
                    quote_char=self._options.quotes and '"',
                    newlines_in_values=True,
                    ignore_empty_lines=self._width > 1,  # in a single column, that is a value
                    invalid_row_handler=on_misfit,
                ),
                arrow_csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(wanted, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                    include_columns=wanted,
                ),
            )
        except pa.ArrowInvalid as error:
            raise ValueError(self._misfit(block) or f"{self.path}: {error}") from None
        return [x.chunk(0) if x.num_chunks == 1 else x.combine_chunks() for x in table.columns]

    def _has_content(self, row: str) -> bool:
        return bool(row.replace(self.delimiter, "").strip(' \t"\x1a'))

    def _misfit(self, block: Block) -> str | None:
        for line, _, cells in self._records(block):
            if len(cells) != self._width and self._has_content("".join(cells)):
                cure = "delimiter= sets what parts them"
                if len(cells) > self._width:
                    cure = (
                        f"a cell with a {self.delimiter!r} needs quotes, with no space before them"
                    )
                others = "the others have" if self.header.are_places else "the header has"
                return (
                    f"{self.path}, line {block.line - 1 + line}: the row has {len(cells)} "
                    f"cell{'s' * (len(cells) > 1)}, but {others} {self._width}; {cure}"
                )
        return None

    def _place(self, k: int, row: int) -> str:
        """Rows are not lines, where cells hold line breaks. So the lines are counted when asked."""
        with closing(self._blocks()) as blocks:
            block = next(islice(blocks, k, None))
        starts = (x.line for x in self._records(block) if max(len(x.cells), 1) == self._width)
        return f"{self.path}, line {block.line - 1 + next(islice(starts, row, None), 1)}"

    def _records(self, block: Block) -> Iterator[Record]:
        lines = io.StringIO(block.text.decode(), newline="")
        return records(lines, self.delimiter, self._options.quotes)

    def _head(self) -> list[str]:
        lines: list[str] = []
        with closing(self._texts(HEAD_BYTES)) as texts:
            for text, size in zip(texts, count(1), strict=False):
                lines += io.StringIO(text.decode(), newline="")
                if len(lines) >= 10 * SAMPLE_ROWS or (size > 1 and len(lines) > 3):
                    break
        return lines[: 10 * SAMPLE_ROWS]

    def _blocks(self) -> Generator[Block, None, None]:
        """The rows below the header."""
        texts, line, blocks = self._body(), self._header_end + 1, None
        if self._options.quotes:
            blocks = Quotes(self.path, self.delimiter, self._width, self._note).whole_rows(
                texts, line
            )
        with closing(texts):
            for block in blocks or _numbered(texts, line):
                if block.text:
                    yield self._without_headers(block)

    def _body(self) -> Generator[bytes, None, None]:
        above = self._header_end
        size = min(max(BLOCK_BYTES, BYTES_FOR_A_COLUMN * self._width), MAX_LINE_BYTES)
        pending: list[bytes] = []
        for text in self._texts(size):
            start = 0
            while above and (end := re.compile(rb"\r\n?|\n").search(text, start)):
                start, above = end.end(), above - 1
            pending.append(text[start:])
            if 2 * sum(map(len, pending)) > size:  # the first few that are read are smaller
                yield b"".join(pending)
                pending.clear()
        yield b"".join(pending)

    def _without_headers(self, block: Block) -> Block:
        """Files that were joined by `cat` repeat it."""
        if self._width < 2 or not self._header_text or self._header_text not in block.text:
            return block
        again = rb"(?<![^\r\n])(?:%s)?%s(?=[\r\n])" % (
            codecs.BOM_UTF8,
            re.escape(self._header_text),
        )

        counted = quotes = 0

        def blanked(found: re.Match[bytes]) -> bytes:
            nonlocal counted, quotes
            quotes, counted = quotes + block.text.count(b'"', counted, found.start()), found.start()
            if self._options.quotes and quotes % 2:  # within a cell
                return found[0]
            if not any("repeats the header" in note for note in self.notes):
                line = block.line + count_lines(block.text[:counted])
                self._note(f"{self.path}, line {line} repeats the header; such lines are left out")
            return b" "

        return Block(block.line, re.sub(again, blanked, block.text))

    def _texts(self, size: int) -> Generator[bytes, None, None]:
        """Whole lines of valid UTF-8."""
        try:
            for at, view in enumerate(line_blocks(self.path, size)):
                text = bytes(view) if at else bytes(view).removeprefix(codecs.BOM_UTF8)
                yield text if text.isascii() else self._decoded(text).encode()
        except Unreadable as error:
            raise ValueError(f"{self.path}: {error}") from None

    def _decoded(self, text: bytes) -> str:
        encoding = self._options.encoding
        try:
            return text.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            if encoding:
                raise Unreadable(f"it is not in {encoding}: {error.reason}") from None
        self._note(f"{self.path} is not UTF-8, so it is read as Latin-1; encoding= names another")
        return text.decode(errors="surrogateescape").translate(_WESTERN)

    def _note(self, note: str) -> None:
        self.notes[note] = None


def _are_null(columns: list[Any]) -> Array:
    """The rows that are so in all."""
    are_null = np.full(len(columns[0]), all(column.null_count for column in columns))
    for column in columns if are_null.any() else []:
        are_null &= np.asarray(column.is_null())
    return are_null


def _numbered(texts: Iterator[bytes], line: int) -> Iterator[Block]:
    for text in texts:
        yield Block(line, text)
        line += count_lines(text)
