"""Statistics of a column's numbers, over all ranks. NaN is left out."""

import heapq
from decimal import ROUND_FLOOR, Context

import numpy as np

from dsal._types import Array
from dsal.problem.ranks import Ranks

DIGITS = 4  # that a cut keeps: fewer read better, and move it further from its quantile


def mean_and_deviation(numbers: Array, ranks: Ranks) -> tuple[float, float]:
    """Taken about the middle of the range and in its units, so that nothing overflows."""
    numbers = numbers[~np.isnan(numbers)]
    ends = np.array(ranks.gather([numbers.min(initial=np.inf), numbers.max(initial=-np.inf)]))
    least, most = ends[:, 0].min(), ends[:, 1].max()
    if least == most:
        return float(least), 0.0
    middle, unit = least / 2 + most / 2, max(most / 2 - least / 2, 5e-324)
    numbers -= middle
    numbers /= unit
    count, total = ranks.sum(np.array([len(numbers), numbers.sum()]))
    numbers -= total / count
    square = ranks.sum(np.array([np.square(numbers, out=numbers).sum()]))[0]
    return float(middle + unit * (total / count)), float(unit * np.sqrt(square / count))


def quantile_cuts(numbers: Array, bins: int, ranks: Ranks) -> Array:
    """The values at which the later bins start. There are `bins` bins, or one for each value."""
    order = _Order(numbers, ranks)
    if not (bins := min(bins, order.count)):
        return np.empty(0)
    starts, ends = order.ties(np.arange(bins) * order.count // bins)
    edges = np.unique(np.r_[starts, ends[1:][starts[1:] == starts[:-1]], order.count])
    if len(edges) <= bins:  # ties have swallowed some quantiles
        edges = _edges_around_ties(order, bins)
    below, cuts = np.split(order.at(np.r_[edges[1:-1] - 1, edges[1:-1]]), 2)
    return np.array(list(map(_rounded_down, _floats(cuts), _floats(below))), np.float64)


class _Order:
    """The rows of all ranks, sorted. Its answers do not depend on which rank has which."""

    def __init__(self, numbers: Array, ranks: Ranks) -> None:
        self._own, self._ranks = np.sort(ordered_bits(numbers[~np.isnan(numbers)] + 0.0)), ranks
        self.count = int(ranks.sum(np.array([float(len(self._own))]))[0])

    def at(self, places: Array) -> Array:
        """The values at these places. Several ranks find them bit by bit."""
        if self._ranks.size == 1:
            return self._own[places]
        low, high = (np.full(len(places), end) for end in ordered_bits(np.array([-np.inf, np.inf])))
        while np.any(low < high):
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            is_enough = self._rows_up_to(middle) > places
            high = np.where(is_enough, middle, high)
            low = np.minimum(np.where(is_enough, low, middle + 1), high)
        return low

    def ties(self, places: Array) -> tuple[Array, Array]:
        """Where the rows that equal the one at each place start, and where they end."""
        values = self.at(places)
        return self._rows_up_to(values - 1), self._rows_up_to(values)

    def _rows_up_to(self, values: Array) -> Array:
        own = np.searchsorted(self._own, values, "right")
        return self._ranks.sum(own.astype(np.float64)).astype(np.int64)


def _edges_around_ties(order: _Order, bins: int) -> Array:
    """The places that part the bins, from 0 to the count of rows. Each round adds at least one."""
    edges = np.array([0, order.count])
    while missing := bins + 1 - len(edges):
        is_mixed = order.ties(edges[:-1])[1] < edges[1:]
        if not is_mixed.any():
            break
        lows, highs = edges[:-1][is_mixed], edges[1:][is_mixed]
        new = _around_common_values(order, lows, highs, missing)
        if not len(new):
            new = _at_even_shares(order, lows, highs, missing)
        new = new[~np.isin(new, edges)]
        firsts = np.sort(np.unique(new, return_index=True)[1])
        edges = np.union1d(edges, new[firsts[:missing]])
    return edges


def _around_common_values(order: _Order, lows: Array, highs: Array, missing: int) -> Array:
    """Both edges of each value in these bins that would fill one by itself, the commonest first."""
    share = -(-(highs - lows).sum() // (len(lows) + missing))
    places = [np.arange(low, high, share) for low, high in zip(lows, highs, strict=True)]
    starts, ends = order.ties(np.concatenate(places))
    by_size = np.argsort(starts - ends, kind="stable")[: np.count_nonzero(ends - starts >= share)]
    return np.column_stack([starts, ends])[by_size].ravel()


def _at_even_shares(order: _Order, lows: Array, highs: Array, missing: int) -> Array:
    """Deals the missing edges to these bins, each to the one whose parts are then the fullest."""
    rows, parts = (highs - lows).tolist(), [1] * len(lows)
    fullest = sorted((-float(count), at) for at, count in enumerate(rows))
    for _ in range(missing):
        parts[at := fullest[0][1]] += 1
        heapq.heapreplace(fullest, (-rows[at] / parts[at], at))
    shares = [np.arange(1, n) * count // n for count, n in zip(rows, parts, strict=True)]
    low, high = (np.repeat(ends, np.array(parts) - 1) for ends in (lows, highs))
    starts, ends = order.ties(places := low + np.concatenate(shares))
    is_start_nearer = (places - starts <= ends - places) & (starts > low)
    return np.where(is_start_nearer | (ends == high), starts, ends)


def _rounded_down(cut: float, below: float) -> float:
    """With fewer decimals, for a readable name, but still above the value `below` it."""
    shorter = (float(Context(n, ROUND_FLOOR).create_decimal(repr(cut))) for n in range(DIGITS, 18))
    return cut if cut.is_integer() else next(x for x in shorter if x > below)


def _floats(ordered: Array) -> list[float]:
    return ordered_bits(ordered.view(np.float64)).view(np.float64).tolist()


def ordered_bits(numbers: Array) -> Array:
    """Integers in the order of these floats. The same change turns their bits back."""
    bits = numbers.view(np.int64)
    return np.where(bits < 0, bits ^ (2**63 - 1), bits)
