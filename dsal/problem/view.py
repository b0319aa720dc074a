"""A source's columns in another order, centred and scaled, without a copy."""

from dataclasses import dataclass, replace

import numpy as np

from dsal._lazy import lazy
from dsal._types import Array, Numbers
from dsal.problem.design import Design
from dsal.problem.source import Source
from dsal.problem.sparse_model import SparseModel


@dataclass(eq=False)
class View(Source):
    """Column k is (source[:, order[k]] - shift[k]) * scale[k]; None changes nothing.

    A shift applies to stored entries. Taking it off the sums afterwards would lose the digits that
    it is there to keep, so the few columns that have one are copied.
    """

    source: Source
    order: Array | None = None
    shift: Array | None = None
    scale: Array | None = None

    def __post_init__(self) -> None:
        rows, width = self.source.shape
        self.shape = rows, width if self.order is None else len(self.order)
        self.budget = self.source.budget

    @classmethod
    def of(cls, source: Source, columns: Array) -> "View":
        """These columns of a source, which may be a view itself."""
        if not isinstance(source, View):
            return cls(source, columns)
        shift, scale = (x if x is None else x[columns] for x in (source.shift, source.scale))
        return cls(source.source, source.in_source(columns), shift, scale)

    @property
    def counts(self) -> Array:
        return self.source.counts if self.order is None else self.source.counts[self.order]

    def simplest(self) -> Source:
        """The source if nothing is changed, and a copy if most columns would be copied anyway."""
        if self.order is None and self.shift is None and self.scale is None:
            return self.source
        return self.copy() if 2 * len(self._shifted) > self.shape[1] else self

    def copy(self) -> Design:
        is_whole = self.order is None and isinstance(self.source, Design)
        design = self.source if is_whole else self.source.select(self.in_source(slice(None)))
        assert isinstance(design, Design)
        return design.rescaled(self.shift, self.scale)

    def select(self, columns: Array) -> Design:
        return View.of(self, columns).copy()

    def multiply(self, coef: Array) -> Array:
        if isinstance(self.source, Design) or self.shift is not None or self.scale is not None:
            return super().multiply(coef)
        whole = np.zeros((self.source.shape[1], *coef.shape[1:]))
        whole[self.in_source(slice(None))] = coef
        return self.source.multiply(whole)

    def sums(self, u: Numbers | None, v: Numbers | None, columns: Array | None = None) -> Array:
        sums = self.source.sums(u, v, self.order)
        if len(self._shifted):
            sums[:, self._shifted] = self._centred.sums(u, v)
        if self.scale is not None:
            scale = self.scale if sums.ndim == 2 else self.scale[:, None]
            sums *= scale
            sums[-1] *= 1.0 if v is None else scale
        return sums if columns is None else sums[:, columns]

    def in_source(self, columns: Array | slice) -> Array:
        if self.order is not None:
            return self.order[columns]
        return np.arange(self.shape[1]) if isinstance(columns, slice) else columns

    def to_source(self, model: SparseModel) -> SparseModel:
        """The model with the same predictions on the source's own columns."""
        columns, values, intercept = model
        if self.scale is not None:
            values = values * self.scale[columns]
        if self.shift is not None:
            intercept -= float(values @ self.shift[columns])
        return SparseModel(self.in_source(columns), values, intercept)

    def from_source(self, model: SparseModel) -> SparseModel:
        """The reverse, without the columns that the view has left out."""
        if self.order is not None:
            model = model.among(self.order, self._sorter)
        columns, values, intercept = model
        if self.shift is not None:
            intercept += float(values @ self.shift[columns])
        return SparseModel(
            columns, values if self.scale is None else values / self.scale[columns], intercept
        )

    @lazy
    def _sorter(self) -> Array:
        return np.argsort(np.asarray(self.order), kind="stable")

    @lazy
    def _shifted(self) -> Array:
        return np.flatnonzero(() if self.shift is None else self.shift)

    @lazy
    def _centred(self) -> Design:
        return replace(self, scale=None).select(self._shifted)
