"""Threads that stand in for ranks, for code that only gathers."""

import json
import threading
from functools import partial
from types import SimpleNamespace


def thread_ranks(size):
    """One for each thread. A rank left waiting gets BrokenBarrierError."""
    barrier, slots = threading.Barrier(size, timeout=20), [None] * size

    def gather(rank, value):
        slots[rank] = json.dumps(value)
        barrier.wait()
        values = list(map(json.loads, slots))
        barrier.wait()
        return values

    return [
        SimpleNamespace(rank=rank, size=size, on_this_host=size, gather=partial(gather, rank))
        for rank in range(size)
    ]
