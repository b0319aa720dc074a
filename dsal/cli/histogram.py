"""The distribution of any number of values, in bounded memory."""

import numpy as np

from dsal._types import Array
from dsal.tables.statistics import ordered_bits

MOST_BINS = 1 << 17  # more make the scores of a large file more exact, and take memory and time


class Histogram:
    """Sums of several weights for each distinct value. Once those are too many, values that differ
    only in their last bits share a bin."""

    def __init__(self, weights: int) -> None:
        self.sums = np.empty((weights, 0))  # by bin, from the least value up
        self._keys, self._dropped_bits = np.empty(0, np.int64), 0

    def add(self, values: Array, weights: list[Array]) -> None:
        keys = np.append(self._keys, ordered_bits(values + 0.0) >> self._dropped_bits)
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        while np.count_nonzero(is_first := np.append(True, keys[1:] != keys[:-1])) > MOST_BINS:
            keys, self._dropped_bits = keys >> 1, self._dropped_bits + 1
        starts = np.flatnonzero(is_first)
        self._keys = keys[starts]
        self.sums = np.add.reduceat(np.hstack([self.sums, weights])[:, order], starts, axis=1)
