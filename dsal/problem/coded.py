"""A matrix of steps, levels and their crosses that is held as the codes of a table's columns."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from dsal._kernels import cells
from dsal._lazy import lazy
from dsal._threads import Threads
from dsal._types import Array, Numbers
from dsal.problem.design import ENTRIES_FOR_A_THREAD, Design, distinct
from dsal.problem.outputs import nonzeros
from dsal.problem.source import Source


class Axis(NamedTuple):
    """One factor's features. src_c/cells.h says which codes each of them holds."""

    codes: Array
    below: int
    steps: int
    size: int


class CodedMatrix(Source):
    """A field has a column for each product of one feature from each of its axes, in C order."""

    is_dense, is_binary = False, True

    def __init__(self, fields: Sequence[Sequence[Axis]], rows: int, budget: Threads) -> None:
        axes = [axis for field in fields for axis in field]
        places = [cells.address_of(axis.codes) for axis in axes]
        self._codes = dict(zip(places, (axis.codes for axis in axes), strict=True))
        self._axes = np.array(  # as the kernels take them
            [(at, x.codes.itemsize, *x[1:]) for at, x in zip(places, axes, strict=True)], np.int64
        )
        self.orders = np.array([len(field) for field in fields])
        self._first_axes = self.orders.cumsum() - self.orders
        self.widths = np.multiply.reduceat(self._axes[:, -1], self._first_axes)
        self._cells = np.multiply.reduceat(self._axes[:, -1] + 1, self._first_axes)
        self.starts = np.append(0, self.widths.cumsum())
        self.shape, self.budget = (rows, int(self.starts[-1])), budget

    @property
    def entries(self) -> int:
        """As many as take as long to pass over."""
        return self.shape[0] * len(self.orders)

    @lazy
    def counts(self) -> Array:
        return self.correlate(1.0)

    def sums(self, u: Numbers | None, v: Numbers | None, columns: Array | None = None) -> Array:
        if u is not None and v is not None:  # every entry is its own square
            first = self.sums(u, None, columns)
            return np.concatenate([first, first if u is v else self.sums(v, None, columns)])
        fields, places = self._holding(columns)
        sums = cells.correlate(fields, self.shape[0], v if u is None else u, self._threads(fields))
        return sums[None] if columns is None else sums[None, places]

    def histograms(self, u: Numbers) -> list[Array]:
        """For each field, the sums of u over its cells, if its axes have no steps."""
        fields = self._holding(None)[0]
        sums = cells.correlate(fields, self.shape[0], u, self._threads(fields), by_cell=True)
        return np.split(sums, fields[1:-1, 3])

    def multiply(self, coef: Array) -> Array:
        fields, places = self._holding(used := distinct(nonzeros(coef)[0]))
        own = np.zeros((fields[-1, 2], *coef.shape[1:]))
        own[places] = coef[used]
        return cells.multiply(fields, self.shape[0], own, self._threads(fields))

    def select(self, columns: Array) -> Design:
        fields, places = self._holding(columns)
        first_cells = fields[np.searchsorted(fields[:, 2], places, "right") - 1, 3]
        found, owners = self._by_cell(columns, first_cells)
        starts = np.append(0, np.bincount(found, minlength=fields[-1, 3]).cumsum())
        shape, ends = (self.shape[0], len(columns)), np.zeros(self.shape[0] + 1, np.int64)
        lengths, threads = Design(shape, ends, None, 1.0, self.budget), self._threads(fields)
        cells.list_entries(fields, starts, None, lengths, threads)
        result = lengths.empty(shape, int(ends.sum()))
        assert result.indices is not None
        np.cumsum(ends, out=result.indptr)
        cells.list_entries(fields, starts, owners.astype(result.indices.dtype), result, threads)
        return result

    def of_rows(self, rows: Array) -> "CodedMatrix":
        taken = {at: codes.take(rows) for at, codes in self._codes.items()}
        moved = {at: cells.address_of(codes) for at, codes in taken.items()}
        twin = copy(self)
        vars(twin).pop("counts", None)
        twin._codes = {moved[at]: codes for at, codes in taken.items()}
        twin._axes, twin.shape = self._axes.copy(), (len(rows), self.shape[1])
        twin._axes[:, 0] = [moved[at] for at in self._axes[:, 0].tolist()]
        return twin

    def ranges(self, columns: Array) -> Array:
        """By column and axis, the Range of src_c/bit_gram.h."""
        axes, j, _ = self._places(columns)
        codes, code_bytes, below, steps, _ = np.moveaxis(axes, -1, 0)
        low = np.where(j < below, 0, j)
        high = np.where((below <= j) & (j < steps), steps - 1, j)
        return np.stack([codes, code_bytes, low, high - low], axis=-1)

    def peaks(self, heights: Array, columns: Array, most: int) -> Array:
        """The highest of these columns that no neighbouring step is higher than."""
        found, columns = [columns[:0]], columns[np.argsort(-heights[columns])]
        for start in range(0, len(columns), part := 8 * most + 1):
            axes, j, strides = self._places(own := columns[start : start + part])
            before = own[:, None] - strides * ((j > 0) & (j < axes[..., 3]))
            after = own[:, None] + strides * (j + 1 < axes[..., 3])
            found.append(
                own[np.maximum(heights[before], heights[after]).max(axis=1) <= heights[own]]
            )
            if sum(map(len, found)) >= most:
                break
        return np.concatenate(found)[:most]

    def field_of(self, columns: Array) -> Array:
        return np.searchsorted(self.starts, columns, "right") - 1

    def _places(self, columns: Array) -> tuple[Array, Array, Array]:
        """By column and axis, from the last: the axis, the column's place on it, and its stride.
        Fields with fewer axes get some that hold all rows."""
        field, back = self.field_of(columns), np.arange(1, self.orders.max() + 1)
        orders = self.orders[field, None]
        axes = self._axes[self._first_axes[field, None] + np.maximum(orders - back, 0)]
        axes[back > orders] = 0, 0, 0, 0, 1
        sizes = axes[..., -1]
        strides = sizes.cumprod(axis=1) // sizes
        return axes, (columns - self.starts[field])[:, None] // strides % sizes, strides

    def _by_cell(self, columns: Array, first_cells: Array) -> tuple[Array, Array]:
        """Each pair of a cell and the place of a column that holds it, in the cells' order."""
        sizes, ranges = self._places(columns)[0][..., -1] + 1, self.ranges(columns)
        found, owners = first_cells, np.arange(len(columns))
        for axis, strides in enumerate((sizes.cumprod(axis=1) // sizes).T):
            low, counts = ranges[owners, axis, 2], ranges[owners, axis, 3] + 1
            along = np.arange(counts.sum()) + np.repeat(low + counts - counts.cumsum(), counts)
            owners = np.repeat(owners, counts)
            found = np.repeat(found, counts) + along * strides[owners]
        return found, owners[np.argsort(found, kind="stable")]

    def _holding(self, columns: Array | None) -> tuple[Array, Array]:
        """The fields that have these columns, as the kernels take them, and their places there."""
        columns = self.starts[:-1] if columns is None else columns
        used = np.flatnonzero(np.bincount(field := self.field_of(columns)))
        grids = np.zeros((len(used) + 1, 4), np.int64)
        grids[:-1, 0] = cells.address_of(self._axes) + self._axes[0].nbytes * self._first_axes[used]
        grids[:-1, 1] = self.orders[used]
        grids[1:, 2], grids[1:, 3] = self.widths[used].cumsum(), self._cells[used].cumsum()
        return grids, columns - self.starts[field] + grids[np.searchsorted(used, field), 2]

    def _threads(self, fields: Array) -> int:
        return max(1, min(int(self.budget), self.shape[0] * len(fields) // ENTRIES_FOR_A_THREAD))
