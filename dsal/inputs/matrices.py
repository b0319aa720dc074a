"""Any kind of X as a checked Design. A CSR matrix or a C-ordered array is not copied."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from dsal._kernels.inspection import inspect
from dsal._limits import MOST_COLUMNS, check_limit
from dsal._threads import Threads
from dsal._types import Array
from dsal.inputs.frames import checking_columns
from dsal.problem.design import Design
from dsal.problem.ranks import Ranks

LARGEST = 1e75  # the fourth power of a value must not overflow


def training_design(X: Any, n_jobs: int | None, ranks: Ranks) -> Design:
    """This rank's rows, checked, and as wide as the widest rank's."""
    design = as_design(X, Threads(n_jobs, ranks.on_this_host))
    shapes = ranks.gather([int(size) for size in design.shape])
    shape = sum(rows for rows, _ in shapes), max(width for _, width in shapes)
    for size, what in zip(shape, ["sample", "feature"], strict=True):
        if size == 0:
            raise ValueError(
                f"Found array with 0 {what}(s) (shape={shape}) while a minimum of 1 is required."
            )
    if not (missing := shape[1] - design.shape[1]):
        return design
    values = design.values
    if design.is_dense:
        values = np.pad(np.reshape(values, design.shape), ((0, 0), (0, missing)))
    return replace(design, shape=(design.shape[0], shape[1]), values=values)


def as_design(X: Any, budget: Threads) -> Design:
    with checking_columns(X):
        return _converted(X, budget)


def _converted(X: Any, budget: Threads) -> Design:
    if not (sparse.issparse(X) or (is_plain(X) and X.ndim == 2)):
        X = check_array(
            X,
            accept_sparse=True,  # a DataFrame may turn out to be sparse
            dtype=[np.float64, np.float32],
            ensure_all_finite=False,
            ensure_min_samples=0,
            ensure_min_features=0,
            input_name="X",
        )
    if not sparse.issparse(X):
        return _inspected(Design(X.shape, None, None, _values(X), budget))
    if X.ndim != 2:
        raise ValueError(f"Expected 2D input, but X has shape {X.shape}. Reshape your data.")
    check_limit("X", X.shape[1], MOST_COLUMNS, "columns")
    if X.format == "csc":
        return _inspected(_compressed(X, X.shape[::-1], budget)).transpose()
    return _inspected(_compressed(X if X.format == "csr" else _to_csr(X), X.shape, budget))


def as_matrix(design: Design) -> Any:
    """The design as a NumPy array or a CSR matrix."""
    if design.indices is None:
        return np.reshape(design.values, design.shape)
    is_constant = isinstance(design.values, float)
    values = np.ones(len(design.indices), bool) if is_constant else design.values
    X = sparse.csr_matrix((values, design.indices, design.indptr), shape=design.shape)
    return X * design.values if is_constant else X


def is_plain(values: Any) -> bool:
    """Whether this is a NumPy array of real numbers, which needs no slow conversion."""
    return type(values) is np.ndarray and values.dtype.kind in "biuf"


def check_values(name: str, values: Array) -> None:
    low, high = float(values.min(initial=0)), float(values.max(initial=0))
    if np.isnan(low):
        raise ValueError(f"Input {name} contains NaN.")
    if np.isinf(low) or np.isinf(high):
        raise ValueError(f"Input {name} contains infinity.")
    if max(-low, high) > LARGEST:
        raise ValueError(
            f"Input {name} contains a value too large to fit without overflow: "
            f"{max(low, high, key=abs):.3g}, where the limit is {LARGEST:g}. Rescale it."
        )


def _values(values: Array) -> Array:
    if values.dtype.kind == "c":
        raise ValueError("Complex data not supported in X.")
    return np.require(values, np.float32 if values.dtype == np.float32 else np.float64, ["C", "A"])


def _indices(name: str, indices: Array) -> Array:
    if indices.dtype.kind not in "iu" or indices.ndim != 1:
        raise ValueError(f"X is broken: its {name} array must hold integers, in one dimension.")
    return np.require(indices, np.int32 if indices.dtype == np.int32 else np.int64, ["C", "A"])


def _compressed(X: Any, shape: tuple[int, int], budget: Threads) -> Design:
    indptr, indices = _indices("indptr", X.indptr), _indices("indices", X.indices)
    if len(indptr) != shape[0] + 1:
        raise ValueError(f"X is broken: its indptr has length {len(indptr)}, not {shape[0] + 1}.")
    if X.data.shape != indices.shape:
        raise ValueError(f"X is broken: it has {len(indices)} indices for {X.data.size} values.")
    are_ones = X.data.strides == (0,) and X.data[:1].tolist() == [1]  # one value, broadcast
    return Design(shape, indptr, indices, 1.0 if are_ones else _values(X.data), budget)


def _to_csr(X: Any) -> Any:
    """SciPy's conversions trust the index arrays, so these are checked first, on a copy."""
    try:
        if X.format == "bsr":
            X = X.copy()
            X.check_format(full_check=True)
        X = X.tocoo(copy=False)
        return sparse.coo_matrix((_values(X.data), (X.row, X.col)), shape=X.shape).tocsr()
    except ValueError as error:
        raise ValueError(f"X is not a valid sparse matrix, check its indices: {error}") from error


def _inspected(design: Design) -> Design:
    findings = inspect(design, LARGEST, design.threads)
    if "bad indptr" in findings:
        raise ValueError("X is broken: its indptr must rise from 0 to the number of its indices.")
    if "bad index" in findings:
        raise ValueError(f"X is broken: its indices must lie in 0..{design.shape[1] - 1}.")
    values = np.ravel(design.values)[: design.entries]
    values = values if np.ndim(design.values) else np.broadcast_to(values, design.entries)
    if "bad value" in findings:
        check_values("X", values)
    if "duplicates" in findings:
        arrays = values, design.indices[: len(values)], design.indptr  # type: ignore[index]
        X = sparse.csr_matrix(arrays, shape=design.shape, dtype=np.float64, copy=True)
        X.sum_duplicates()
        return _inspected(_compressed(X, design.shape, design.budget))
    if "varied" in findings or design.is_dense or not len(values):
        return design
    return replace(design, values=float(values[0]))
