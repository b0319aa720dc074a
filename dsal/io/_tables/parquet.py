"""A Parquet file, whose columns have types of their own."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dsal.io._tables.arrow import pa, pq
from dsal.io._tables.names import Header
from dsal.io._text import Unreadable, open_unpacked


class ParquetFile:
    has_types = True
    delimiter = ""

    def __init__(self, path: str) -> None:
        self.path = path
        self.notes: list[str] = []
        with self._opened() as file:
            self._schema, self._rows = file.schema_arrow, file.metadata.num_rows
            described = (self._schema.pandas_metadata or {}).get("columns", [])
        names = self._schema.names
        self.header = Header(["" if x.startswith("__index_level_") else x for x in names], path)
        categories = {x.get("field_name") for x in described if x["pandas_type"] == "categorical"}
        self.categories = {at for at, name in enumerate(names) if name in categories}

    def count_rows(self) -> int:
        return self._rows

    def read(self, columns: list[int], start: int, stop: int) -> list[Any]:
        fields = [self._schema.field(at) for at in columns]
        kept, first = [], 0
        with self._opened() as file:
            for group in range(file.num_row_groups):
                rows = file.metadata.row_group(group).num_rows
                if first >= stop or first + rows <= start:
                    first += rows
                    continue
                for batch in file.iter_batches(
                    row_groups=[group], columns=[x.name for x in fields]
                ):
                    if first < stop and start < first + batch.num_rows:
                        kept.append(batch.slice(max(start - first, 0), stop - max(start, first)))
                    first += batch.num_rows
        return [pa.chunked_array([batch[x.name] for batch in kept], x.type) for x in fields]

    def place(self, row: int) -> str:
        return f"{self.path}, row {row + 1}"

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        """The index is at the end, so a pipe or an archive is first read into memory."""
        try:
            with open_unpacked(self.path) as stream:
                if stream.seekable():
                    source = pa.OSFile(self.path)
                else:
                    source = pa.BufferReader(b"".join(iter(stream.read1, b"")))
            with source:
                yield pq.ParquetFile(source)
        except MemoryError:
            raise
        except (pa.ArrowException, OSError, Unreadable) as error:
            raise ValueError(f"{self.path} cannot be read as Parquet: {error}") from None
