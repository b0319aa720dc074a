"""How large a count may be. The manual lists these under "Limits".

Each is far above real use. A higher one would admit only slips that fill the memory or never end.
The command line imports this before NumPy.
"""

import math
import os
import resource
from numbers import Integral
from typing import Any

MOST_COLUMNS = 2**48
MOST_ALPHAS = 10**6
MOST_FOLDS = 10**6
MOST_SCORES = 10**8  # folds times alphas, over all l1_ratios
MOST_THREADS = 4096
MOST_EPOCH_ROWS = 10**15
MOST_BATCHES = 10**6
MOST_REMEMBERED_MOVES = 10**9
MOST_CROSSES = 10**5
MOST_HASH_BITS = 32
MOST_NAMES = 2**26  # of hashed columns that are listed at once, and of the cells of steps' fields


def check_limit(name: str, count: Any, most: int, what: str) -> None:
    """Refuses an integer above `most`. Whether it should be an integer is the caller's check."""
    if isinstance(count, Integral) and int(count) > most:
        raise ValueError(f"{name}: {past_limit(int(count), most, what)}")


def past_limit(count: int, most: int, what: str) -> str:
    shown = f"{count:,}" if count < 10**21 else f"about 1e{math.log10(count):.0f}"
    return f"{shown} {what} are past the limit of {most:,}"


def check_dense_path(targets: int, alphas: int, width: int) -> None:
    needed, memory = 8 * targets * alphas * int(width), _memory()
    if needed > memory:
        raise ValueError(
            f"The path's {targets * alphas:,} models of {width:,} features would take "
            f"{needed / 1e9:,.1f} GB as a dense array, past the limit of {memory / 1e9:,.1f} GB "
            "of memory here. Pass sparse_output=True."
        )


def check_encoded_size(rows: int, fields: int, crosses: int, entries: int = 0) -> None:
    """Unless `entries` are given, each field and cross has one in each row."""
    entries, memory = entries or rows * (fields + crosses), _memory()
    if (needed := entries * (12 if entries < 2**31 else 16)) > memory or crosses > MOST_CROSSES:
        limit = f"{memory / 1e9:,.1f} GB of memory here"
        raise ValueError(
            f"{fields:,} fields and {crosses:,} crosses of {rows:,} rows would make {entries:,} "
            f"entries and take {needed / 1e9:,.1f} GB, past the limit of "
            f"{limit if needed > memory else f'{MOST_CROSSES:,} crosses'}. List fewer crosses."
        )


def _memory() -> int:
    """The machine's bytes, or as many as `ulimit -v` allows."""
    machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    allowed = resource.getrlimit(resource.RLIMIT_AS)[0]
    return machine if allowed == resource.RLIM_INFINITY else min(machine, allowed)
