"""New rows under an encoder with steps. A value that the fit never saw gives each of its factor's
features their mean, and so adds the mean effect."""

from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from dsal._limits import check_encoded_size
from dsal._types import Array
from dsal.problem.coded import Axis, CodedMatrix
from dsal.tables.fields import Batch
from dsal.tables.grids import Grid, Levels, Steps


class GridRows:
    """The rows' part in these fields, each from its first column on."""

    def __init__(self, fields: dict[Grid, int], width: int, batch: Batch) -> None:
        def axis(factor: Steps | Levels) -> Axis:
            if isinstance(factor, Steps):
                return factor.axis(batch.table[factor.column].floats(factor.kind))
            return factor.axis(batch.coded(factor), batch.terms(factor))

        factors = list(dict.fromkeys(factor for field in fields for factor in field.factors))
        known = self.axes = dict(zip(factors, batch.map(axis, factors), strict=True))
        self._unseen = {x for x in factors if known[x].codes.max(initial=0) > x.size}
        self._fields, self.shape, widened = fields, (batch.table.rows, width), {}
        for field in fields:
            for factor, own in zip(field.factors, field.axes(known), strict=True):
                if (factor, own.size) not in widened:
                    is_unseen = factor in self._unseen
                    widened[factor, own.size] = _with_unseen(own, factor) if is_unseen else own
        axes = [[widened[key] for key in zip(x.factors, x.sizes, strict=True)] for x in fields]
        self._widened, self._coded = axes, CodedMatrix(axes, batch.table.rows, batch.threads)

    def multiply(self, coefs: Array) -> Array:
        """With a column of `coefs` for each target."""
        return self._coded.multiply(np.concatenate(list(self._with_means(coefs))))

    def by_field(self, coefs: Array) -> Iterator[Array]:
        """Each field's part of that product."""
        for axes, own in zip(self._widened, self._with_means(coefs), strict=True):
            yield CodedMatrix([axes], self.shape[0], self._coded.budget).multiply(own)

    def _with_means(self, coefs: Array) -> Iterator[Array]:
        for field, first in self._fields.items():
            own = coefs[first : first + field.width].reshape(*field.sizes, -1)
            for axis, (factor, size) in enumerate(zip(field.factors, field.sizes, strict=True)):
                if factor in self._unseen:
                    mean = np.tensordot(factor.means[:size], own, (0, axis))
                    own = np.append(own, np.expand_dims(mean, axis), axis)
            yield np.ascontiguousarray(own.reshape(-1, coefs.shape[1]))

    def as_matrix(self) -> Any:
        coded, to_features = self._coded, self._to_features()
        entries = int(coded.counts @ np.diff(to_features.indptr))
        check_encoded_size(self.shape[0], len(self._fields), 0, entries)
        X = coded.select(np.arange(coded.shape[1]))
        assert X.indices is not None
        X = sparse.csr_matrix((np.ones(X.entries), X.indices, X.indptr), X.shape)
        if to_features.shape == (to_features.nnz,) * 2 and not self._unseen:
            return X
        (X := X @ to_features).sort_indices()
        return X

    def _to_features(self) -> Any:
        """A row for each of the coded matrix's columns, with the features that it stands for."""
        parts = []
        for field, first in self._fields.items():
            if self._unseen.isdisjoint(field.factors):
                own = np.ones(field.width), np.arange(field.width), np.arange(field.width + 1)
            else:
                along = (
                    sparse.vstack([sparse.eye(size), factor.means[None, :size]])
                    if factor in self._unseen
                    else sparse.eye(size)
                    for factor, size in zip(field.factors, field.sizes, strict=True)
                )
                product = reduce(lambda a, b: sparse.kron(a, b, "csr"), along).tocsr()
                own = product.data, product.indices, product.indptr
            shape = len(own[2]) - 1, self.shape[1]
            parts.append(
                sparse.csr_matrix((own[0], own[1].astype(np.int64) + first, own[2]), shape)
            )
        return sparse.vstack(parts, "csr")


def _with_unseen(axis: Axis, factor: Steps | Levels) -> Axis:
    """With one more feature, for the values that the fit never saw."""
    codes = np.arange(factor.size + 2, dtype=axis.codes.dtype)
    codes[axis.size :], codes[-1] = axis.size + 1, axis.size
    return axis._replace(codes=codes[axis.codes], size=axis.size + 1)
