"""Threads that stand in for ranks, for code that only gathers and sums."""

import json
import threading
from functools import partial
from types import SimpleNamespace

import numpy as np


def thread_ranks(size):
    """One for each thread. A rank left waiting gets BrokenBarrierError."""
    barrier, slots = threading.Barrier(size, timeout=20), [None] * size

    def gather(rank, value):
        slots[rank] = json.dumps(value)
        barrier.wait()
        values = list(map(json.loads, slots))
        barrier.wait()
        return values

    def rank_of(rank):
        own = partial(gather, rank)

        def total(values):
            return np.sum(own(values.tolist()), axis=0).reshape(values.shape)

        return SimpleNamespace(rank=rank, size=size, on_this_host=size, gather=own, sum=total)

    return list(map(rank_of, range(size)))
