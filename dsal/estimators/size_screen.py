"""Leaves out the columns that are too small to enter a model, such as words that occur once.

A column's gradient is at most the sum of its absolute values times the largest weighted slope.
Where that is under its threshold, the dual point is feasible for it unseen, so a gap on the other
columns holds for all. This spares several outputs most of their full-width arrays.
"""

from dataclasses import replace

import numpy as np

from dsal._types import Array, PerOutput
from dsal.estimators.build import ProblemBuilder
from dsal.problem.problem import Problem
from dsal.solvers.base import Solver

BYTES_FOR_A_COLUMN = 48  # in each output's full-width arrays
# Columns are taken in for an l1 this many times smaller than needed, in a fit and along a path.
# More makes every array larger, and another copy of the matrix less likely.
MARGIN, PATH_MARGIN = 1.3, 2.5


class SizeScreen:
    def __init__(self, whole: Problem, reach: Array, stored_bytes: float) -> None:
        weights = np.broadcast_to(whole.penalty.weights, len(reach))
        # A block is needed where l1 over the largest slope is at most its entry.
        self.whole, self._entry = (
            whole,
            np.divide(reach, weights, np.full(len(reach), np.inf), where=weights > 0),
        )
        # So many are always taken, since their arrays are smaller than a tenth of the matrix.
        count = min(int(stored_bytes / 10 / BYTES_FOR_A_COLUMN / whole.outputs[0]), len(reach) - 1)
        self._floor = float(-np.partition(-self._entry, count)[count])

    @classmethod
    def where_it_pays(
        cls, builder: ProblemBuilder, whole: Problem, solver: Solver
    ) -> "SizeScreen | None":
        """That is where the arrays would outweigh a copy of the matrix."""
        if not whole.outputs or solver._needs_all_columns:
            return None
        is_wide = BYTES_FOR_A_COLUMN * whole.outputs[0] * whole.width > builder.data.stored_bytes
        return cls(whole, builder.reach, builder.data.stored_bytes) if is_wide else None

    def problem(self) -> Problem:
        """A copy with the columns taken in so far, or the whole once that would save little."""
        blocks = np.flatnonzero(self._entry >= self._floor)
        if 2 * len(blocks) <= len(self._entry):
            return self.whole.restrict(blocks)
        self._floor = 0.0
        return replace(self.whole, columns=np.arange(self.whole.width))

    def widen(self, l1: PerOutput, slopes: Array, n_alphas: int) -> bool:
        """Takes in the columns that these slopes call for. False if it has them all."""
        if self.whole.penalty.joins_outputs:
            slopes = np.sqrt(np.einsum("ik,ik->i", slopes, slopes))
        own = max(float(slopes.max(initial=0.0)), -float(slopes.min(initial=0.0)))
        needed = float(np.min(l1)) / max(*self.whole.ranks.gather(own), 1e-300)
        if needed >= self._floor:
            return False
        self._floor = needed / (PATH_MARGIN if n_alphas > 1 else MARGIN)
        return True
