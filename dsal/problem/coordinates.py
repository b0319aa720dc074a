"""The change of variables between the caller's columns and the problem's.

Groups are made adjacent, columns are standardised if asked, and a column that is stored in full
and lies far from zero is centred, since its products would otherwise lose their digits.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsal._types import Array, Numbers
from dsal.problem.design import Design
from dsal.problem.ranks import Ranks

SAMPLED_ROWS = 32  # more would spare a pass more often, where a column only looks far from zero
FAR, LOOKS_FAR = 3.5, 2.5  # standard deviations, in all rows and in the sample: digits for a copy


class SparseModel(NamedTuple):
    """One output's model."""

    columns: Array
    values: Array
    intercept: float

    @classmethod
    def of(cls, coef: Array, intercept: float) -> "SparseModel":
        columns = np.flatnonzero(coef != 0)
        return cls(columns, coef[columns], float(intercept))

    def among(self, columns: Array, sorter: Array | None = None) -> "SparseModel":
        """Its part on these columns, numbered by their places. Unsorted ones need a `sorter`."""
        places = np.searchsorted(columns, self.columns, sorter=sorter).clip(max=len(columns) - 1)
        places = places if sorter is None else sorter[places]
        is_there = columns[places] == self.columns
        return SparseModel(places[is_there], self.values[is_there], self.intercept)


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The problem's column k is (X[:, order[k]] - shift[k]) * scale[k]; None changes nothing."""

    order: Array | None = None
    shift: Array | None = None
    scale: Array | None = None

    @cached_property
    def _sorter(self) -> Array:
        return np.argsort(np.asarray(self.order), kind="stable")

    def to_caller(self, columns: Array, values: Array, intercept: float) -> SparseModel:
        if self.scale is not None:
            values = values * self.scale[columns]
        if self.shift is not None:
            intercept -= float(values @ self.shift[columns])
        return SparseModel(
            columns if self.order is None else self.order[columns], values, intercept
        )

    def from_caller(self, model: SparseModel) -> SparseModel:
        """Without the columns that the problem has left out."""
        if self.order is not None:
            model = model.among(self.order, self._sorter)
        columns, values, intercept = model
        if self.shift is not None:
            intercept += float(values @ self.shift[columns])
        return SparseModel(
            columns, values if self.scale is None else values / self.scale[columns], intercept
        )


def condition_columns(
    design: Design, weights: Numbers, ranks: Ranks, centre: bool, standardize: bool
) -> tuple[Design, Array | None, Array | None]:
    """The design to solve with, its shift and its scale."""
    shift = _shifts(design, weights, ranks) if centre or standardize else None
    centred = design if shift is None else design.rescaled(shift, np.ones_like(shift))
    if not standardize:
        return centred, shift, None
    means, squares = ranks.sum(centred.moments(weights, weights))
    variances = squares - means**2
    scale = 1 / np.sqrt(np.where(variances > 1e-12 * squares, variances, 1.0))
    shift = shift if centre else None
    return design.rescaled(np.zeros_like(scale) if shift is None else shift, scale), shift, scale


def _shifts(design: Design, weights: Numbers, ranks: Ranks) -> Array | None:
    """The mean of each full column that lies far from zero, and 0 for the others."""
    present = 1.0 if isinstance(weights, float) else (weights > 0).astype(np.float64)
    views = [view for view in ranks.gather(_sampled_shifts(design, present)) if view is not None]
    firsts = {column: value for view in reversed(views) for column, value in view}
    if not firsts:
        return None
    columns, first = np.array(list(firsts)), np.array(list(firsts.values()))
    if design.is_dense:
        sums = np.vstack([np.zeros_like(first), design.moments(weights, weights)[:, columns]])
    else:
        part, rows = design.select(columns), np.sum(np.broadcast_to(present, design.shape[0]))
        sums = np.vstack([rows - part.pattern.correlate(present), part.moments(weights, weights)])
    missing, means, squares = ranks.sum(sums)
    far = (missing == 0) & (means**2 > FAR**2 * (squares - means**2))
    if not far.any():
        return None
    # Where the mean is lost in rounding, one of the values serves, and zeroes a constant column.
    means = np.where(np.abs(means - first) <= 1e-9 * np.abs(first), first, means)
    shift = np.zeros(design.shape[1])
    shift[columns[far]] = means[far]
    return shift


def _sampled_shifts(design: Design, present: Numbers) -> list[tuple[int, float]] | None:
    """The columns that look full and far from zero in a few rows, each with one of its values."""
    kept = range(design.shape[0]) if isinstance(present, float) else np.flatnonzero(present)
    if not len(kept) or isinstance(design.values, float):
        return None
    rows = [int(kept[k * (len(kept) - 1) // (SAMPLED_ROWS - 1)]) for k in range(SAMPLED_ROWS)]
    if design.indptr is None or design.indices is None:
        X = design.values.reshape(design.shape)
        signs = X[rows[::4]] > 0  # a first look, since wide rows are slow to copy
        columns = np.flatnonzero((signs == signs[0]).all(axis=0))
        sample = X[np.array(rows)[:, None], columns]
    else:
        # The shortest row is the likeliest to miss a column.
        first = np.arange(min(len(kept), 4096)) if isinstance(kept, range) else kept[:4096]
        rows[1] = int(first[np.argmin(design.indptr[first + 1] - design.indptr[first])])
        spans = [slice(design.indptr[i], design.indptr[i + 1]) for i in rows]
        indices = np.concatenate([design.indices[span] for span in spans])
        order = np.argsort(indices, kind="stable")
        values = np.concatenate([design.values[span] for span in spans])[order]
        columns, counts = np.unique(indices, return_counts=True)
        sample = values[np.repeat(counts == len(rows), counts)].reshape(-1, len(rows)).T
        columns = columns[counts == len(rows)]
    if not len(columns):
        return []
    sample = sample.astype(np.float64, copy=False)
    far = np.abs(sample.mean(axis=0)) > LOOKS_FAR * sample.std(axis=0)
    return list(zip(columns[far].tolist(), sample[0, far].tolist(), strict=True))
