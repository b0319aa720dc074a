"""The ranks of an MPI job: what they combine in rounds, over their link.

Every rank gets the same bits from a round, and holds the same counts of traffic after it.
"""

import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from dsal._cores import usable_cores
from dsal._types import Array
from dsal.distributed.checkpoints import Checkpoint
from dsal.distributed.fingerprints import fingerprint
from dsal.distributed.heartbeat import chosen_patience
from dsal.distributed.link import Link
from dsal.distributed.packets import MIN_BITMAP_VALUES, TRAFFIC
from dsal.distributed.rounds import EITHER, JOIN, REDUCE, SHARE, SUM
from dsal.problem.design import distinct
from dsal.problem.ranks import Ranks

SLOT_BYTES = 64  # of each rank's text in a first round: more spares second rounds, and pads more
LOCAL_SIZES = "MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE"


@contextmanager
def connect(comm: Any = None) -> Iterator["MPIRanks"]:
    """The ranks of `comm`. They leave the block together, with or without an error."""
    ranks = MPIRanks(comm)
    try:
        ranks.heartbeat.patience = chosen_patience()
        ranks.on_this_host = ranks._count_neighbours()
        yield ranks
        ranks._settle()
    except BaseException as error:
        ranks.fail(error)
        raise
    ranks.close()


class MPIRanks(Link, Ranks):
    def __init__(self, comm: Any) -> None:
        super().__init__(comm)
        self.checkpoint: Checkpoint | None = None  # it lasts as long as the ranks do: one fit
        self._was_dense: dict[tuple[int, int], bool] = {}  # by a round's kind and length

    def sum(self, values: Array) -> Array:
        return self._combine(SUM, values)

    def sum_at_once(self, values: Array) -> Array:
        result = np.array(values, np.float64, order="C")
        self.round(SUM, result.reshape(-1))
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
            raise self.rounds.out_of_step()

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
        totals = self.rounds.totals.tolist()
        return dict(zip(TRAFFIC, totals, strict=True)) | {"rounds": self.rounds.count}

    def _count_neighbours(self) -> int:
        """The ranks that share this one's cores, itself included. Their threads divide them."""
        on_host = os.cpu_count() or 1
        cores = usable_cores()
        own = sum(1 << core for core in cores)
        places = self.gather([self.host, f"{own:x}"])
        known = sum(name == self.host and int(mask, 16) & own != 0 for name, mask in places)
        # Only the launcher knows of the ranks outside a sub-communicator.
        launched = (os.environ.get(name, "") for name in LOCAL_SIZES)
        return max([known, *(int(n) * len(cores) // on_host for n in launched if n.isdecimal())])

    def _settle(self) -> None:
        """Takes in the messages that no rank has read."""
        unread = self._join(b"%d" % self._unread, is_last=True)
        if sum(map(int, unread)) and not self.drain():
            raise RuntimeError("Another rank stopped answering at the end of the fit.")

    def _combine(self, kind: int, values: Array) -> Array:
        """Leaving out zeros takes a round more, so it is skipped where it last saved little."""
        result = np.array(values, np.float64, order="C")
        data, key = result.reshape(-1), (kind, result.size)
        bits, is_long = data.view(np.int64), len(data) >= MIN_BITMAP_VALUES  # -0.0 is no zero
        if not is_long or self._was_dense.get(key):
            self.round(kind, data)
        else:
            places = self._flagged_by_any(bits != 0, purpose=key)
            kept = data[places]
            self.rounds.follow(kind, kept)
            data[places] = kept
        if is_long and kind != REDUCE:  # whose result the other ranks do not know
            self._was_dense[key] = bool(2 * np.count_nonzero(bits) >= len(data))
        return result

    def _flagged_by_any(self, flags: Array, purpose: object = None) -> Array:
        bitmap = np.packbits(flags)
        self.round(EITHER, bitmap, purpose)
        return np.flatnonzero(np.unpackbits(bitmap).view(bool))

    def _join(self, text: bytes, is_last: bool = False) -> list[bytes]:
        """Every rank's text. Short ones arrive with their lengths, in one round."""
        slots = np.zeros(self.size, [("length", np.int64), ("text", np.uint8, SLOT_BYTES)])
        own, lengths = np.frombuffer(text, np.uint8), slots["length"]
        lengths[self.rank], slots["text"][self.rank, : len(own)] = len(own), own[:SLOT_BYTES]
        self.round(JOIN, slots.view(np.uint8), is_last)
        if lengths.max() <= SLOT_BYTES:
            return [slot["text"][: slot["length"]].tobytes() for slot in slots]
        ends = np.cumsum(lengths)
        joined = np.empty(ends[-1], np.uint8)
        parts = np.split(joined, ends[:-1])
        parts[self.rank][:] = own
        self.rounds.follow(JOIN, joined, ends)
        return [part.tobytes() for part in parts]


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{value!r} cannot be sent to other ranks: use numbers or strings.")
