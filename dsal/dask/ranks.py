"""Rounds among workers, by recursive doubling: a rank swaps what it has with log2(ranks) others.

Both ranks of a pair add the same two vectors, so all end with the same bits.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from distributed.protocol import to_serialize

from dsal._types import Array
from dsal.dask.link import Link
from dsal.distributed.joined import JoinedRanks
from dsal.distributed.packets import TRAFFIC
from dsal.distributed.rounds import EITHER, JOIN, MAX_SCALARS, OF_FLOATS, REDUCE, SHARE, SUM

INLINE_BYTES = 2**16  # longer parts travel as frames, which spare copies but take time to describe

Parts = dict[int, Any]  # buffers, each under the lowest rank that went into it


def neighbours(rank: int, size: int) -> list[int]:
    """Those that a rank swaps with, in turn, and then the one that it stands in for, if any.

    Swaps need a power of two, so each rank beyond that has only its stand-in.
    """
    swapping = _power_of_two(size)
    if rank >= swapping:
        return [rank - swapping]
    partners = [rank ^ 1 << bit for bit in range(swapping.bit_length() - 1)]
    return partners + [rank + swapping] * (rank + swapping < size)


class DaskRanks(JoinedRanks):
    def __init__(self, link: Link) -> None:
        super().__init__()
        self._link, self.rank, self.size = link, link.rank, link.size
        self._totals, self._rounds = np.zeros(len(TRAFFIC), np.int64), 0

    def round(self, kind: int, data: Array, purpose: object = None) -> None:
        # A copy, since a buffer may still be on its way when `data` changes.
        own = {} if kind == SHARE and self.rank else {self.rank: data.copy().view(np.uint8).data}
        merge = partial(_merged, np.bitwise_or if kind == EITHER else np.add, data.dtype)
        for part in self._spread(kind, own, merge, (len(data), purpose)).values():
            data[:] = np.frombuffer(part, data.dtype)
        self._count(kind, data.nbytes)

    def traffic(self) -> dict[str, int]:
        return dict(zip(TRAFFIC, self._totals.tolist(), strict=True)) | {"rounds": self._rounds}

    def _join(self, text: bytes) -> list[bytes]:
        parts = self._spread(JOIN, {self.rank: text}, dict.__or__)
        texts = [bytes(parts[rank]) for rank in range(self.size)]
        self._count(JOIN, sum(map(len, texts)))
        return texts

    def _out_of_step(self) -> Exception:
        return RuntimeError(
            f"Two workers fell out of step after round {self._rounds}. All need the same versions "
            "of dsal, NumPy and SciPy."
        )

    def _spread(
        self, kind: int, parts: Parts, merge: Callable[[Parts, Parts], Parts], about: object = None
    ) -> Parts:
        """All ranks' parts, merged. Those of a REDUCE go only towards rank 0."""
        call, swapping = f"{kind, about}", _power_of_two(self.size)

        def send(rank: int) -> None:
            nonlocal parts
            given = {} if kind == REDUCE and rank > self.rank else parts
            self._link.send(rank, [call, [[key, _wrapped(part)] for key, part in given.items()]])
            if kind == REDUCE and given:
                parts = {}

        def receive(rank: int) -> Parts:
            theirs, pairs = self._link.receive(rank)
            if theirs != call:
                raise self._out_of_step()
            self._link.flush()
            return dict(pairs)

        others = neighbours(self.rank, self.size)
        if self.rank >= swapping:
            send(others[0])
            return receive(others[0])
        beyond = [rank for rank in others if rank >= swapping]
        for rank in beyond:
            parts = merge(parts, receive(rank))
        for rank in others[: len(others) - len(beyond)]:
            send(rank)
            parts = merge(parts, receive(rank))
        for rank in beyond:
            send(rank)
        self._link.flush()
        return parts

    def _count(self, kind: int, size: int) -> None:
        """As under MPI, a round of `size` bytes counts as the least traffic that it needs."""
        others = self.size - 1
        trips = others * (1 if kind in (REDUCE, SHARE) else 2)
        values = size // 8 * (kind in OF_FLOATS)
        uploads = others * (kind in (SUM, REDUCE) and values > MAX_SCALARS)
        self._totals += trips, size * (others if kind == JOIN else trips), trips * values, uploads
        self._rounds += others > 0


def _merged(operation: np.ufunc, dtype: Any, ours: Parts, theirs: Parts) -> Parts:
    if len(both := ours | theirs) < 2:
        return both
    lower, upper = (np.frombuffer(both[rank], dtype) for rank in sorted(both))
    with np.errstate(all="ignore"):  # the solver meets an overflow in the result, as under MPI
        return {min(both): operation(lower, upper).view(np.uint8).data}


def _wrapped(part: Any) -> Any:
    return bytes(part) if len(part) <= INLINE_BYTES else to_serialize(part)


def _power_of_two(most: int) -> int:
    return 1 << most.bit_length() - 1
