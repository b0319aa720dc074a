"""A model without its zeros."""

from typing import NamedTuple

import numpy as np

from dsal._types import Array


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
