"""Feeds a rank's share of the files to its rows, and finds the line of a fault on any rank."""

import time
from collections.abc import Generator
from contextlib import closing
from itertools import repeat
from typing import Any

from dsal.io._ranks import shares_of, together
from dsal.io._rows import Rows
from dsal.io._text import Unreadable, line_blocks
from dsal.problem.ranks import Ranks

_BLOCK_BYTES_PER_THREAD = 2 << 20  # more keeps threads busy for longer, and takes more memory
_MAX_BLOCK_BYTES = 32 << 20  # the same trade, with many threads
_SYNC_SECONDS = 1.0  # longer makes ranks wait less for each other, but report a fault later


def read_shares(rows: Rows, paths: list[str], ranks: Ranks) -> None:
    """Ranks exchange their states at intervals, so that none reads on for long after a fault."""
    with closing(_read(rows, paths, ranks)) as reading:
        while True:
            states = together(ranks, lambda: next(reading))
            faulty = next((rank for rank, state in enumerate(states) if state["fault"]), None)
            if faulty is None:
                if all(state["done"] for state in states):
                    return
                continue
            file, fault = states[faulty]["file"], states[faulty]["fault"]
            before = [state for state in states[: faulty + 1] if state["file"] == file]
            if all(state["done"] for state in before):
                line = 1 + sum(state["lines"] for state in before)
                raise ValueError(f"{paths[file]}, line {line}: {fault}")
            rows.are_wanted = False  # only the fault's line number is still wanted


def _read(rows: Rows, paths: list[str], ranks: Ranks) -> Generator[dict[str, Any], None, None]:
    """Gives this rank's state whenever an exchange is due, and at its end as often as asked."""
    block_bytes = min(rows.threads * _BLOCK_BYTES_PER_THREAD, _MAX_BLOCK_BYTES)
    file, fault, deadline = 0, None, time.monotonic() + _SYNC_SECONDS
    try:
        for file, part, parts in shares_of(ranks.rank, ranks.size, len(paths)):
            rows.lines = 0
            for block in line_blocks(paths[file], block_bytes, part, parts):
                (rows.append if rows.are_wanted else rows.count_lines)(block)
                if time.monotonic() >= deadline:
                    yield {"done": False, "file": file, "lines": rows.lines, "fault": None}
                    deadline = time.monotonic() + _SYNC_SECONDS
    except Unreadable as error:
        fault = str(error)
    yield from repeat({"done": True, "file": file, "lines": rows.lines, "fault": fault})
