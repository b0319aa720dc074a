"""The ranks of an MPI job: what they combine in rounds, over their link.

Every rank gets the same bits from a round, and holds the same counts of traffic after it.
"""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import numpy as np

from dsal._cores import usable_cores
from dsal._types import Array
from dsal.distributed.heartbeat import chosen_patience
from dsal.distributed.joined import JoinedRanks
from dsal.distributed.link import Link
from dsal.distributed.packets import TRAFFIC
from dsal.distributed.rounds import JOIN

SLOT_BYTES = 64  # of each rank's text in a first round: more spares second rounds, and pads more
LOCAL_SIZES = "MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE"


def ranks_for(comm: Any) -> AbstractContextManager[JoinedRanks]:
    """Those of a `comm` setting. dsal.dask passes ranks that it has joined, and will part."""
    return nullcontext(comm) if isinstance(comm, JoinedRanks) else connect(comm)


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


class MPIRanks(Link, JoinedRanks):
    def __init__(self, comm: Any) -> None:
        Link.__init__(self, comm)
        JoinedRanks.__init__(self)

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

    def _follow(self, kind: int, data: Array) -> None:
        self.rounds.follow(kind, data)

    def _out_of_step(self) -> Exception:
        return self.rounds.out_of_step()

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
