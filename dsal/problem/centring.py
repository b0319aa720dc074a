"""Finds the columns whose products would lose their digits unless they are centred."""

import numpy as np

from dsal._types import Numbers
from dsal.problem.design import Design
from dsal.problem.ranks import Ranks
from dsal.problem.sparse_model import SparseModel

SAMPLED_ROWS = 32  # more would spare a pass more often, where a column only looks far from zero
FAR, LOOKS_FAR = 3.5, 2.5  # standard deviations, in all rows and in the sample: digits for a copy


def far_means(design: Design, weights: Numbers, ranks: Ranks) -> SparseModel:
    """The columns that are stored in full and lie far from zero, with their means."""
    present = 1.0 if isinstance(weights, float) else (weights > 0).astype(np.float64)
    views = [view for view in ranks.gather(_sampled_shifts(design, present)) if view is not None]
    firsts = {column: value for view in reversed(views) for column, value in view}
    if not firsts:
        return SparseModel.of(np.empty(0), 0.0)
    columns, first = np.array(list(firsts)), np.array(list(firsts.values()))
    if design.is_dense:
        sums = np.vstack([np.zeros_like(first), design.sums(weights, weights, columns)])
    else:
        part, rows = design.select(columns), np.sum(np.broadcast_to(present, design.shape[0]))
        sums = np.vstack([rows - part.pattern.correlate(present), part.sums(weights, weights)])
    missing, means, squares = ranks.sum(sums)
    far = (missing == 0) & (means**2 > FAR**2 * (squares - means**2))
    # Where the mean is lost in rounding, one of the values serves, and zeroes a constant column.
    means = np.where(np.abs(means - first) <= 1e-9 * np.abs(first), first, means)
    return SparseModel(columns[far], means[far], 0.0)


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
