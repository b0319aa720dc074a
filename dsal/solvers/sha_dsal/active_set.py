"""The data that is left as screening drops blocks."""

import numpy as np

from dsal._types import Array
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.sha_dsal.epoch import touches

COMPACT_AT = 0.9  # share of blocks left: more copies the data more often, for cheaper epochs


class ActiveSet:
    """The problem on the blocks that screening has left, and the current snapshot of it."""

    def __init__(self, whole: Problem, snapshot: Snapshot) -> None:
        self.whole, self.problem, self.snapshot = whole, whole, snapshot
        self._columns = np.arange(whole.width)
        self._alive = np.ones(whole.penalty.blocks.count, bool)
        self.touches = touches(whole)  # by this rank's rows
        counts = whole.ranks.sum(np.append(self.touches, float(whole.design.shape[0])))
        self.rows, self.spreads = int(counts[-1]), counts[-1] / np.maximum(counts[:-1], 1)

    @property
    def n_active(self) -> int:
        return int(np.count_nonzero(self.problem.penalty.blocks.spread(self._alive)))

    def drop(self, blocks: Array) -> None:
        self._alive &= ~blocks
        if self._alive.any() and self._alive.mean() <= COMPACT_AT:
            self.problem = self.problem.restrict(np.flatnonzero(self._alive))
            self.snapshot = self.problem.lower(self.snapshot)
            self._columns = self._columns[self.problem.columns]
            self.spreads = self.spreads[self.problem.columns]
            self.touches = self.touches[self.problem.columns]
            self._alive = self._alive[self._alive]

    def whole_snapshot(self) -> Snapshot:
        if self.problem is self.whole:
            return self.snapshot
        return self.whole.lift(self.snapshot, self._columns)
