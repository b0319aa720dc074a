"""Parquet and Feather files, whose columns have types of their own."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from dsal.io._ranks import Share
from dsal.io._tables.arrow import pa, pq
from dsal.io._tables.batch import Batch, Parsed
from dsal.io._tables.names import Header
from dsal.io._text import Unreadable, open_unpacked

# In a batch. More take more memory, and spread the cost of each column over more rows.
BATCH_CELLS, FEWEST_ROWS, MOST_ROWS = 1 << 22, 1 << 9, 1 << 17

_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")


class TypedFile:
    """The base of both. A file is a sequence of groups of rows, which are read independently."""

    has_types, delimiter, form = True, "", ""

    def __init__(self, path: str) -> None:
        self.path = path
        self.notes: dict[str, None] = {}
        self.sample: list[list[str]] = []
        with self._opened() as source:
            schema = self._schema(source)
            described = (schema.pandas_metadata or {}).get("columns", [])
        self._fields = list(schema)
        self.header = Header.of(("" if _INDEX.fullmatch(x) else x for x in schema.names), path)
        names = {x.get("field_name") for x in described if x.get("pandas_type") == "categorical"}
        self.categories = {
            at
            for at, field in enumerate(self._fields)
            if field.name in names or pa.types.is_dictionary(field.type)
        }

    def batches(self, columns: list[int], share: Share) -> Iterator[Batch]:
        for at in columns:
            self._register_type(self._fields[at])
        size = int(np.clip(BATCH_CELLS // max(len(columns), 1), FEWEST_ROWS, MOST_ROWS))
        with self._opened() as source:
            reader, first = self._reader(source, columns), 0
            sizes = self._sizes(reader)
            for group, own in enumerate(share.rows_of(sizes)):
                start = 0
                for batch in (
                    self._group(reader, group, columns, size) if own.start < own.stop else ()
                ):
                    rows = slice(max(own.start - start, 0), max(own.stop - start, 0))
                    found = batch.columns[: len(columns)], np.zeros(batch.num_rows, bool)
                    yield Batch(partial(Parsed, *found), partial(self._place, first + start), rows)
                    start += batch.num_rows
                first += sizes[group]

    def _schema(self, source: Any) -> Any:
        raise NotImplementedError

    def _reader(self, source: Any, columns: list[int]) -> Any:
        raise NotImplementedError

    def _sizes(self, reader: Any) -> list[int]:
        raise NotImplementedError

    def _group(self, reader: Any, group: int, columns: list[int], size: int) -> Iterator[Any]:
        raise NotImplementedError

    def _place(self, first: int, row: int) -> str:
        return f"{self.path}, row {first + row + 1}"

    def _register_type(self, field: Any) -> None:
        """Unless pandas has told Arrow of its periods, they would be read as bare integers."""
        if (field.metadata or {}).get(b"ARROW:extension:name", b"").startswith(b"pandas."):
            try:
                import_module("pandas.core.arrays.arrow.extension_types")
            except ImportError:
                cause = f"column {field.name!r} has a type of pandas' own, so it needs pandas"
                raise ValueError(f"{self.path}: {cause}") from None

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
                yield source
        except MemoryError:
            raise
        except (pa.ArrowException, OSError, Unreadable) as error:
            raise ValueError(f"{self.path} cannot be read as {self.form}: {error}") from None


class ParquetFile(TypedFile):
    form = "Parquet"

    def _schema(self, source: Any) -> Any:
        return self._reader(source, []).schema_arrow

    def _reader(self, source: Any, columns: list[int]) -> Any:
        """Spark's INT96 times would wrap around as nanoseconds."""
        options = {"coerce_int96_timestamp_unit": "us", "page_checksum_verification": True}
        return pq.ParquetFile(source, buffer_size=1 << 16, pre_buffer=False, **options)

    def _sizes(self, reader: Any) -> list[int]:
        return [reader.metadata.row_group(k).num_rows for k in range(reader.num_row_groups)]

    def _group(self, reader: Any, group: int, columns: list[int], size: int) -> Iterator[Any]:
        names = [self._fields[at].name for at in columns or [0]]
        for batch in reader.iter_batches(size, [group], names):
            yield batch.select(names) if columns else batch


class FeatherFile(TypedFile):
    form = "Feather"

    def _schema(self, source: Any) -> Any:
        return pa.ipc.open_file(source).schema

    def _reader(self, source: Any, columns: list[int]) -> Any:
        only = pa.ipc.IpcReadOptions(included_fields=sorted(columns) or [0])
        return pa.ipc.open_file(source, options=only)

    def _sizes(self, reader: Any) -> list[int]:
        return [reader.get_batch(k).num_rows for k in range(reader.num_record_batches)]

    def _group(self, reader: Any, group: int, columns: list[int], size: int) -> Iterator[Any]:
        batch = reader.get_batch(group).select(np.argsort(np.argsort(columns or [0])).tolist())
        batch.validate(full=True)  # the file is Arrow's own memory, which nothing else checks
        return (batch.slice(start, size) for start in range(0, batch.num_rows, size))
