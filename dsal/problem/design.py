"""This process's rows of X, and every pass over them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dsal._kernels import copies, products
from dsal._threads import Threads
from dsal._types import Array, Numbers
from dsal.problem.dense_gram import dense_gram

ENTRIES_FOR_A_THREAD = 50_000  # with fewer, waking it costs more than it saves
# Past both, threads sum columns through small caches, which are slower than a full copy for each.
MOST_COPIES, WIDE = 4, 2**16
STRIPS_COST = 4  # of a Gram matrix formed row by row, which needs no copies, against pair by pair


def distinct(values: Array) -> Array:
    """np.unique, by a sort, which is several times as fast on integers."""
    values = np.sort(values)
    return values[np.append(True, values[1:] != values[:-1])[: len(values)]]


@dataclass(eq=False)
class Design:
    """A CSR matrix without duplicates, or a dense one in C order. Its arrays are only read."""

    shape: tuple[int, int]
    indptr: Array | None  # None if dense, like `indices`
    indices: Array | None
    values: Numbers  # a float if every entry has that value
    budget: Threads

    @property
    def is_dense(self) -> bool:
        return self.indptr is None

    @property
    def entries(self) -> int:
        return self.shape[0] * self.shape[1] if self.indptr is None else int(self.indptr[-1])

    @property
    def threads(self) -> int:
        return max(1, min(int(self.budget), self.entries // ENTRIES_FOR_A_THREAD))

    def multiply(self, coef: Array) -> Array:
        """X @ coef"""
        return products.multiply(self, coef, self.threads)

    def correlate(self, u: Numbers) -> Array:
        """X.T @ u"""
        return self._correlate(u, None)[0]

    def moments(self, u: Numbers, v: Numbers) -> Array:
        """X.T @ u and (X * X).T @ v, from one pass, as two rows."""
        return self._correlate(u, v)

    def squares(self, v: Numbers) -> Array:
        """(X * X).T @ v"""
        return self._correlate(None, v)[-1]

    def _correlate(self, u: Numbers | None, v: Numbers | None) -> Array:
        threads, width = self.threads, self.shape[1]
        if threads > MOST_COPIES and width > WIDE and not self.is_dense:
            return products.correlate(self, u, v, threads, is_cached=True)
        return products.correlate(self, u, v, self.threads_with_copies(width))

    def gram(self, v: Numbers, columns: Array | None = None) -> Array:
        """X.T @ diag(v) @ X as a dense array, or these rows of it."""
        threads = self.threads_with_copies(self.shape[1] ** 2 // 4)
        if self.is_dense:
            return dense_gram(np.reshape(self.values, self.shape), v, columns, threads)
        if columns is None and STRIPS_COST * threads >= self.threads:
            return products.gram(self, v, threads)
        chosen = self if columns is None else self.select(columns)
        return products.gram_rows(chosen.transpose(), v, self, self.threads)

    @cached_property
    def by_columns(self) -> "Design":
        """The transpose, kept for as long as the matrix is."""
        return self.transpose()

    @property
    def pattern(self) -> "Design":
        """A sparse matrix with ones in place of its entries."""
        return replace(self, values=1.0)

    @cached_property
    def counts(self) -> Array:
        """The number of entries stored in each column."""
        if self.is_dense:
            return np.full(self.shape[1], float(self.shape[0]))
        return self.pattern.correlate(1.0)

    def used_columns(self) -> Array:
        """The sorted columns that have an entry. Memory follows their number, and not the width."""
        if self.indices is None:
            return np.arange(self.shape[1] if self.shape[0] else 0, dtype=np.int64)
        bands = np.array_split(self.indices[: self.entries], self.entries // 2**22 + 1)
        return distinct(np.concatenate([distinct(band) for band in bands])).astype(np.int64)

    def select(self, columns: Array) -> "Design":
        """A compact copy of these columns, in this order."""
        shape = self.shape[0], len(columns)
        if self.is_dense:
            return self._dense(np.reshape(self.values, self.shape).take(columns, axis=1))
        counts = self.counts[columns] if "counts" in vars(self) else None
        # Pages of the spare room are never touched, so they take no memory.
        result = self._empty(shape, self.entries if counts is None else int(counts.sum()))
        copies.select_columns(self, columns, result, self.threads)
        if result.entries == self.entries:  # so the copy of the values can go
            result.values = self.values
        if counts is not None:
            result.counts = counts
        return result

    def transpose(self) -> "Design":
        shape = self.shape[1], self.shape[0]
        if self.is_dense:
            return self._dense(np.reshape(self.values, self.shape).T.copy())
        result = self._empty(shape, self.entries)
        copies.transpose(self, result, self.threads_with_copies(self.shape[1]))
        return result

    def rescaled(self, shift: Array, scale: Array) -> "Design":
        """A copy in which each stored entry x of column j is (x - shift[j]) * scale[j]."""
        if self.indices is None:
            values = np.reshape(self.values, self.shape) - shift
            if (scale != 1).any():
                values *= scale
            return replace(self, values=values)
        values, band = np.empty(self.entries), 2**20
        stored = np.broadcast_to(self.values, self.indices.shape)
        for start in range(0, self.entries, band):
            part = slice(start, min(start + band, self.entries))
            columns = self.indices[part]
            values[part] = (stored[part] - shift[columns]) * scale[columns]
        return replace(self, indices=self.indices[: self.entries], values=values)

    def _empty(self, shape: tuple[int, int], entries: int) -> "Design":
        indptr = np.empty(shape[0] + 1, np.int32 if entries < 2**31 else np.int64)
        index_type = np.uint16 if shape[1] < 2**16 else np.int32 if shape[1] < 2**31 else np.int64
        values = self.values
        if not isinstance(values, float):
            values = np.empty(entries, values.dtype)
        return Design(shape, indptr, np.empty(entries, index_type), values, self.budget)

    def _dense(self, values: Array) -> "Design":
        return Design(values.shape, None, None, values, self.budget)

    def threads_with_copies(self, size: int) -> int:
        """Fewer threads where their private sums of `size` values would outweigh the matrix."""
        return max(1, min(self.threads, self.entries // max(size, 1)))
