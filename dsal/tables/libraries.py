"""The tables of pandas, polars and Arrow, and plain arrays. Each library codes its own columns, and
none is imported unless it made the table."""

import sys
import threading
from collections import Counter
from typing import Any

import numpy as np
from sklearn.utils import check_array

from dsal._types import Array
from dsal.inputs.frames import column_names
from dsal.tables.columns import DATE, LEVELS, NUMBER, Column, as_floats


class Table:
    """Columns by name. Those of an array are x0, x1 and so on."""

    def __init__(self, X: Any) -> None:
        library = next((name for name in COLUMNS if _is_from(X, name)), None)
        if library == "polars" and not hasattr(X, "height"):
            raise TypeError("X must be a table, not a query or a series. Collect or frame it.")
        self.has_names = bool(library) and hasattr(X, "columns")
        if self.has_names:
            self.labels, self._kind = list(np.asarray(column_names(X))), COLUMNS[library or ""]
        else:
            X = np.array(X, object) if isinstance(X, list | tuple) else X
            X = check_array(X, dtype=None, ensure_all_finite=False, ensure_min_samples=0)
            self.labels, self._kind = [f"x{k}" for k in range(X.shape[1])], Column
        self.names, self.rows, self._X = list(map(str, self.labels)), X.shape[0], X
        self._places = {name: place for place, name in enumerate(self.names)}
        self._repeated = {name for name, count in Counter(self.names).items() if count > 1}
        self._columns: dict[str, Column] = {}
        self._lock = threading.Lock()

    def __getitem__(self, name: str) -> Column:
        if name not in self._places:
            raise ValueError(f"The table has no column {name!r}, which the fit's table had.")
        if name in self._repeated:
            raise ValueError(f"The table has several columns named {name!r}. Rename them.")
        if name not in self._columns:
            X, place = self._X, self._places[name]
            with self._lock:  # a frame need not be safe to slice on several threads
                data = (
                    X.column(place)
                    if self._kind is ArrowColumn
                    else getattr(X, "iloc", X)[:, place]
                )
            self._columns[name] = self._kind(name, data)
        return self._columns[name]

    def read_as(self, names: list[str]) -> None:
        """Names the columns by their position."""
        self.names, self._repeated = names, set()
        self._places = {name: place for place, name in enumerate(names)}


class PandasColumn(Column):
    def _declared_kind(self) -> str | None:
        kind = self.data.dtype
        if kind.kind == "O" and not isinstance(kind, np.dtype):  # text, categories, decimals
            return None if "decimal" in str(kind) else LEVELS
        return super()._declared_kind()

    def _as_integers(self) -> Array | None:
        is_plain = isinstance(self.data.dtype, np.dtype) and self.data.dtype.kind in "iu"
        return self.data.to_numpy() if is_plain else None

    def _as_floats(self) -> Array:
        if (kind := self.data.dtype.kind) in "Mm":
            return as_floats(
                self.data.to_numpy(f"{kind}8[us]", na_value=np.dtype(kind).type("NaT", "us"))
            )
        return self.data.to_numpy(np.float64, na_value=np.nan)

    def _factorize(self) -> tuple[Array, list[Any]]:
        if self.data.dtype.name == "category":
            codes, values = self.data.cat.codes.to_numpy(), self.data.cat.categories
        else:
            codes, values = self.data.factorize()
        return codes, _listed(values.tolist(), values.dtype.kind == "f" and values.dtype.itemsize)


class ArrowColumn(Column):
    def _declared_kind(self) -> str | None:
        types, kind = sys.modules["pyarrow"].types, self.data.type
        if types.is_nested(kind):
            raise ValueError(
                f"Column {self.name!r} holds nested values ({kind}). Drop or split it."
            )
        if types.is_timestamp(kind) or types.is_date(kind):
            return DATE
        tests = types.is_integer, types.is_floating, types.is_decimal, types.is_duration
        return NUMBER if any(test(kind) for test in tests) else LEVELS

    def _as_integers(self) -> Array | None:
        is_plain = sys.modules["pyarrow"].types.is_integer(self.data.type)
        return np.asarray(self.data) if is_plain and not self.data.null_count else None

    def _as_floats(self) -> Array:
        is_decimal = sys.modules["pyarrow"].types.is_decimal(self.data.type)
        return as_floats(np.asarray(self.data.cast("float64") if is_decimal else self.data))

    def _factorize(self) -> tuple[Array, list[Any]]:
        arrow, data = sys.modules["pyarrow"], self.data
        if data.null_count == len(data):
            return np.full(len(data), -1), []
        self._declared_kind()
        data = data if arrow.types.is_dictionary(data.type) else data.dictionary_encode()
        data = arrow.chunked_array(data).unify_dictionaries().combine_chunks()
        values, codes = data.dictionary, data.indices.cast("int32").fill_null(-1)
        size = arrow.types.is_floating(values.type) and values.type.bit_width // 8
        return np.asarray(codes), _listed(values.to_pylist(), size)


class PolarsColumn(Column):
    def _declared_kind(self) -> str | None:
        polars, kind = sys.modules["polars"], self.data.dtype
        if kind.is_nested():
            raise ValueError(
                f"Column {self.name!r} holds nested values ({kind}). Drop or split it."
            )
        if kind in (polars.Date, polars.Datetime):
            return DATE
        is_number = kind.is_numeric() or kind == polars.Duration
        return NUMBER if is_number else None if kind == polars.Object else LEVELS

    def _as_integers(self) -> Array | None:
        is_plain = self.data.dtype.is_integer() and "128" not in str(self.data.dtype)
        return self.data.to_numpy() if is_plain and not self.data.null_count() else None

    def _as_floats(self) -> Array:
        is_time = self.data.dtype.is_temporal()
        return as_floats((self.data if is_time else self.data.cast(float)).to_numpy())

    def _factorize(self) -> tuple[Array, list[Any]]:
        polars, data = sys.modules["polars"], self.data
        if self._declared_kind() is None:
            return Column(self.name, data.to_numpy())._factorize()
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
        size = 4 * (data.dtype == polars.Float32)
        return codes.fill_null(-1).to_numpy(), _listed(values.to_list(), size)


COLUMNS: dict[str, type[Column]] = {
    "pandas": PandasColumn,
    "polars": PolarsColumn,
    "pyarrow": ArrowColumn,
}


def _is_from(X: Any, library: str) -> bool:
    return any(kind.__module__.partition(".")[0] == library for kind in type(X).__mro__)


def _listed(values: list[Any], float_bytes: int) -> list[Any]:
    """Single precision keeps its type, or 0.1 would be spelt with 17 digits."""
    return [x if x is None else np.float32(x) for x in values] if float_bytes == 4 else values
