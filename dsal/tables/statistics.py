"""Statistics of a column's numbers, over all ranks. NaN is left out."""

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
    """The values at which the later bins start. One that fills several bins gets one to itself."""
    ordered = np.sort(_ordered(numbers[~np.isnan(numbers)] + 0.0))

    def rows_up_to(values: Array) -> Array:
        return ranks.sum(np.searchsorted(ordered, values, "right").astype(np.float64))

    def at(places: Array) -> Array:
        """The values at these places in the order of all rows, found bit by bit."""
        low, high = (np.full(len(places), end) for end in _ordered(np.array([-np.inf, np.inf])))
        while np.any(low < high):
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            is_enough = rows_up_to(middle) > places
            high = np.where(is_enough, middle, high)
            low = np.minimum(np.where(is_enough, low, middle + 1), high)
        return low

    count = int(ranks.sum(np.array([float(len(ordered))]))[0])
    bins = min(bins, count)
    starts = at(np.arange(bins) * count // bins)
    ends = rows_up_to(np.unique(starts[1:][starts[1:] == starts[:-1]]))
    cuts = np.union1d(starts, at(ends[ends < count]))[1:]
    pairs = zip(_floats(at(rows_up_to(cuts - 1) - 1)), _floats(cuts), strict=True)
    return np.array([_rounded_down(cut, below) for below, cut in pairs], np.float64)


def _rounded_down(cut: float, below: float) -> float:
    """With fewer decimals, for a readable name, but still above the value `below` it."""
    shorter = (float(Context(n, ROUND_FLOOR).create_decimal(repr(cut))) for n in range(DIGITS, 18))
    return cut if cut.is_integer() else next(x for x in shorter if x > below)


def _floats(ordered: Array) -> list[float]:
    return _ordered(ordered.view(np.float64)).view(np.float64).tolist()


def _ordered(numbers: Array) -> Array:
    """Integers in the order of these floats. The same change turns their bits back."""
    bits = numbers.view(np.int64)
    return np.where(bits < 0, bits ^ (2**63 - 1), bits)
