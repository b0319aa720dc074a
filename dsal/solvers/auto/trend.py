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
        self._is_used = True

    def begin(self, penalty: Penalty) -> None:
        self._alpha, self._is_used = penalty.l1 + penalty.l2, False

    def end(self, snapshot: Snapshot) -> None:
        places = np.flatnonzero(snapshot.coef != 0)
        self._ends.append((self._alpha, places, snapshot.coef.ravel()[places]))

    def guess(self, part: Problem, snapshot: Snapshot) -> Array | None:
        """A point of the working set, once for each alpha, if the path goes on from the last."""
        is_first, self._is_used = not self._is_used, True
        if not is_first or len(self._ends) < 2:
            return None
        (earlier, places, values), (last, _, latest) = self._ends
        is_falling = np.all((self._alpha < last) & (last < earlier))
        if not (is_falling and np.array_equal(latest, snapshot.coef[snapshot.coef != 0])):
            return None
        columns, outputs = np.divmod(places, count := np.size(snapshot.intercept))
        before = np.zeros((part.width + 1, count))
        if part.columns is not None:
            found = np.searchsorted(part.columns, columns).clip(max=part.width - 1)
            columns = np.where(part.columns[found] == columns, found, part.width)
        before[columns, outputs] = values
        reach = np.minimum((last - self._alpha) / (earlier - last), 1.0)
        step = reach * (snapshot.coef - before[:-1].reshape(snapshot.coef.shape))
        return stacked(extrapolated(part.penalty, snapshot.coef, step), snapshot.intercept)


def extrapolated(penalty: Penalty, coef: Array, step: Array) -> Array:
    """coef + step, but no block leaves zero or crosses it."""
    ahead = np.maximum(coef + step, 0) if penalty.positive else coef + step
    products = ahead * coef
    products = products.sum(axis=1, keepdims=True) if penalty.joins_outputs else products
    ahead = ahead * (ahead * coef > 0) if penalty.within else ahead
    return ahead * penalty.blocks.spread(penalty.blocks.sum(products) > 0)
