"""The files of one table, of which each rank reads its share in pieces."""

from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dsal._threads import Threads
from dsal._types import Array
from dsal.io._ranks import Share, shares_of, together
from dsal.io._tables.arrow import pa
from dsal.io._tables.batch import Batch
from dsal.io._tables.cells import Cells, TextCells, as_cast, typed_cells
from dsal.io._tables.delimited import DelimitedFile
from dsal.io._tables.detect import typed_form
from dsal.io._tables.names import Header, quoted
from dsal.io._tables.options import Options
from dsal.io._tables.paths import Source
from dsal.io._tables.plain import plain_cells
from dsal.io._tables.typed import FeatherFile, ParquetFile, TypedFile
from dsal.io._text import Unreadable
from dsal.problem.ranks import Ranks

MOST_READERS = 8  # one reads the blocks for all, and each holds a few of them

File = DelimitedFile | TypedFile


@dataclass(eq=False)
class Piece:
    """Some rows of one file."""

    file: File
    place: Callable[[int], str]  # of a row, by its number
    rows: Array  # their numbers
    columns: dict[str, Cells]
    is_empty: Array  # of each row: whether the file has only delimiters there
    types: dict[str, Any]  # of the columns that the file has typed; None for categories


class Files:
    """Opening reads the headers, and is collective."""

    def __init__(
        self,
        sources: list[Source],
        expected: list[str],
        options: Options,
        ranks: Ranks,
        n_jobs: int | None = None,
    ) -> None:
        """The `expected` names of columns help to find the header."""
        self.options, self.ranks = options, ranks
        self.threads = min(int(Threads(n_jobs, ranks.on_this_host)), MOST_READERS)
        self.name = sources[0].path + (f" (first of {len(sources)} files)" if sources[1:] else "")
        self._opened: list[tuple[Share, File, Header, list[str]]] = []

        def open_files() -> list[tuple[Any, ...]]:
            for share in shares_of(ranks.rank, ranks.size, len(sources)):
                file = _open(sources[share.file].path, expected, options)
                if file.header.names:
                    self._opened.append((share, file, *_with_partitions(file, sources[share.file])))
            firsts = (header for share, _, header, _ in self._opened if not share.part)
            return [(x.names, x.where, x.are_places, x.hidden) for x in firsts]

        self.headers = [Header(*header) for own in together(ranks, open_files) for header in own]
        if not self.headers:
            raise ValueError(f"{self.name}, line 1: no rows; the file is empty")

    def has(self, name: str) -> bool:
        return any(header.find(name) is not None for header in self.headers)

    def names(self, others: Collection[str] = ()) -> list[str]:
        """Those of all files but the `others`, since a file that lacks one is likely a mistake."""
        names: list[str] = []
        for header in self.headers:
            found = (header.find(name) for name in (*others, *names))
            known = {header.names[at] for at in found if at is not None}
            names += dict.fromkeys(name for name in header.shown if name not in known)
        return names

    def notes(self) -> list[str]:
        """Of this rank's files, as far as they have been read."""
        return [note for _, file, _, _ in self._opened for note in file.notes]

    def check(self, names: list[str]) -> None:
        for header in self.headers:
            named: dict[int, str] = {}
            for name in names:
                if (other := named.setdefault(header.position(name), name)) != name:
                    both = f"{quoted(other)} and {quoted(name)}"
                    raise ValueError(f"{header.where}: one column would stand for both {both}")

    def pieces(self, names: list[str], as_text: Collection[str]) -> Iterator[Piece]:
        """This rank's rows, in order. The columns `as_text` are likely to be wanted as levels."""
        jobs = self._jobs(names, set(as_text))
        return _in_order(jobs, self.threads)

    def _jobs(self, names: list[str], as_text: set[str]) -> Iterator[Callable[[], Piece]]:
        for share, file, header, partitions in self._opened:
            width, places = len(file.header.names), {name: header.position(name) for name in names}
            own = {name: at for name, at in places.items() if at < width}
            constants = {name: partitions[at - width] for name, at in places.items() if at >= width}
            for batch in file.batches(list(own.values()), share):
                yield partial(self._piece, file, batch, own, constants, as_text)

    def _piece(
        self,
        file: File,
        batch: Batch,
        places: dict[str, int],
        constants: dict[str, str],
        as_text: set[str],
    ) -> Piece:
        (arrays, is_empty), missing = batch.parse(), self.options.missing
        rows = np.arange(len(is_empty))[batch.rows]
        arrays = arrays if len(rows) == len(is_empty) else [x[batch.rows] for x in arrays]
        raw, types = dict(zip(places, arrays, strict=True)), {}
        columns: dict[str, Cells] = {}
        if file.has_types:
            for name, data in raw.items():
                columns[name] = _typed(file, name, data, self.options)
                types[name] = None if places[name] in file.categories else data.type
        else:
            columns |= plain_cells({x: raw[x] for x in raw if x not in as_text}, missing)
        raw |= {name: pa.repeat(value, len(rows)) for name, value in constants.items()}
        columns |= {name: TextCells.of(raw[name], missing) for name in raw if name not in columns}
        return Piece(file, batch.place, rows, columns, is_empty[batch.rows], types)


def _open(path: str, expected: list[str], options: Options) -> File:
    try:
        form = {"Parquet": ParquetFile, "Feather": FeatherFile}.get(typed_form(path) or "")
        return form(path) if form else DelimitedFile(path, expected, options)
    except Unreadable as error:
        raise ValueError(f"{path}: {error}") from None


def _with_partitions(file: File, source: Source) -> tuple[Header, list[str]]:
    """Its header with the columns of its path that it lacks, and their values."""
    keys = [key for key in source.partitions if file.header.find(key) is None]
    keys.sort(key=source.hidden.__contains__)
    hidden = [key for key in keys if key in source.hidden]
    header = (
        replace(file.header, names=file.header.names + keys, hidden=hidden) if keys else file.header
    )
    return header, [source.partitions[key] for key in keys]


def _typed(file: File, name: str, data: Any, options: Options) -> Cells:
    try:
        return typed_cells(name, as_cast(data) if options.casts else data, options.missing)
    except (TypeError, ValueError, pa.ArrowNotImplementedError) as error:
        cause = str(error)
        if pa.types.is_nested(data.type) or not isinstance(error, ValueError):
            cause = f"column {quoted(name)} holds {data.type}, which is not text, numbers or dates"
            cause += "; leave it out"
        raise ValueError(f"{file.path}: {cause}") from None


def _in_order(jobs: Iterable[Callable[[], Piece]], threads: int) -> Iterator[Piece]:
    """Only a few are done ahead, so that memory does not grow with the file."""
    running: deque[Future[Piece]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        try:
            for job in jobs:
                running.append(pool.submit(job))
                if len(running) > threads:
                    yield running[0].result()
                    running.popleft()
        except ValueError:
            for earlier in running:  # the first fault in the file is the one to tell
                earlier.result()
            raise
        while running:
            yield running.popleft().result()
