"""The arrays of a CSR matrix, grown in place as blocks of LIBSVM lines are parsed."""

from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from dsal._kernels.libsvm import Parser, most_index
from dsal.io._faults import explain, token_at
from dsal.io._text import Unreadable

MAX_SPELLINGS = 10_000  # distinct labels kept as written: more slows the reading of real targets
_MAX_INT32 = np.iinfo(np.int32).max
_CHUNK_ENTRIES = 1 << 18  # filtered at a time: more takes fewer calls, and more memory
_REMAPPED_BYTES = 32 << 20  # glibc may copy a smaller array to grow it, and keep the old one


class Rows:
    def __init__(self, dtype: np.dtype, threads: int, refuse_zero: bool) -> None:
        self.threads = threads
        self.count = 0
        self.are_wanted = True
        self.lines = 0  # of the current file, up to a fault
        self.least_index, self.most_index = most_index + 1, -1
        self.spellings: dict[float, str] | None = {}  # None once there are too many
        self._parser = Parser(threads, refuse_zero, single=dtype == np.float32)
        self._entries = 0
        self._labels = np.empty(0)
        self._indptr: np.ndarray = np.zeros(1, np.int32)
        self._indices: np.ndarray = np.empty(0, np.int32)
        self._values = np.empty(0, dtype)

    def append(self, block: memoryview) -> None:
        tally = self._parser.parse(block)
        self.lines += tally["lines"]
        if fault := tally["fault"]:
            raise Unreadable(explain(fault, block, tally["fault_at"], self._values.dtype.name))
        self.least_index = min(self.least_index, tally["least_index"])
        self.most_index = max(self.most_index, tally["most_index"])

        count, entries = self.count + tally["rows"], self._entries + tally["entries"]
        if max(count, entries, self.most_index) > _MAX_INT32:
            self._indptr = self._indptr.astype(np.int64, copy=False)
            self._indices = self._indices.astype(np.int64, copy=False)
        _reserve(self._labels, count)
        _reserve(self._indptr, count + 1)
        _reserve(self._indices, entries)
        _reserve(self._values, entries)
        self._parser.store(
            self._labels[self.count : count],
            self._indptr[self.count + 1 : count + 1],
            self._indices[self._entries : entries],
            self._values[self._entries : entries],
            self._entries,
        )
        self._note_spellings(block, self._labels[self.count : count])
        self.count, self._entries = count, entries

    def count_lines(self, block: memoryview) -> None:
        """In place of `append`, when the rows are no longer wanted."""
        text = bytes(block)
        self.lines += text.count(b"\n")
        if b"\r" in text:
            self.lines += text.count(b"\r") - text.count(b"\r\n")

    def report(self) -> dict[str, Any]:
        """What other ranks need to know."""
        return {
            "rows": self.count,
            "least_index": self.least_index,
            "most_index": self.most_index,
            "spellings": None if self.spellings is None else list(self.spellings.items()),
        }

    def finish(self, base: int, width: int) -> tuple[csr_matrix, np.ndarray]:
        """Hands the arrays over, without the columns past `width`."""
        del self._parser
        self._labels.resize(self.count, refcheck=False)
        self._indptr.resize(self.count + 1, refcheck=False)
        if base:
            self._indices[: self._entries] -= base
        if self.most_index - base >= width:
            self._drop_columns_from(width)
        self._indices.resize(self._entries, refcheck=False)
        self._values.resize(self._entries, refcheck=False)
        X = csr_matrix((self._values, self._indices, self._indptr), shape=(self.count, width))
        X.has_canonical_format = True
        return X, self._labels

    def _note_spellings(self, block: memoryview, labels: np.ndarray) -> None:
        if self.spellings is None:
            return
        unseen = np.flatnonzero(~np.isin(labels, list(self.spellings)))
        firsts = unseen[np.unique(labels[unseen], return_index=True)[1]]
        if len(self.spellings) + len(firsts) > MAX_SPELLINGS:
            self.spellings = None
            return
        for row in firsts:
            self.spellings[float(labels[row])] = token_at(block, self._parser.label_at(row))

    def _drop_columns_from(self, width: int) -> None:
        """A chunk at a time and in place, since SciPy's resize would copy the matrix."""
        kept = row = 0
        for start in range(0, self._entries, _CHUNK_ENTRIES):
            stop = min(start + _CHUNK_ENTRIES, self._entries)
            keep = start + np.flatnonzero(self._indices[start:stop] < width)
            self._indices[kept : kept + len(keep)] = self._indices[keep]
            self._values[kept : kept + len(keep)] = self._values[keep]
            later = self._indptr[row:]
            ends = later[: later.searchsorted(later.dtype.type(stop), side="right")]
            ends[:] = kept + keep.searchsorted(ends)
            kept, row = kept + len(keep), row + len(ends)
        self._entries = kept


def _reserve(array: np.ndarray, size: int) -> None:
    """Grows by realloc, so no view may be alive. Pages not yet written take no memory."""
    if size <= len(array):
        return
    if size * array.itemsize > 1 << 20:
        size = max(size, _REMAPPED_BYTES // array.itemsize)
    array.flags.writeable = False  # or NumPy would write zeros to every new page
    array.resize(size + size // 8, refcheck=False)
    array.flags.writeable = True
