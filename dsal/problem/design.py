"""A matrix as the kernels take it, and every pass over it."""

from dataclasses import dataclass, replace

import numpy as np

from dsal._kernels import copies, products
from dsal._lazy import lazy
from dsal._threads import Threads
from dsal._types import Array, Numbers
from dsal.problem.dense_gram import dense_gram
from dsal.problem.source import Source

ENTRIES_FOR_A_THREAD = 50_000  # with fewer, waking it costs more than it saves
STRIPS_COST = 4  # of a Gram matrix formed row by row, which needs no copies, against pair by pair


def distinct(values: Array) -> Array:
    """np.unique, by a sort, which is several times as fast on integers."""
    values = np.sort(values)
    return values[np.append(True, values[1:] != values[:-1])[: len(values)]]


@dataclass(eq=False)
class Design(Source):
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
        return products.multiply(self, coef, self.threads)

    def sums(self, u: Numbers | None, v: Numbers | None, columns: Array | None = None) -> Array:
        value = self.values
        if isinstance(value, float) and u is v:
            return np.multiply.outer([1, value], self.sums(u, None, columns)[0])
        if not (isinstance(value, float) and isinstance(v, float) and v * value**2 > 0):
            return products.correlate(self, u, v, columns, self.threads)
        if u is None:
            return v * value**2 * self.counts[None, slice(None) if columns is None else columns]
        sums = products.correlate(self, u, v, None, self.threads)
        self.counts = np.rint(sums[1] / (v * value**2))  # which saves them a pass
        return sums if columns is None else sums[:, columns]

    def gram(self, v: Numbers, columns: Array | None = None) -> Array:
        """X.T @ diag(v) @ X as a dense array, or these rows of it."""
        threads = self.threads_with_copies(self.shape[1] ** 2 // 4)
        if self.is_dense:
            return dense_gram(np.reshape(self.values, self.shape), v, columns, threads)
        if columns is None and STRIPS_COST * threads >= self.threads:
            return products.gram(self, v, threads)
        chosen = self if columns is None else self.select(columns)
        return products.gram_rows(chosen.transpose(), v, self, self.threads)

    @lazy
    def by_columns(self) -> "Design":
        """The transpose, kept for as long as the matrix is."""
        return self.transpose()

    @property
    def pattern(self) -> "Design":
        """A sparse matrix with ones in place of its entries."""
        return replace(self, values=1.0)

    @lazy
    def counts(self) -> Array:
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
        shape = self.shape[0], len(columns)
        if self.is_dense:
            return self.dense(np.reshape(self.values, self.shape).take(columns, axis=1))
        counts = self.counts[columns] if "counts" in vars(self) else None
        # Pages of the spare room are never touched, so they take no memory.
        result = self.empty(shape, self.entries if counts is None else int(counts.sum()))
        copies.select_columns(self, columns, result, self.threads)
        if result.entries == self.entries:  # so the copy of the values can go
            result.values = self.values
        if counts is not None:
            result.counts = counts
        return result

    def transpose(self) -> "Design":
        shape = self.shape[1], self.shape[0]
        if self.is_dense:
            return self.dense(np.reshape(self.values, self.shape).T.copy())
        result = self.empty(shape, self.entries)
        copies.transpose(self, result, self.threads_with_copies(self.shape[1]))
        return result

    def rescaled(self, shift: Array | None, scale: Array | None) -> "Design":
        """The matrix in which each stored entry x of column j is (x - shift[j]) * scale[j]."""
        if scale is None and (shift is None or not shift.any()):
            return self
        shift = np.zeros(self.shape[1]) if shift is None else shift
        if self.indices is None:
            values = np.reshape(self.values, self.shape) - shift
            return replace(
                self, values=values if scale is None else np.multiply(values, scale, values)
            )
        values, band = np.empty(self.entries), 2**16
        stored = np.broadcast_to(self.values, self.indices.shape)
        for start in range(0, self.entries, band):
            part = slice(start, min(start + band, self.entries))
            columns = self.indices[part].astype(np.intp)
            values[part] = stored[part] - shift[columns]
            values[part] *= 1.0 if scale is None else scale[columns]
        return replace(self, indices=self.indices[: self.entries], values=values)

    def empty(self, shape: tuple[int, int], entries: int) -> "Design":
        indptr = np.empty(shape[0] + 1, np.int32 if entries < 2**31 else np.int64)
        index_type = np.uint16 if shape[1] < 2**16 else np.int32 if shape[1] < 2**31 else np.int64
        values = self.values
        if not isinstance(values, float):
            values = np.empty(entries, values.dtype)
        return Design(shape, indptr, np.empty(entries, index_type), values, self.budget)

    def dense(self, values: Array) -> "Design":
        return Design(values.shape, None, None, values, self.budget)

    def threads_with_copies(self, size: int) -> int:
        """Fewer threads where their private sums of `size` values would outweigh the matrix."""
        return max(1, min(self.threads, self.entries // max(size, 1)))
