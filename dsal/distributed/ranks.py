"""The ranks of an MPI job: collective rounds, and point-to-point messages.

A round goes up a binomial tree to rank 0 and down again. So every rank gets the same bits, every
message is counted as it is sent, the totals travel with it, and ranks that fall out of step are
detected by their parent in the tree.
"""

import json
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from dsal._types import Array
from dsal.distributed.checkpoints import Checkpoint
from dsal.distributed.fingerprints import fingerprint
from dsal.distributed.link import POINT_TO_POINT, ROUND, Link
from dsal.distributed.neighbours import count_neighbours
from dsal.distributed.packets import TRAFFIC, Message, cost, pack
from dsal.problem.design import distinct
from dsal.problem.ranks import Ranks

SUM, REDUCE, SHARE, GATHER, AGREE, CLOSE = range(6)
MAX_SCALARS = 3  # values: only the traffic counts use it, where a longer sum is an upload
TOTALS_BYTES = 8 * len(TRAFFIC)
NOTHING = np.empty(0)


@contextmanager
def connect(comm: Any = None) -> Iterator["MPIRanks"]:
    """The ranks of `comm`. They leave the block together, with or without an error."""
    link = Link(comm)
    try:
        ranks = MPIRanks(link)
        yield ranks
        ranks._close()
    except BaseException as error:
        link.fail(error)
        raise
    link.close()


class MPIRanks(Ranks):
    def __init__(self, link: Link) -> None:
        self._link, self.rank, self.size = link, link.rank, link.size
        self.rounds = 0
        self.checkpoint: Checkpoint | None = None  # it lasts as long as the ranks do: one fit
        self._totals = np.zeros(len(TRAFFIC), np.int64)
        self._unread = 0  # point-to-point messages sent, less those received
        span = self.rank & -self.rank or self.size
        self._parent = self.rank - span
        below = (self.rank + 2**level for level in range((span - 1).bit_length()))
        self._children = [child for child in below if child < self.size]
        self.on_this_host = count_neighbours(link.host, self.gather)

    def sum(self, values: Array) -> Array:
        return self._round(SUM, values)[0].reshape(np.shape(values))

    def reduce(self, values: Array) -> Array:
        """The sum, on rank 0 alone; the others get an empty array."""
        kept: list[Array] = [NOTHING]

        def keep(total: Array, _: bytes) -> tuple[Array, bytes]:
            kept[0] = total.reshape(np.shape(values))
            return NOTHING, b""

        self._round(REDUCE, values, answer=keep)
        return kept[0]

    def share(self, values: Array) -> Array:
        return self._round(SHARE, answer=lambda *_: (values, b""))[0].reshape(np.shape(values))

    def gather(self, value: Any) -> list[Any]:
        text = json.dumps(value, separators=(",", ":"), default=_plain).encode() + b","
        return json.loads(b"[" + self._round(GATHER, text=text)[1][:-1] + b"]")

    def agree(self, chosen: Array) -> Array:
        """Rank 0's integers or flags. They travel only if another rank holds different ones."""
        own = zlib.crc32(np.ascontiguousarray(chosen).data).to_bytes(4, "little")

        def answer(_: Array, sums: bytes) -> tuple[Array, bytes]:
            return NOTHING, b"" if sums == own * self.size else b"!" + chosen.tobytes()

        text = self._round(AGREE, text=own, answer=answer)[1]
        return np.frombuffer(text[1:], chosen.dtype).copy() if text else chosen

    def union(self, values: Array) -> Array:
        def answer(_: Array, joined: bytes) -> tuple[Array, bytes]:
            return NOTHING, distinct(np.frombuffer(joined, np.int64)).tobytes()

        text = self._round(GATHER, text=values.tobytes(), answer=answer)[1]
        return np.frombuffer(text, np.int64).copy()

    def require_in_step(self, result: Array) -> None:
        """Ends the job unless every rank holds the same bits."""
        sums = self.gather(zlib.crc32(result.data))
        if others := [rank for rank, checksum in enumerate(sums) if checksum != sums[0]]:
            raise self._out_of_step(0 if self.rank in others else others[0])

    def require_same(self, settings: dict[str, Any]) -> None:
        own = {name: fingerprint(value) for name, value in settings.items()}
        if len(set(self.gather(zlib.crc32(json.dumps(own, sort_keys=True).encode())))) == 1:
            return
        views = self.gather(own)
        for name in dict.fromkeys(name for view in views for name in view):
            for rank, view in enumerate(views):
                if view.get(name) != views[0].get(name):
                    raise ValueError(
                        f"Every rank must be given the same {name}, but rank 0 has "
                        f"{views[0].get(name)} and rank {rank} has {view.get(name)}."
                    )

    def traffic(self) -> dict[str, int]:
        """Totals over all ranks up to the end of the latest round, and the same on each."""
        return dict(zip(TRAFFIC, self._totals.tolist(), strict=True))

    def send(
        self,
        rank: int,
        tag: int,
        values: Array | None = None,
        integers: Array | None = None,
        upload: bool = False,
    ) -> None:
        """Posts a copy of the arrays and returns at once. `integers` count only as bytes."""
        self._link.send(rank, POINT_TO_POINT, pack(tag, values, integers), upload)
        self._unread += 1

    def flush(self) -> None:
        """Waits until this rank's messages have left. Long ones move only while it waits."""
        self._link.flush()

    def receive(self, rank: int | None = None) -> Message:
        """The next message from this rank, or from whichever is first."""
        message = self._link.receive(rank, POINT_TO_POINT)
        assert message is not None
        self._unread -= 1
        return message

    def poll(self, rank: int | None = None) -> Message | None:
        """The next message, if one has come."""
        message = self._link.receive(rank, POINT_TO_POINT, wait=False)
        self._unread -= message is not None
        return message

    def _close(self) -> None:
        unread = self._round(CLOSE, text=self._unread.to_bytes(8, "little", signed=True))[1]
        if np.frombuffer(unread, "<i8").sum() and not self._link.drain():
            raise RuntimeError("Another rank stopped answering at the end of the fit.")

    def _round(
        self,
        kind: int,
        values: Array = NOTHING,
        text: bytes = b"",
        answer: Callable[[Array, bytes], tuple[Array, bytes]] | None = None,
    ) -> tuple[Array, bytes]:
        """Sums `values` and joins `text` towards rank 0, which sends all ranks its `answer`."""
        link, values = self._link, np.ravel(values)
        self.rounds += 1
        for child in self._children:
            more, counts, more_text = self._receive(child, kind)
            if len(more) != len(values):
                raise self._out_of_step(child)
            more += values
            values, text = more, text + more_text
            link.sent += counts
        if self.rank:
            upload = len(values) > MAX_SCALARS
            packet = _with_room_for_totals(kind, values, text)
            _totals_in(packet)[:] = link.sent + cost(packet, upload)
            link.send(self._parent, ROUND, packet, upload)
            values, self._totals, text = self._receive(self._parent, kind)
        elif answer:
            values, text = answer(values, text)
        if self._children:
            packet = _with_room_for_totals(kind, values, text)
            if self.rank == 0:  # it counts for the ranks that will pass the answer on
                self._totals += link.sent + (self.size - 1) * cost(packet, False)
            _totals_in(packet)[:] = self._totals
            for child in reversed(self._children):
                link.send(child, ROUND, packet, False)
            link.flush()
        link.sent[:] = 0
        return values, text

    def _receive(self, rank: int, kind: int) -> tuple[Array, Array, bytes]:
        message = self._link.receive(rank, ROUND)
        if message is None or message.tag != kind:
            raise self._out_of_step(rank)
        tail = message.integers
        return message.values, _totals_in(tail).copy(), tail[:-TOTALS_BYTES].tobytes()

    def _out_of_step(self, rank: int) -> RuntimeError:
        return RuntimeError(
            f"Ranks {self.rank} and {rank} fell out of step in round {self.rounds}. Every rank "
            "must make the same calls, with the same versions of dsal, NumPy and SciPy."
        )


def _with_room_for_totals(kind: int, values: Array, text: bytes) -> Array:
    return pack(kind, values, np.frombuffer(text + bytes(TOTALS_BYTES), np.uint8))


def _totals_in(packet: Array) -> Array:
    return packet[-TOTALS_BYTES:].view(np.int64)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{value!r} cannot be sent to other ranks: use numbers or strings.")
