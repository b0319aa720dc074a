"""The cuts between a number's bins."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from thread_ranks import thread_ranks

from dsal.problem.ranks import Ranks
from dsal.tables.statistics import quantile_cuts


def sizes_of(values, bins):
    cuts = quantile_cuts(values, bins, Ranks())
    return np.bincount(np.searchsorted(cuts, values, "right"), minlength=len(cuts) + 1).tolist()


def drawn(seed):
    """Values with few or many ties, and a number of bins."""
    rng = np.random.default_rng(seed)
    pool = rng.normal(size=rng.choice([1, 3, 8, 30, 1000]))
    chances = rng.dirichlet(np.full(len(pool), rng.choice([0.02, 0.3, 5])))
    return rng.choice(pool, rng.integers(1, 400), p=chances), int(rng.integers(2, 25))


def test_there_are_as_many_bins_as_asked_for_or_as_values():
    for values, bins in map(drawn, range(600)):
        sizes = sizes_of(values, bins)
        assert len(sizes) == min(bins, len(set(values))) and min(sizes) > 0


def test_quantiles_that_give_enough_bins_are_the_cuts():
    count = 0
    for values, bins in map(drawn, range(600)):
        ordered = sorted(values)
        starts = [ordered[k * len(ordered) // bins] for k in range(bins)]
        after = {min(values[values > x], default=x) for x in starts if starts.count(x) > 1}
        if len(edges := sorted({*starts, *after})) == bins:
            assert sizes_of(values, bins) == np.histogram(values, [*edges, np.inf])[0].tolist()
            count += 1
    assert count > 50


@pytest.mark.parametrize(
    ("counts", "bins", "sizes"),
    [
        ([4600] + [1] * 390, 16, [4600] + [26] * 15),
        ([1] * 390 + [4600], 16, [26] * 15 + [4600]),
        ([1] * 100 + [4600] + [1] * 200, 16, [20] * 5 + [4600] + [20] * 10),
        ([4600] + [1] * 30 + [200] + [1] * 30, 8, [4600, 10, 10, 10, 200, 10, 10, 10]),
        ([90, 1, 9], 3, [90, 1, 9]),
        ([1, 1, 98], 16, [1, 1, 98]),
        ([7], 4, [7]),
    ],
)
def test_a_common_value_gets_a_bin_and_the_others_share_the_rest(counts, bins, sizes):
    assert sizes_of(np.repeat(np.arange(len(counts)) - 50.0, counts), bins) == sizes


def test_missing_values_alone_have_no_cuts():
    assert quantile_cuts(np.full(3, np.nan), 4, Ranks()).tolist() == []


@pytest.mark.parametrize("seed", range(20))
def test_ranks_find_the_cuts_of_one_process(seed):
    values, bins = drawn(seed)
    values = np.append(np.sort(values) if seed % 2 else values, np.nan)
    parts = np.split(values, np.sort(np.random.default_rng(seed).integers(0, len(values), 2)))

    def cuts_on(ranks, part):
        ranks.sum = lambda own: np.sum(ranks.gather(own.tolist()), axis=0)
        return quantile_cuts(part, bins, ranks).tolist()

    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(cuts_on, thread_ranks(3), parts))
    assert found == [quantile_cuts(values, bins, Ranks()).tolist()] * 3


def test_one_process_does_not_bisect():
    ranks, sums = Ranks(), []
    ranks.sum = lambda values: sums.append(values) or values
    assert quantile_cuts(np.arange(100.0), 4, ranks).tolist() == [25, 50, 75]
    assert len(sums) < 8
