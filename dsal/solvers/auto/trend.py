"""A first guess at the next alpha, on the line through the last two solutions.

A lasso's path is exactly linear in alpha for as long as its support stays the same.
"""

from collections import deque

import numpy as np

from dsal._types import Array, PerOutput
from dsal.problem.outputs import stacked
from dsal.problem.penalty import Penalty
from dsal.problem.problem import Problem, Snapshot


class Trend:
    def __init__(self) -> None:
        self._ends: deque[tuple[PerOutput, Array, Array]] = deque(maxlen=2)  # alpha, where, what

    def note(self, penalty: Penalty, snapshot: Snapshot) -> None:
        places = np.flatnonzero(snapshot.coef != 0)
        self._ends.append((penalty.l1 + penalty.l2, places, snapshot.coef.ravel()[places]))

    def guess(self, whole: Problem, part: Problem, snapshot: Snapshot) -> Array | None:
        """A point of the working set near its `snapshot`, if the path goes on from the last."""
        if len(self._ends) < 2:
            return None
        (earlier, *first), (last, *second) = self._ends
        alpha = whole.penalty.l1 + whole.penalty.l2
        if not np.all((alpha < last) & (last < earlier)):
            return None
        ends = np.zeros((2, whole.width, *whole.outputs))
        for end, (places, values) in zip(ends, (first, second), strict=True):
            end.ravel()[places] = values
        before, coef = ends if part is whole else ends[:, part.columns]
        if not np.array_equal(coef, snapshot.coef):
            return None
        step = np.minimum((last - alpha) / (earlier - last), 1.0) * (coef - before)
        return stacked(extrapolated(part.penalty, coef, step), snapshot.intercept)


def extrapolated(penalty: Penalty, coef: Array, step: Array) -> Array:
    """coef + step, within the bounds, and no block leaves zero or crosses it."""
    ahead = penalty.bounds.clip(coef + step)
    products = ahead * coef
    products = products.sum(axis=1, keepdims=True) if penalty.joins_outputs else products
    ahead = ahead * (ahead * coef > 0) if penalty.within else ahead
    return ahead * penalty.blocks.spread(penalty.blocks.sum(products) > 0)
