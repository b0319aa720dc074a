"""Feeds a rank's share of the files to its rows, and finds the line of a fault on any rank."""

import time
from collections.abc import Callable, Generator
from contextlib import closing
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
    reading = _Reading(rows, paths, ranks)
    with closing(reading.blocks):
        while True:
            states = together(ranks, reading.read_until_sync)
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
            reading.consume = rows.count_lines  # only the fault's line number is still wanted


class _Reading:
    def __init__(self, rows: Rows, paths: list[str], ranks: Ranks) -> None:
        self.blocks = self._blocks(paths, ranks)
        self.consume: Callable[[memoryview], None] = rows.append
        self._rows = rows
        self._file = 0
        self._fault: str | None = None

    def read_until_sync(self) -> dict[str, Any]:
        deadline, done = time.monotonic() + _SYNC_SECONDS, True
        try:
            for block in self.blocks:
                self.consume(block)
                if time.monotonic() >= deadline:
                    done = False
                    break
        except Unreadable as error:
            self._fault = str(error)
            self.blocks.close()
        return {"done": done, "file": self._file, "lines": self._rows.lines, "fault": self._fault}

    def _blocks(self, paths: list[str], ranks: Ranks) -> Generator[memoryview, None, None]:
        block_bytes = min(self._rows.threads * _BLOCK_BYTES_PER_THREAD, _MAX_BLOCK_BYTES)
        for share in shares_of(ranks.rank, ranks.size, len(paths)):
            self._file, self._rows.lines = share.file, 0
            yield from line_blocks(paths[share.file], block_bytes, share.part, share.parts)
