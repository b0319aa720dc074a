"""The rows of several files as one table, of which each rank holds its share."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsal._types import Array
from dsal.io._ranks import Share, shares_of, together
from dsal.io._tables.arrow import pa
from dsal.io._tables.cells import Cells, Form
from dsal.io._tables.delimited import DelimitedFile
from dsal.io._tables.detect import is_parquet
from dsal.io._tables.names import Header, quoted
from dsal.io._tables.parquet import ParquetFile
from dsal.io._text import Unreadable
from dsal.problem.ranks import Ranks


@dataclass(eq=False)
class Part:
    """A rank's rows of one file."""

    file: DelimitedFile | ParquetFile
    rows: Array  # their numbers in the file
    columns: dict[str, Cells]
    is_empty: Array  # of each row: whether the file has only delimiters there


class Table:
    """Opening reads the headers, and `read` the cells. Every method is collective."""

    def __init__(
        self,
        paths: list[str],
        expected: list[str],
        ranks: Ranks,
        delimiter: str | None = None,
        encoding: str | None = None,
    ) -> None:
        """The `expected` names of columns help to find the header."""
        self.ranks = ranks
        self.name = paths[0] + (f" (first of {len(paths)} files)" if len(paths) > 1 else "")
        self.parts: list[Part] = []
        self.notes: list[str] = []
        self._files: list[tuple[Share, DelimitedFile | ParquetFile]] = []

        def open_files() -> list[tuple[list[str], str]]:
            for share in shares_of(ranks.rank, ranks.size, len(paths)):
                file = _open(paths[share.file], expected, delimiter, encoding)
                self._files += [(share, file)] * bool(file.header.names)
            return [(x.header.names, x.header.where) for share, x in self._files if not share.part]

        self.headers = [Header(*header) for own in together(ranks, open_files) for header in own]
        if not self.headers:
            raise ValueError(f"{self.name}, line 1: no rows; the file is empty")

    def has(self, name: str) -> bool:
        return any(header.find(name) is not None for header in self.headers)

    def read(self, names: list[str]) -> None:
        for header in self.headers:
            named: dict[int, str] = {}
            for name in names:
                if (other := named.setdefault(header.position(name), name)) != name:
                    both = f"{quoted(other)} and {quoted(name)}"
                    raise ValueError(f"{header.where}: one column would stand for both {both}")

        def read_files() -> list[str]:
            self.parts = [_read(file, share, names) for share, file in self._files]
            return [note for _, file in self._files for note in file.notes]

        self.notes += dict.fromkeys(x for own in together(self.ranks, read_files) for x in own)

    def count(self, flags: Callable[[Part], Array]) -> int:
        return sum(self.ranks.gather(sum(int(flags(part).sum()) for part in self.parts)))

    def first(self, flags: Callable[[Part], Array], name: str | None = None) -> str | None:
        """Where the first flagged row is and, given a column, what it holds there."""
        found = None
        for part in self.parts:
            if (flagged := flags(part)).any():
                found = part.file.place(int(part.rows[row := int(flagged.argmax())]))
                if name is not None:
                    found += (
                        f": column {quoted(name)} has {quoted(part.columns[name].text_at(row))}"
                    )
                break
        return next(filter(None, self.ranks.gather(found)), None)

    def drop(self, flags: Callable[[Part], Array]) -> Array:
        """Leaves out the flagged rows, and tells which of this rank's are kept."""
        kept = [~flags(part) for part in self.parts]
        for part, rows in zip(self.parts, kept, strict=True):
            if not rows.all():
                part.rows, part.is_empty = part.rows[rows], part.is_empty[rows]
                part.columns = {name: cells.only(rows) for name, cells in part.columns.items()}
        return np.concatenate([np.empty(0, bool), *kept])


def _open(path: str, *options: Any) -> DelimitedFile | ParquetFile:
    try:
        return ParquetFile(path) if is_parquet(path) else DelimitedFile(path, *options)
    except Unreadable as error:
        raise ValueError(f"{path}: {error}") from None


def _read(file: DelimitedFile | ParquetFile, share: Share, names: list[str]) -> Part:
    """A cell may hold a line break, so a shared file is cut by rows, not by bytes."""
    start, stop = 0, sys.maxsize
    if share.parts > 1:
        count = file.count_rows()
        start, stop = (count * part // share.parts for part in (share.part, share.part + 1))
    read = file.read([file.header.position(name) for name in names], start, stop)
    rows, columns = np.arange(start, start + len(read[0])), {}
    is_empty = np.full(len(rows), not file.has_types)
    for name in names:
        column = read.pop(0)
        try:
            columns[name] = Cells.of(column)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            raise ValueError(
                f"{file.path}: column {quoted(name)} holds {column.type}, which is not text, "
                "numbers or dates; leave it out with --ignore"
            ) from None
        is_empty &= columns[name].have([Form.BLANK])
    return Part(file, rows, columns, is_empty)
