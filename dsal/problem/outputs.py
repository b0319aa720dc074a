"""Arrays of problems with one output, and with several that share the matrix.

With one output, coefficients and margins are vectors, and the intercept and the objective are
floats. With K, each gains a last axis of that length, so a column's K coefficients are adjacent.
What all outputs share has a last axis of length 1. These functions serve both cases.
"""

from typing import Any

import numpy as np

from dsal._types import Array, Numbers, PerOutput

ROUNDING = 1e-13  # a smaller share of a sum is not told from its rounding error


def dot(a: Array, b: Array) -> PerOutput:
    """The inner product of each output's vectors."""
    return a @ b if a.ndim == 1 else np.einsum("ik,ik->k", a, b)


def summed(by_row: Array) -> PerOutput:
    """The sum of each output's vector. On a few outputs, einsum is four times as fast as sum."""
    return by_row.sum() if by_row.ndim == 1 else np.einsum("ik->k", by_row, dtype=np.float64)


def by_output(array: Array) -> Array:
    """A row for each output."""
    return np.ascontiguousarray(np.atleast_2d(array.T))


def nonzeros(coef: Array) -> tuple[Array, Array]:
    """The column and the output of each non-zero."""
    return np.divmod(np.flatnonzero(coef != 0), coef.shape[1] if coef.ndim == 2 else 1)


def stacked(coef: Array, intercept: PerOutput) -> Array:
    """One array, with the intercept as a last coefficient."""
    return np.concatenate([coef, np.broadcast_to(intercept, (1, *coef.shape[1:]))])


def part_of(values: Numbers, chosen: Array | slice) -> Numbers:
    return values if isinstance(values, float) else values[chosen]


def of_output(values: Any, k: int) -> Any:
    """Output k's vector, or the number that stands for all."""
    return np.ascontiguousarray(values[:, k % values.shape[1]]) if np.ndim(values) == 2 else values
