"""The ranks of an MPI job: collective rounds, and point-to-point messages.

Every rank gets the same bits from a round, and holds the same counts of traffic after it.
"""

import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from dsal._types import Array
from dsal.distributed.checkpoints import Checkpoint
from dsal.distributed.collectives import EITHER, JOIN, REDUCE, SHARE, SUM
from dsal.distributed.fingerprints import fingerprint
from dsal.distributed.heartbeat import chosen_patience
from dsal.distributed.link import POINT_TO_POINT, Link
from dsal.distributed.neighbours import count_neighbours
from dsal.distributed.packets import MIN_BITMAP_VALUES, TRAFFIC, Message, pack
from dsal.problem.design import distinct
from dsal.problem.ranks import Ranks

SLOT_BYTES = 64  # of each rank's text in a first round: more spares second rounds, and pads more


@contextmanager
def connect(comm: Any = None) -> Iterator["MPIRanks"]:
    """The ranks of `comm`. They leave the block together, with or without an error."""
    link = Link(comm)
    try:
        link.heartbeat.patience = chosen_patience()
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
        self.checkpoint: Checkpoint | None = None  # it lasts as long as the ranks do: one fit
        self._unread = 0  # point-to-point messages sent, less those received
        self._was_dense: dict[tuple[int, int], bool] = {}  # by a round's kind and length
        self.on_this_host = count_neighbours(link.host, self.gather)

    @property
    def rounds(self) -> int:
        return self._link.rounds.count

    def sum(self, values: Array) -> Array:
        return self._combine(SUM, values)

    def sum_at_once(self, values: Array) -> Array:
        result = np.array(values, np.float64, order="C")
        self._link.round(SUM, result.reshape(-1))
        return result

    def reduce(self, values: Array) -> Array:
        """The sum, on rank 0 alone; the others get an empty array."""
        total = self._combine(REDUCE, values)
        return np.empty(0) if self.rank else total

    def share(self, values: Array) -> Array:
        return self._combine(SHARE, np.zeros(np.shape(values)) if self.rank else values)

    def gather(self, value: Any) -> list[Any]:
        text = json.dumps(value, separators=(",", ":"), default=_plain).encode()
        return json.loads(b"[" + b",".join(self._join(text)) + b"]")

    def agree(self, chosen: Array) -> Array:
        """Rank 0's integers or flags. They travel only if another rank holds different ones."""
        if len(set(self.gather(zlib.crc32(np.ascontiguousarray(chosen).data)))) == 1:
            return chosen
        first = self._join(b"" if self.rank else chosen.tobytes())[0]
        return np.frombuffer(first, chosen.dtype).copy()

    def union(self, values: Array) -> Array:
        own = len(values), values.min(initial=0), values.max(initial=0)
        lengths, lowest, highest = zip(*self.gather(own), strict=True)
        if min(lowest) < 0 or max(highest) > 8 * sum(lengths):  # flags would take more memory
            return distinct(np.frombuffer(b"".join(self._join(values.tobytes())), np.int64)).copy()
        flags = np.zeros(max(highest) + 1, bool)
        flags[values] = True
        return self._flagged_by_any(flags)

    def require_in_step(self, result: Array) -> None:
        """Ends the job unless every rank holds the same bits."""
        if len(set(self.gather(zlib.crc32(result.data)))) > 1:
            raise self._link.rounds.out_of_step()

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
        totals = self._link.rounds.totals.tolist()
        return dict(zip(TRAFFIC, totals, strict=True)) | {"rounds": self.rounds}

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
        unread = self._join(b"%d" % self._unread, is_last=True)
        if sum(map(int, unread)) and not self._link.drain():
            raise RuntimeError("Another rank stopped answering at the end of the fit.")

    def _combine(self, kind: int, values: Array) -> Array:
        """Leaving out zeros takes a round more, so it is skipped where it last saved little."""
        result = np.array(values, np.float64, order="C")
        data, key = result.reshape(-1), (kind, result.size)
        bits, is_long = data.view(np.int64), len(data) >= MIN_BITMAP_VALUES  # -0.0 is no zero
        if not is_long or self._was_dense.get(key):
            self._link.round(kind, data)
        else:
            places = self._flagged_by_any(bits != 0, purpose=key)
            kept = data[places]
            self._link.rounds.follow(kind, kept)
            data[places] = kept
        if is_long and kind != REDUCE:  # whose result the other ranks do not know
            self._was_dense[key] = bool(2 * np.count_nonzero(bits) >= len(data))
        return result

    def _flagged_by_any(self, flags: Array, purpose: object = None) -> Array:
        bitmap = np.packbits(flags)
        self._link.round(EITHER, bitmap, purpose)
        return np.flatnonzero(np.unpackbits(bitmap).view(bool))

    def _join(self, text: bytes, is_last: bool = False) -> list[bytes]:
        """Every rank's text. Short ones arrive with their lengths, in one round."""
        slots = np.zeros(self.size, [("length", np.int64), ("text", np.uint8, SLOT_BYTES)])
        own, lengths = np.frombuffer(text, np.uint8), slots["length"]
        lengths[self.rank], slots["text"][self.rank, : len(own)] = len(own), own[:SLOT_BYTES]
        self._link.round(JOIN, slots.view(np.uint8), is_last)
        if lengths.max() <= SLOT_BYTES:
            return [slot["text"][: slot["length"]].tobytes() for slot in slots]
        ends = np.cumsum(lengths)
        joined = np.empty(ends[-1], np.uint8)
        parts = np.split(joined, ends[:-1])
        parts[self.rank][:] = own
        self._link.rounds.follow(JOIN, joined, ends)
        return [part.tobytes() for part in parts]


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{value!r} cannot be sent to other ranks: use numbers or strings.")
