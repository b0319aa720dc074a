"""Blocks of rows: the parts of a Dask collection, or of an array in memory."""

from typing import Any

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.base import is_dask_collection
from dask.dataframe.dispatch import concat
from scipy import sparse


def in_row_blocks(name: str, values: Any) -> Any:
    """A collection whose blocks each have every column."""
    if isinstance(values, dd.DataFrame | dd.Series | dd.Index):
        return values
    if not isinstance(values, da.Array) or values.ndim not in (1, 2):
        raise TypeError(f"{name} must be a Dask frame or array with rows, not {_kind(values)}.")
    return values.rechunk({1: -1}) if values.numblocks[1:] > (1,) else values


def as_features(X: Any) -> Any:
    if not is_dask_collection(X) or getattr(X, "ndim", None) != 2:
        raise TypeError(f"X must be a Dask frame, or a Dask array of 2 dimensions, not {_kind(X)}.")
    return in_row_blocks("X", X)


def is_column(name: str, value: Any, X: Any) -> bool:
    """Whether an argument names a column of X."""
    if isinstance(value, str) and value not in getattr(X, "columns", ()):
        raise ValueError(f"{name}={value!r} is not the name of a column of X.")
    return isinstance(value, str)


def has_rows(value: Any) -> bool:
    """Whether an argument has an entry for each row, rather than one for all."""
    is_array = isinstance(value, list | tuple | range) or getattr(value, "shape", ()) != ()
    return is_array or is_dask_collection(value)


def in_memory(values: Any) -> Any:
    """In a form that `take` can cut."""
    if sparse.issparse(values):
        return values.tocsr()
    return values if _is_pandas(values) else np.asarray(values)


def length(block: Any) -> int:
    return int(block.shape[0])


def take(block: Any, rows: Any) -> Any:
    return block.iloc[rows] if _is_pandas(block) else plain(block)[rows]


def plain(block: Any) -> Any:
    """Sparse blocks as CSR, also those of the package `sparse`."""
    if hasattr(block, "to_scipy_sparse"):
        block = block.to_scipy_sparse() if block.ndim == 2 else block.todense()
    return block.tocsr() if sparse.issparse(block) else block


def stacked(blocks: list[Any]) -> Any:
    blocks = [plain(block) for block in blocks]
    if len(blocks) == 1:
        return blocks[0]
    if _is_pandas(blocks[0]):
        if len({tuple(getattr(block, "columns", ())) for block in blocks}) > 1:
            raise ValueError("The partitions of a frame must all have the same columns.")
        return concat(blocks, ignore_order=True)  # unlike pandas, it unites categories
    if any(map(sparse.issparse, blocks)):
        return sparse.vstack([sparse.csr_matrix(block) for block in blocks], "csr")
    return np.concatenate(blocks)


def split_off(X: Any, columns: dict[str, str]) -> tuple[Any, dict[str, Any]]:
    """X without the columns that are arguments, and those."""
    arguments = {name: X[column] for name, column in columns.items()}
    return X.drop(columns=list(columns.values())) if columns else X, arguments


def check_aligned(name: str, values: Any, X: Any) -> None:
    """Rows are paired by position. Where both have an index, it shows whether that is right."""
    check_length(name, length(values), length(X))
    if _is_pandas(values) and _is_pandas(X) and not values.index.equals(X.index):
        raise ValueError(
            f"{name} has another index than X, so their rows may not match. Make it a column of X "
            "and pass its name, or pass an array to pair the rows by position."
        )


def check_length(name: str, found: int, rows: int) -> None:
    if found != rows:
        raise ValueError(f"{name} has {found:,} rows where X has {rows:,}. They must match.")


def _is_pandas(values: Any) -> bool:
    return isinstance(values, pd.DataFrame | pd.Series)


def _kind(values: Any) -> str:
    shape = f" of {values.ndim} dimensions" if hasattr(values, "ndim") else ""
    return f"{type(values).__module__.partition('.')[0]}'s {type(values).__name__}{shape}"
