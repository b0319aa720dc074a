"""Checks of y, of weights and of other arrays of numbers."""

from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from dsal._checks import check_number
from dsal._types import Array, Numbers
from dsal.inputs.frames import check_no_nulls
from dsal.inputs.matrices import check_values, is_plain


def as_numbers(name: str, values: Any, may_be_infinite: bool = False) -> Array:
    """A checked float64 array of one or two dimensions."""
    check_no_nulls(name, values)
    if sparse.issparse(values):
        values = values.toarray()
    try:
        if is_plain(values) and values.ndim == 1:
            array = values.astype(np.float64, copy=False)
        else:
            array = check_array(
                values,
                dtype=np.float64,
                ensure_2d=False,
                ensure_all_finite=False,
                ensure_min_samples=0,
            )
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from error
    check_values(name, array[~np.isinf(array)] if may_be_infinite else array)
    return array


def check_length(name: str, values: Array, rows: int) -> None:
    if values.shape[:1] != (rows,):
        raise ValueError(
            f"Found input variables with inconsistent numbers of samples: X has {rows} rows, "
            f"but {name} has shape {values.shape}. Their lengths must match."
        )


def as_offset(offset: Any, rows: int) -> Array:
    """A number for each row, from those or from one for all."""
    array = as_numbers("offset", [offset] if isinstance(offset, Real) else offset)
    array = np.full(rows, array[0]) if isinstance(offset, Real) else array
    return one_for_each("offset", array[:, 0] if array.shape[1:] == (1,) else array, rows, "row")


def as_weights(
    name: str, weights: Any, count: int, unit: str, may_be_infinite: bool = False
) -> Numbers:
    """Non-negative weights, one for each of `count` things or one for all."""
    if weights is None:
        return 1.0
    if isinstance(weights, Real):
        check_number(name, weights, Real, least=0)
        return float(weights)
    array = one_for_each(name, as_numbers(name, weights, may_be_infinite), count, unit)
    if array.min(initial=0) < 0:
        raise ValueError(f"{name} must not be negative, but holds {array.min():g}.")
    return array


def one_for_each(name: str, array: Array, count: int, unit: str) -> Array:
    if array.shape != (count,):
        raise ValueError(
            f"{name} must have length {count}, one for each {unit}, but has shape {array.shape}."
        )
    return np.require(array, requirements=["C", "A"])
