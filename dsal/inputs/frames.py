"""The tables of pandas, polars and Arrow: their columns' names and types. None is imported."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import _safe_indexing, indexable
from sklearn.utils.validation import _get_feature_names, validate_data

from dsal._types import Array

# How the three libraries' names for these types begin.
CATEGORIES = "category", "categorical", "enum", "dictionary"
TIMES = "date", "time", "duration", "period"
ENCODE = "Encode the table with dsal.TableEncoder (or OneHotEncoder), or drop the column."


def column_names(X: Any) -> Array | None:
    """None unless X is a table."""
    if not hasattr(X, "columns"):
        return None
    names = X.column_names if _is_arrow(X) else X.columns
    return np.fromiter(names, object, len(names))


def boolean_columns(X: Any) -> list[str]:
    if (names := column_names(X)) is None:
        return []
    types = _types(X)
    are_flags = {kind: str(kind).lower().startswith("bool") for kind in set(types)}
    return [str(name) for name, kind in zip(names, types, strict=False) if are_flags[kind]]


def is_row(X: Any) -> bool:
    return isinstance(X, Mapping) and not sparse.issparse(X)  # a DOK matrix is a dict too


def values_of_row(model: Any, row: Mapping[Any, Any]) -> Array:
    """A matrix of one row, in the order of the model's columns. Other keys are ignored."""
    if (names := getattr(model, "feature_names_in_", None)) is None:
        raise ValueError("A row can be a dict only if the model was fitted to named columns.")
    try:
        values = np.array([[row[name] for name in names.tolist()]], np.float64)
        if values.ndim == 2 and np.isfinite(values).all():
            return values
    except KeyError as error:
        raise ValueError(f"The row has no {error}, which the fit's table had.") from None
    except (TypeError, ValueError):
        pass
    faults = (_fault([row[name]], name) for name in names)
    raise ValueError(next(filter(None, faults), "A dict is one row, with a number for each name."))


def check_features(model: Any, X: Any, reset: bool) -> None:
    """Records the number and names of X's columns in the model, or compares them with its own."""
    names = column_names(X)
    if _is_arrow(X) and isinstance(X, getattr(sys.modules.get("pyarrow"), "RecordBatch", ())):
        X = sys.modules["pyarrow"].Table.from_batches([X])  # scikit-learn 1.9 knows only tables
    if names is not None and not hasattr(X, "iloc") and _get_feature_names(X) is None:
        # scikit-learn 1.6 reads names by the interchange protocol, which polars has dropped.
        interchange = SimpleNamespace(column_names=names.tolist)
        X = SimpleNamespace(shape=X.shape, __dataframe__=lambda: interchange)
    validate_data(model, X, reset=reset, skip_check_array=True)


def check_no_nulls(name: str, values: Any) -> None:
    """Comes before any conversion, in which a null of a dictionary becomes one of its values."""
    if count := _count_nulls(values):
        raise ValueError(
            f"Input {name} contains NaN or null: {count:,} of its values "
            f"{'is' if count == 1 else 'are'} missing. Fill them in, or drop their rows."
        )


def take_rows(X: Any, rows: Array) -> Any:
    """These rows, in the caller's kind of container."""
    if _is_arrow(X):
        return X.take(rows)
    return indexable(X)[0][rows] if sparse.issparse(X) else _safe_indexing(indexable(X)[0], rows)


@contextmanager
def checking_columns(X: Any) -> Iterator[None]:
    """Surrounds the conversion of X: refuses what it would misread, and names a column at fault."""
    names = column_names(X)
    if names is None:
        yield
        return
    _check_types(names, types := _types(X))
    if all(hasattr(kind, "fill_value") for kind in types):
        _check_fill_values(X, names, types)
    try:
        yield
    except (TypeError, ValueError) as error:
        for index in range(len(types)):
            if fault := _fault(_column(X, index), names[index]):
                raise ValueError(fault) from error
        raise


def check_order(name: str, values: Any, X: Any, groups: Any = None) -> None:
    """Refuses values whose labels say that they are not in the order of X's columns."""
    cure = f"Put them in the order of X's columns, as with [{name}[c] for c in X.columns]."
    if isinstance(values, Mapping):
        raise ValueError(f"{name} are read by position, so they cannot be a mapping. {cure}")
    labels = column_names(values)
    if labels is None and hasattr(values, "iloc"):
        labels = values.index
    if labels is None:
        return
    names = column_names(X)
    given, wanted = list(labels), list(range(len(labels)) if names is None else names)
    by_group = groups is not None and len(given) != len(wanted)  # groups have names of their own
    are_names = not by_group and all(isinstance(label, str) for label in given + wanted)
    if are_names or set(given) == set(wanted):
        for label, column in zip(given, wanted, strict=False):
            if label != column:
                raise ValueError(f"{name} has {label!r} where X has column {column!r}. {cure}")


def _is_arrow(X: Any) -> bool:
    return hasattr(X, "column_names") and not hasattr(X, "iloc")  # pandas may have such a column


def _count_nulls(values: Any) -> int:
    """In a column or a table of Arrow or polars, or in those of pandas that Arrow holds."""
    if (names := column_names(values)) is not None:
        return sum(_count_nulls(_column(values, index)) for index in range(len(names)))
    if hasattr(getattr(values, "dtype", None), "pyarrow_dtype"):
        values = getattr(values, "array", values).__arrow_array__()
    if hasattr(values, "iloc") or not hasattr(values, "null_count"):
        return 0
    if callable(values.null_count):
        return values.null_count()
    if hasattr(values.type, "index_type"):  # the dictionary itself may hold the null
        chunks = getattr(values, "chunks", [values])
        return sum(
            x.dictionary.is_null().take(x.indices).fill_null(True).true_count for x in chunks
        )
    return values.null_count


def _types(X: Any) -> list[Any]:
    return list(X.schema.types if _is_arrow(X) else getattr(X, "dtypes", []))


def _column(X: Any, index: int) -> Any:
    return X.column(index) if _is_arrow(X) else getattr(X, "iloc", X)[:, index]


def _check_types(names: Array, types: list[Any]) -> None:
    for kind in dict.fromkeys(types):
        if str(kind).lower().startswith(CATEGORIES):
            raise ValueError(
                f"Column {names[types.index(kind)]!r} of X is categorical. {ENCODE} "
                "If its levels are quantities, cast it to a numeric type."
            )
        if str(kind).lower().startswith(TIMES):
            raise ValueError(
                f"Column {names[types.index(kind)]!r} of X holds dates or times ({kind}). "
                "Encode the table with dsal.TableEncoder, convert it to numbers, or drop it."
            )


def _check_fill_values(X: Any, names: Array, types: list[Any]) -> None:
    """A table of sparse columns becomes a sparse matrix, in which whatever is not stored is 0."""
    for index, kind in enumerate(types):
        is_zero = isinstance(kind.fill_value, int | float | np.generic) and kind.fill_value == 0
        if not is_zero and _column(X, index).array.npoints < len(X):
            raise ValueError(
                f"Column {names[index]!r} of X is sparse with a fill value of {kind.fill_value}, "
                "not 0. Pass X.sparse.to_dense(), or X.fillna(0) if a NaN there stands for 0."
            )


def _fault(column: Any, name: Any) -> str | None:
    values = np.asarray(column)
    if values.dtype.kind == "c":
        return None
    try:
        values = values.astype(np.float64)
    except (TypeError, ValueError) as error:
        return f"Column {name!r} of X holds text or other non-numbers ({error}). {ENCODE}"
    if np.isnan(values).any():
        return (
            f"Input X contains NaN in column {name!r}. Fill in the missing values, as with "
            "sklearn.impute.SimpleImputer, or drop their rows."
        )
    if np.isinf(values).any():
        return f"Input X contains infinity in column {name!r}. Clip it, or drop those rows."
    return None
