"""Attributes that are worked out on first use."""

import threading
from concurrent.futures import ThreadPoolExecutor

from dsal._lazy import lazy


def test_two_instances_may_wait_for_each_other_as_ranks_do():
    barrier = threading.Barrier(2, timeout=20)

    class Rank:
        @lazy
        def place(self):
            return barrier.wait()

    ranks = Rank(), Rank()
    with ThreadPoolExecutor(2) as pool:
        places = list(pool.map(lambda rank: rank.place, ranks))
    assert sorted(places) == [0, 1] and [rank.place for rank in ranks] == places
