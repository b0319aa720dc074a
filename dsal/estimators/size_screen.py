"""Leaves out the columns that are too small to enter a model, such as words that occur once.

A column's gradient is at most the sum of its absolute values times the largest weighted slope.
Where that is under its threshold, the dual point is feasible for it unseen, so a gap on the other
columns holds for all. This spares several outputs most of their full-width arrays.
"""

from dataclasses import replace

import numpy as np

from dsal._types import Array, PerOutput
from dsal.estimators.build import ProblemBuilder
from dsal.problem.design import Design
from dsal.problem.problem import Problem

BYTES_FOR_A_COLUMN = 48  # in each output's full-width arrays
MARGIN = 1.5  # times the blocks needed are taken in: larger arrays, but fewer passes to widen them


class SizeScreen:
    _floor: float

    def __init__(self, whole: Problem, reach: Array, stored_bytes: float) -> None:
        scales = np.asarray(whole.penalty.scales)
        weights = whole.penalty.weights * (scales.min(axis=1) if scales.ndim else scales)
        # A block is needed where l1 over the largest slope is at most its entry.
        self.whole, self._entry = whole, np.full(len(reach), np.inf)
        np.divide(reach, weights, self._entry, where=weights > 0)
        # So many are always taken, since their arrays are smaller than a tenth of the matrix.
        count = int(stored_bytes / 10 / BYTES_FOR_A_COLUMN / whole.outputs[0])
        self._take(count + int(np.count_nonzero(self._entry == self._entry.max())))

    @classmethod
    def where_it_pays(cls, builder: ProblemBuilder, whole: Problem) -> "SizeScreen | None":
        """That is where the arrays would outweigh the matrix."""
        if not whole.outputs or builder.needs_plain_columns or builder.scales_columns:
            return None
        if not isinstance(builder.data.design, Design):
            return None
        is_wide = BYTES_FOR_A_COLUMN * whole.outputs[0] * whole.width > builder.data.stored_bytes
        return cls(whole, builder.reach, builder.data.stored_bytes) if is_wide else None

    def problem(self) -> Problem:
        """A view of the columns taken in so far, or the whole once that would save little."""
        blocks = np.flatnonzero(self._entry > self._floor)
        if 2 * len(blocks) <= len(self._entry):
            return self.whole.restrict(blocks, is_copy=False)
        self._floor = -np.inf
        return replace(self.whole, columns=np.arange(self.whole.width))

    def widen(self, l1: PerOutput, largest_slope: float) -> bool:
        """Takes in the columns that this rank's largest slope calls for. False if it has them."""
        needed = float(np.min(l1)) / max(*self.whole.ranks.gather(largest_slope), 1e-300)
        if needed > self._floor:
            return False
        self._take(int(MARGIN * np.count_nonzero(self._entry >= needed)))
        return True

    def _take(self, count: int) -> None:
        """At most so many. The floor is the entry of the largest block that stays out."""
        place = len(self._entry) - 1 - count
        self._floor = float(np.partition(self._entry, place)[place]) if place >= 0 else -np.inf
