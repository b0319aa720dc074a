"""How a fitted model holds its coefficients."""

from typing import Any

import numpy as np
from scipy import sparse

from dsal._types import Array
from dsal.problem.design import Design
from dsal.problem.sparse_model import SparseModel

MOST_DENSE = 2**22  # more are kept sparse until `coef_` is read, which makes `predict` copy columns


class Coefficients:
    """`coef_` is a plain attribute, which callers may change. A huge one is made on demand."""

    coef_: Array
    _unexpanded: tuple[Any, tuple[int, ...]]  # the sparse rows, and the shape of `coef_`

    @property
    def sparse_coef_(self) -> Any:
        """`coef_` as a CSR matrix with a row for each target. It never needs the dense array."""
        if self._is_unexpanded:
            rows = self._unexpanded[0].copy()
            rows.eliminate_zeros()
            return rows
        return sparse.csr_matrix(np.atleast_2d(self.coef_))

    def __getattr__(self, name: str) -> Any:
        if name != "coef_" or not self._is_unexpanded:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        rows, shape = self._unexpanded
        try:
            coefs, entries = np.zeros(rows.shape, rows.dtype), rows.tocoo()
        except (MemoryError, ValueError):
            size = f"{8e-9 * rows.shape[0] * rows.shape[1]:,.0f} GB"
            raise MemoryError(f"coef_ would take {size} as an array. Use sparse_coef_.") from None
        coefs[entries.row, entries.col] = entries.data  # unlike a sum, this keeps -0.0
        self.coef_ = coefs.reshape(shape)
        del self._unexpanded
        return self.coef_

    @property
    def _is_unexpanded(self) -> bool:
        return "_unexpanded" in vars(self) and "coef_" not in vars(self)

    @property
    def _coef_shape(self) -> tuple[int, ...]:
        """Empty before a fit."""
        return self._unexpanded[1] if self._is_unexpanded else np.shape(getattr(self, "coef_", 0))

    def _keep_coefs(self, rows: Any, shape: tuple[int, ...]) -> None:
        vars(self).pop("coef_", None)
        self._unexpanded = rows, shape
        if rows.shape[0] * rows.shape[1] <= MOST_DENSE:
            self.__getattr__("coef_")

    def _times_coefs(self, design: Design) -> Array:
        """X @ coef_.T, with a column for each target."""
        if not self._is_unexpanded:
            return design.multiply(np.ascontiguousarray(np.atleast_2d(self.coef_).T, np.float64))
        rows = self._unexpanded[0].tocoo()
        columns, places = np.unique(np.append(rows.col, 0), return_inverse=True)
        coefs = np.zeros((len(columns), rows.shape[0]))
        coefs[places[:-1], rows.row] = rows.data
        return design.select(columns).multiply(coefs)


def as_rows(models: list[SparseModel], width: int) -> Any:
    """A CSR matrix with a row for each model."""
    supports, values, _ = zip(*models, strict=True)
    arrays = np.concatenate(values), np.concatenate(supports), np.cumsum([0, *map(len, supports)])
    return sparse.csr_matrix(arrays, shape=(len(models), width)).sorted_indices()
