"""A CSV or TSV file, whose cells Arrow reads as text."""

import codecs
import io
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import islice
from typing import Any

import numpy as np

from dsal._types import Array
from dsal.io._tables.arrow import arrow_csv, pa
from dsal.io._tables.layout import DELIMITERS, SAMPLE_ROWS, find_layout, records
from dsal.io._tables.names import Header
from dsal.io._text import Unreadable, line_blocks

BLOCK_BYTES = 4 << 20  # more admits longer rows, and takes more memory: Arrow reads blocks ahead

# Bytes that are not UTF-8, as Windows-1252, which has all the letters of Latin-1.
_WESTERN = {0xDC00 + x: bytes([x]).decode("cp1252", "ignore") or chr(x) for x in range(128, 256)}


class DelimitedFile:
    has_types = False

    def __init__(
        self, path: str, expected: list[str], delimiter: str | None, encoding: str | None
    ) -> None:
        self.path, self._encoding = path, encoding
        self.notes: list[str] = []
        self._skipped: list[int] = []  # rows of spaces, which Arrow numbers but does not return
        with closing(self._lines()) as lines:
            head = list(islice(lines, 10 * SAMPLE_ROWS))
        layout = find_layout(head, expected, delimiter or DELIMITERS)
        self.delimiter, self._header_end = (layout[0], layout.last_line) if layout else (",", 0)
        self.header = Header(
            layout.cells if layout else [], f"{path}, line {layout and layout.line}"
        )
        self.categories: set[int] = set()
        if layout and layout.has_title:
            self.notes.append(f"{self.header.where} is the header; what is above it is left out")

    def count_rows(self) -> int:
        return sum(batch.num_rows for batch in self._batches([0]))

    def read(self, columns: list[int], start: int, stop: int) -> list[Any]:
        kept, first = [], 0
        for batch in self._batches(columns):
            if first < stop and start < first + batch.num_rows:
                kept.append(batch.slice(max(start - first, 0), stop - max(start, first)))
            first += batch.num_rows
        return [pa.chunked_array([x.column(str(at)) for x in kept], pa.string()) for at in columns]

    def place(self, row: int) -> str:
        skipped: Array = np.array(self._skipped, np.int64)
        return self._place(row + int(np.sum(skipped - np.arange(len(skipped)) <= row)))

    def _place(self, record: int) -> str:
        """Rows are not lines, where cells hold line breaks. So the lines are counted when asked."""
        with closing(self._lines()) as lines:
            rows = records(islice(lines, self._header_end, None), self.delimiter)
            starts = (line for line, _, cells in rows if cells or len(self.header.names) == 1)
            line = next(islice(starts, record, None), 1)
        return f"{self.path}, line {self._header_end + line}"

    def _batches(self, columns: list[int]) -> Iterator[Any]:
        width = len(self.header.names)
        last_row = self.delimiter * width + "\x03"  # too wide, so it is met unless a quote is open
        body = _Body(self._blocks(), self._header_end, last_row)
        faults: list[Any] = []
        self._skipped, count, ended = [], 0, False

        def on_misfit(row: Any) -> str:
            nonlocal ended
            if row.text == last_row:
                ended = True
            elif not row.text.replace(self.delimiter, "").strip(' \t"\x1a'):
                self._skipped.append(row.number - 1)
            elif not faults:
                faults.append(row)
                body.stop()  # and Arrow's threads end by themselves
            return "skip"

        names = [str(at) for at in range(width)]
        try:
            for batch in arrow_csv.open_csv(
                body,
                arrow_csv.ReadOptions(
                    use_threads=False, block_size=BLOCK_BYTES, column_names=names
                ),
                arrow_csv.ParseOptions(
                    delimiter=self.delimiter,
                    newlines_in_values=True,
                    ignore_empty_lines=width > 1,  # in a single column, that is a missing value
                    invalid_row_handler=on_misfit,
                ),
                arrow_csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    include_columns=[names[at] for at in columns],
                ),
            ):
                count += batch.num_rows
                yield batch
        except pa.ArrowInvalid as error:
            if "straddl" not in str(error):
                raise ValueError(f"{self.path}: {error}") from None
            count += 1
        finally:
            body.stop()
        if body.error:
            raise body.error
        if faults and not faults[0].text.rstrip().endswith(last_row):
            raise ValueError(f"{self._place(faults[0].number - 1)}: {self._misfit(faults[0])}")
        if not ended:
            where = self._place(faults[0].number - 1) if faults else self.place(count - 1)
            raise ValueError(
                f"{where}: a quote is never closed, or the row is over {BLOCK_BYTES >> 20} MiB long"
            )

    def _misfit(self, row: Any) -> str:
        cure = "--delimiter sets what parts them"
        if row.actual_columns > row.expected_columns:
            cure = f"a cell with a {self.delimiter!r} needs quotes, with no space before them"
        cells = f"{row.actual_columns} cell{'s' * (row.actual_columns > 1)}"
        return f"the row has {cells}, but the header has {row.expected_columns}; {cure}"

    def _lines(self) -> Generator[str, None, None]:
        for block in self._blocks():
            yield from io.StringIO(block.decode(), newline="")

    def _blocks(self) -> Generator[bytes, None, None]:
        """Whole lines of valid UTF-8."""
        try:
            for at, view in enumerate(line_blocks(self.path, BLOCK_BYTES)):
                block = bytes(view) if at else bytes(view).removeprefix(codecs.BOM_UTF8)
                yield block if block.isascii() else self._decoded(block).encode()
        except Unreadable as error:
            raise ValueError(f"{self.path}: {error}") from None

    def _decoded(self, block: bytes) -> str:
        try:
            return block.decode(self._encoding or "utf-8")
        except UnicodeDecodeError as error:
            if self._encoding:
                raise Unreadable(f"it is not in {self._encoding}: {error.reason}") from None
        note = f"{self.path} is not UTF-8, so it is read as Latin-1; --encoding names another"
        self.notes += [note] * (note not in self.notes)
        return block.decode(errors="surrogateescape").translate(_WESTERN)


class _Body(io.RawIOBase):
    """The lines below the header and one more, as a file that Arrow reads on another thread."""

    def __init__(self, blocks: Iterator[bytes], header_lines: int, last_row: str) -> None:
        self.error: Exception | None = None
        self._blocks, self._rest = self._below(blocks, header_lines, last_row), b""
        self._stopped = False

    def readable(self) -> bool:
        return True

    def stop(self) -> None:
        self._stopped = True

    def read(self, size: int = -1) -> bytes:
        """Arrow takes each read for a block, which must hold a row's end."""
        while len(self._rest) < size and not self._stopped and (more := next(self._blocks, b"")):
            self._rest += more
        size -= self._rest[size - 1 : size + 1] == b"\r\n"  # Arrow would drop a quoted LF
        block, self._rest = self._rest[:size], self._rest[size:]
        return block

    def _below(self, blocks: Iterator[bytes], lines: int, last_row: str) -> Iterator[bytes]:
        try:
            for block in blocks:
                if lines:
                    above = block.splitlines(keepends=True)[:lines]
                    block, lines = block[sum(map(len, above)) :], lines - len(above)
                if block:
                    yield block
        except (ValueError, OSError) as error:
            self.error = error
        yield f"{last_row}\n".encode()
