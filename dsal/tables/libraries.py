"""The tables of pandas, polars and Arrow, and plain arrays. Each library codes its own columns, and
none is imported unless it made the table."""

import importlib
import sys
import threading
from collections import Counter
from typing import Any

import numpy as np
from sklearn.utils import check_array

from dsal._lazy import lazy
from dsal._types import Array
from dsal.inputs.frames import column_names, is_row
from dsal.tables.columns import DATE, LEVELS, NUMBER, Column, Markers, as_floats, factorized
from dsal.tables.text import tidy

LIBRARIES = "pandas", "polars", "pyarrow"
WITH_OFFSET = ["timestamp", "offset_minutes"]  # Arrow's struct for times whose offsets differ


class Table:
    """Columns by name. Those of an array are x0, x1 and so on. A mapping is one row."""

    def __init__(self, X: Any, markers: Markers) -> None:
        library = library_of(X)
        if library == "polars" and not hasattr(X, "height"):
            raise TypeError("X must be a table, not a query or a series. Collect or frame it.")
        self.has_names = bool(library) and hasattr(X, "columns")
        if self.has_names:
            self.labels, self._library = list(np.asarray(column_names(X))), library
        elif is_row(X):
            self.has_names, self.labels, self._library = True, list(X), None
            X = np.fromiter(map(_one_value, X.items()), object, len(X))[None]
        else:
            if isinstance(X, np.ma.MaskedArray):
                X = np.array(X.tolist(), object).reshape(X.shape)  # with None where it is masked
            X = np.array(X, object) if isinstance(X, list | tuple) else X
            X = check_array(X, dtype=None, ensure_all_finite=False, ensure_min_samples=0)
            self.labels, self._library = [f"x{k}" for k in range(X.shape[1])], None
        self.names, self.rows, self._X = list(map(str, self.labels)), len(X), X
        self._places = {name: place for place, name in enumerate(self.names)}
        self._repeated = {name for name, count in Counter(self.names).items() if count > 1}
        self._columns: dict[str, Column] = {}
        self._lock, self._markers = threading.Lock(), markers

    def __getitem__(self, name: str) -> Column:
        if (own := self.spelling(name)) is None:
            raise ValueError(f"The table has no column {name!r}, which the fit's table had.")
        if own in self._repeated:
            raise ValueError(f"The table has several columns named {name!r}. Rename them.")
        with self._lock:  # a frame need not be safe to slice on several threads
            if name not in self._columns:
                self._columns[name] = self._sliced(name, self._places[own])
                self._columns[name].markers = self._markers
        return self._columns[name]

    def forget(self, name: str) -> None:
        """Frees what was worked out for a column."""
        self._columns.pop(name, None)

    def spelling(self, name: str) -> str | None:
        """The table's own, since only some readers take the spaces off a name."""
        if name in self._places:
            return name
        found = self._by_tidy_name.get(tidy(name), [])
        return found[0] if len(found) == 1 else None

    @lazy
    def _by_tidy_name(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for name in self.names:
            found.setdefault(tidy(name), []).append(name)
        return found

    def read_as(self, names: list[str]) -> None:
        """Names the columns by their position."""
        self.names, self._repeated = names, set()
        self._places = {name: place for place, name in enumerate(names)}

    def _sliced(self, name: str, place: int) -> Column:
        if self._library == "pyarrow":
            return arrow_column(name, self._X.column(place))
        if self._library != "pandas":
            return (PolarsColumn if self._library else Column)(name, self._X[:, place])
        data = self._X.iloc[:, place]
        if hasattr(data.dtype, "pyarrow_dtype"):
            return arrow_column(name, data.array.__arrow_array__())
        is_sparse = hasattr(data.dtype, "fill_value")
        return PandasColumn(name, data.sparse.to_dense() if is_sparse else data)


class PandasColumn(Column):
    def _declared_kind(self) -> str | None:
        kind = self.data.dtype
        if kind.kind == "O" and not isinstance(kind, np.dtype):  # text, categories, periods
            return LEVELS
        return super()._declared_kind()

    def _declared_zone(self) -> Any:
        return getattr(self.data.dtype, "tz", None)

    def _as_integers(self) -> Array | None:
        is_plain = isinstance(self.data.dtype, np.dtype) and self.data.dtype.kind in "iu"
        return self.data.to_numpy() if is_plain else None

    def _as_floats(self) -> Array:
        if self.data.dtype.kind in "Mm":
            has_zone = hasattr(self.data.dtype, "tz")
            return as_floats((self.data.dt.tz_convert(None) if has_zone else self.data).to_numpy())
        return self.data.to_numpy(np.float64, na_value=np.nan)

    def _factorize(self) -> tuple[Array, list[Any]]:
        kind = self.data.dtype
        if kind.name == "category":
            codes, values = self.data.cat.codes.to_numpy(), self.data.cat.categories
            kind = values.dtype
        elif kind.name == "object" or getattr(kind, "storage", None) == "python":
            codes, values = _factorized_objects(np.asarray(self.data, object))
        else:
            codes, values = self.data.factorize()
        return codes, _listed(values.tolist(), kind.kind == "f" and 8 * kind.itemsize)


def _factorized_objects(objects: Array) -> tuple[Array, Array]:
    """Rows mostly share a few objects, so their addresses are coded first, which is far quicker."""
    factorize = sys.modules["pandas"].factorize
    by_address, addresses = factorize(np.frombuffer(objects.tobytes(), np.intp))
    examples = np.empty(len(addresses), np.intp)
    examples[by_address] = np.arange(len(objects))
    # Given nothing but text, pandas would compare it only up to the first NUL.
    codes, values = factorize(np.append(objects[examples], [None]))
    return codes[by_address], values


def arrow_column(name: str, data: Any) -> Column:
    if getattr(data.type, "extension_name", "").startswith("pandas."):  # periods and intervals
        values = data.type.to_pandas_dtype().__from_arrow__(data)
        return PandasColumn(name, sys.modules["pandas"].Series(values))
    kind = getattr(data.type, "storage_type", data.type)
    if sys.modules["pyarrow"].types.is_struct(kind) and [x.name for x in kind] == WITH_OFFSET:
        return OffsetColumn(name, data.cast(kind))
    return ArrowColumn(name, data)


class ArrowColumn(Column):
    def __init__(self, name: str, data: Any) -> None:
        arrow = sys.modules["pyarrow"]
        data = data if hasattr(data, "chunks") else arrow.chunked_array([data])
        if arrow.types.is_run_end_encoded(data.type):
            data = importlib.import_module("pyarrow.compute").run_end_decode(data)
        if arrow.types.is_nested(data.type):
            raise _nested(name, data.type)
        super().__init__(name, data)

    def _declared_kind(self) -> str | None:
        types, kind = sys.modules["pyarrow"].types, self.data.type
        if types.is_timestamp(kind) or types.is_date(kind):
            return DATE
        tests = types.is_integer, types.is_floating, types.is_decimal, types.is_duration
        return NUMBER if any(test(kind) for test in tests) else LEVELS

    def _declared_zone(self) -> Any:
        return getattr(self.data.type, "tz", None)

    def _as_integers(self) -> Array | None:
        is_plain = sys.modules["pyarrow"].types.is_integer(self.data.type)
        return np.asarray(self.data) if is_plain and not self.data.null_count else None

    def _as_floats(self) -> Array:
        if sys.modules["pyarrow"].types.is_decimal(self.data.type):
            return as_floats(np.asarray(self.data.cast("string").cast("float64")))  # rounds once
        return as_floats(np.asarray(self.data))

    def _factorize(self) -> tuple[Array, list[Any]]:
        arrow, data = sys.modules["pyarrow"], self.data
        if data.null_count == len(data):
            return np.full(len(data), -1), []
        if arrow.types.is_float16(data.type):  # which older releases cannot code
            return Column(self.name, np.asarray(data))._factorize()
        if is_plain := not arrow.types.is_dictionary(data.type):
            try:
                data = data.dictionary_encode()
            except NotImplementedError:  # as for an extension type
                return factorized(data.to_pylist())
        chunks = [np.asarray(chunk.indices.cast("int32").fill_null(-1)) for chunk in data.chunks]
        first, *others = parts = [chunk.dictionary for chunk in data.chunks]
        if is_plain or all(map(first.equals, others)):
            bits = arrow.types.is_floating(first.type) and first.type.bit_width
            return np.concatenate(chunks), _listed(first.to_pylist(), bits)
        # Arrow's own union refuses dictionaries with nulls, or with too many levels for the codes.
        places, values = ArrowColumn(self.name, arrow.chunked_array(parts))._factorize()
        own = np.split(places, np.cumsum([len(part) for part in parts[:-1]]))
        return np.concatenate(
            [np.append(x, -1)[k] for x, k in zip(own, chunks, strict=True)]
        ), values


class OffsetColumn(ArrowColumn):
    """Times, each with the offset of its own clock."""

    def __init__(self, name: str, data: Any) -> None:
        times, self._minutes = data.flatten()
        super().__init__(name, times)

    def offsets(self) -> Array:
        return 60 * np.asarray(self._minutes.cast("float64"))

    def _declared_zone(self) -> Any:
        return None


class PolarsColumn(Column):
    def _declared_kind(self) -> str | None:
        polars, kind = sys.modules["polars"], self.data.dtype
        if kind.is_nested():
            raise _nested(self.name, kind)
        if kind in (polars.Date, polars.Datetime):
            return DATE
        is_number = kind.is_numeric() or kind == polars.Duration
        return NUMBER if is_number else None if kind == polars.Object else LEVELS

    def _declared_zone(self) -> Any:
        return getattr(self.data.dtype, "time_zone", None)

    def _as_integers(self) -> Array | None:
        is_plain = self.data.dtype.is_integer() and "128" not in str(self.data.dtype)
        return self.data.to_numpy() if is_plain and not self.data.null_count() else None

    def _as_floats(self) -> Array:
        is_time = self.data.dtype.is_temporal()
        return as_floats((self.data if is_time else self.data.cast(float)).to_numpy())

    def _factorize(self) -> tuple[Array, list[Any]]:
        polars, data = sys.modules["polars"], self.data
        if self._declared_kind() is None or data.dtype == polars.Decimal:
            return factorized(data.to_list())
        if data.null_count() == len(data):
            return np.full(len(data), -1), []
        values = data.unique().drop_nulls()
        if data.dtype == polars.String:
            codes = data.cast(polars.Enum(values)).to_physical().cast(polars.Int32)
        elif data.dtype in (polars.Categorical, polars.Enum):
            physical = data.to_physical().cast(polars.Int32).fill_null(-1).to_numpy()
            places = np.full(physical.max() + 2, -1, np.int32)
            places[values.to_physical().to_numpy()] = np.arange(len(values))
            return places[physical], values.to_list()
        else:
            values, codes = values.sort(), data.rank("dense").cast(polars.Int32) - 1
        bits = data.dtype.is_float() and int(str(data.dtype).removeprefix("Float"))
        return codes.fill_null(-1).to_numpy(), _listed(values.to_list(), bits)


def _one_value(item: tuple[Any, Any]) -> Any:
    if np.ndim(item[1]):
        raise TypeError(f"A dict is one row, but its {item[0]!r} has several values. Pass a table.")
    return item[1]


def library_of(X: Any) -> str | None:
    packages = {kind.__module__.partition(".")[0] for kind in type(X).__mro__}
    return next((name for name in LIBRARIES if name in packages), None)


def _listed(values: list[Any], float_bits: int) -> list[Any]:
    """A short float keeps its type, or 0.1 would be spelt with 17 digits."""
    short = {16: np.float16, 32: np.float32}.get(float_bits)
    return [x if x is None else short(x) for x in values] if short else values


def _nested(name: str, kind: Any) -> ValueError:
    return ValueError(f"Column {name!r} holds nested values ({kind}). Drop or split it.")
