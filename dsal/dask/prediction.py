"""Lazy predictions, a partition at a time."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from dsal._checks import check_choice
from dsal.dask import blocks
from dsal.dask.resources import thread_limit
from dsal.dask.steps import steps_of
from dsal.estimators.base import SparseLinearModel

METHODS = "predict", "predict_proba", "predict_log_proba", "decision_function"


def predict(model: Any, X: Any, method: str = "predict", **params: Any) -> Any:
    """A model's predictions, as a lazy collection with the partitions of `X`. It needs no client.

    Parameters
    ----------
    model : estimator of dsal, or Pipeline that ends with one
        It may have been fitted anywhere.
    X : Dask DataFrame, or Dask array of dense or sparse blocks
        The rows.
    method : str, default="predict"
        Or "predict_proba", "predict_log_proba" or "decision_function".
    **params : dict
        Other arguments of the method, such as `offset`, in the forms that `fit` takes. If one is
        not partitioned like `X`, unknown lengths of partitions are computed at once.

    Returns
    -------
    Dask array, Series or DataFrame
        An array for an array. For a frame, a Series with its index, or a DataFrame with a column
        for each class or target.

    Examples
    --------
    >>> import dask.array as da
    >>> import dsal
    >>> X = da.random.default_rng(0).normal(size=(1000, 3), chunks=(250, 3))
    >>> model = dsal.SparseLogisticRegression(alpha=0.01).fit(X.compute(), X.compute()[:, 0] > 0)
    >>> dsal.dask.predict(model, X, method="predict_proba").chunks
    ((250, 250, 250, 250), (2,))
    """
    X, last = blocks.as_features(X), steps_of(model)[-1]
    if not isinstance(last, SparseLinearModel):
        raise TypeError(f"dsal.dask predicts with the estimators of dsal, not {last!r}.")
    check_choice("method", method, [name for name in METHODS if hasattr(last, name)])
    check_is_fitted(last)
    columns = {name: x for name, x in params.items() if blocks.is_column(name, x, X)}
    is_frame = isinstance(X, dd.DataFrame)
    for name, values in params.items():
        # As a column it is optimised with X, which may merge or shuffle their partitions.
        if is_frame and isinstance(values, dd.Series) and values.divisions == X.divisions:
            columns[name] = column = f"<{name}>"
            meta = X._meta.assign(**{column: values._meta})
            X = X.map_partitions(_with_column, values, name, column, meta=meta)
    X = X.optimize() if is_frame else X
    others = {name: x for name, x in params.items() if name not in columns}
    pieces = {name: _pieces(name, x, X) for name, x in others.items() if blocks.has_rows(x)}
    constants = {name: x for name, x in others.items() if name not in pieces}
    predictor = _Predictor(model, method, columns, constants, *_outputs(last, method))
    once = dask.delayed(predictor, traverse=False)  # one copy of the model in the graph
    results = [
        once.run(part, {name: own[k] for name, own in pieces.items()})
        for k, part in enumerate(_parts(X))
    ]
    if is_frame:
        return dd.from_delayed(results, predictor.run(X._meta, {}), X.divisions, verify_meta=False)
    meta = predictor.run(np.empty((0, 0)), {})
    shapes = [(rows, *meta.shape[1:]) for rows in X.chunks[0]]
    return da.concatenate(
        [da.from_delayed(x, shape, meta=meta) for x, shape in zip(results, shapes, strict=True)]
    )


@dataclass(eq=False)
class _Predictor:
    model: Any
    method: str
    columns: dict[str, str]
    constants: dict[str, Any]
    labels: Any  # of the result's columns, or None for a vector
    dtype: Any

    def run(self, X: Any, pieces: dict[str, Any]) -> Any:
        for name, values in pieces.items():
            blocks.check_aligned(name, values, X)
        width = () if self.labels is None else (len(self.labels),)
        result = np.empty((blocks.length(X), *width), self.dtype)
        if len(result):
            features, named = blocks.split_off(blocks.plain(X), self.columns)
            with thread_limit(1):  # a task has one of its worker's threads
                found = getattr(self.model, self.method)(
                    features, **self.constants, **pieces, **named
                )
            result[:] = np.reshape(found, result.shape)
        if not isinstance(X, pd.DataFrame):
            return result
        if self.labels is None:
            # Without rows, pandas could not tell that objects are texts.
            texts = self.dtype.kind in "OU" and isinstance(self.model.classes_[0], str)
            return pd.Series(result, X.index, "string" if texts else self.dtype, self.method)
        return pd.DataFrame(result, X.index, self.labels)


def _outputs(model: Any, method: str) -> tuple[Any, Any]:
    """The labels of the result's columns, if it has any, and its type."""
    classes, floats = getattr(model, "classes_", None), np.dtype(np.float64)
    if classes is None:
        return range(model._coef_shape[0]) if len(model._coef_shape) > 1 else None, floats
    if method == "predict":
        return None, classes.dtype
    return None if method == "decision_function" and len(classes) == 2 else classes, floats


def _with_column(X: Any, values: Any, name: str, column: str) -> Any:
    blocks.check_aligned(name, values, X)
    return X.assign(**{column: values.array})


def _pieces(name: str, values: Any, X: Any) -> list[Any]:
    """An argument's values for each partition of X."""
    is_lazy = dask.is_dask_collection(values)
    values = blocks.in_row_blocks(name, values) if is_lazy else blocks.in_memory(values)
    are_arrays = isinstance(values, da.Array) and isinstance(X, da.Array)
    if are_arrays and np.array_equal(values.chunks[0], X.chunks[0], equal_nan=True):
        return _parts(values)
    parts, own = (_parts(values), _lengths(values)) if is_lazy else ([], [blocks.length(values)])
    ends, bounds = np.cumsum([0, *_lengths(X)]).tolist(), np.cumsum([0, *own]).tolist()
    blocks.check_length(name, bounds[-1], ends[-1])
    if not is_lazy:
        cut = (blocks.take(values, slice(*span)) for span in pairwise(ends))
        return [dask.delayed(piece, traverse=False) for piece in cut]
    pieces = []
    for start, stop in pairwise(ends):
        cuts = [
            dask.delayed(blocks.take)(part, slice(max(start - first, 0), stop - first))
            for part, (first, last) in zip(parts, pairwise(bounds), strict=True)
            if max(start, first) < min(stop, last)
        ]
        pieces.append(dask.delayed(blocks.stacked)(cuts) if cuts else np.empty(0))
    return pieces


def _parts(collection: Any) -> list[Any]:
    parts = collection.to_delayed()
    return parts.ravel().tolist() if isinstance(collection, da.Array) else parts


def _lengths(collection: Any) -> tuple[int, ...]:
    if isinstance(collection, da.Array) and not np.isnan(collection.shape[0]):
        return collection.chunks[0]
    return dask.compute(*map(dask.delayed(blocks.length), _parts(collection)))
