"""Rounds: collectives that survive a rank's bad input, and notice ranks that are out of step.

A collective cannot be cancelled, and one that is not matched may hang. So each round opens with a
sum of fixed length, the header, which any rank can join whatever it is doing. The header describes
the round's body, which starts with it and so adds no wait. A rank that has failed joins the next
header, says so there, and matches the body with zeros. That leaves nothing pending.
"""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from dsal._types import Array
from dsal.distributed import packets
from dsal.distributed.packets import TRAFFIC
from dsal.distributed.polling import poll

OF_FLOATS = SUM, REDUCE, SHARE = range(3)  # REDUCE ends on rank 0, and SHARE starts there
EITHER, JOIN = range(3, 5)  # of bytes: their bitwise or, and each rank's part in turn

SHORT_VALUES = 16  # these ride in the header: more spares more bodies, but lengthens every round
MAX_SCALARS = 3  # values: only the traffic counts use it, where a longer sum is an upload
POLLS = 4  # a poll may advance one stage only: more spares sleeps between stages, and costs CPU
FAILED, CALL, SENT, VALUES = 0, slice(1, 4), slice(4, 8), slice(8, None)  # the header's fields


class RankFailed(Exception):
    """Another rank has failed, and the round has been given up."""


class Rounds:
    def __init__(self, MPI: Any, comm: Any) -> None:
        self._mpi, self._comm, self._rank, self._size = MPI, comm, comm.rank, comm.size
        self.count = 0
        self.totals = np.zeros(len(TRAFFIC), np.int64)  # of all ranks, up to the latest round
        self.unreported = np.zeros(len(TRAFFIC), np.int64)  # this rank's direct messages since
        self._low_bits = 0  # of the latest sum: MPI advises that all ranks get the same, no more
        self._given_up = False

    def open(self, kind: int, data: Array, purpose: object) -> None:
        """A round, whose result replaces `data`. Ranks in step give the same `purpose`."""
        header = _blank_header()
        call = kind, len(data), zlib.crc32(f"{kind, len(data), purpose, self._low_bits}".encode())
        header[CALL], header[SENT] = call, self.unreported
        is_short = _is_short(kind, len(data))
        if is_short and (kind != SHARE or self._rank == 0):
            header[VALUES][: len(data)] = data
        opening = self._start(SUM, header)
        body = [] if is_short else self._start(kind, data)
        poll(self._done(opening))
        if header[CALL].tolist() != [(self._size - header[FAILED]) * field for field in call]:
            raise self.out_of_step()
        poll(self._done(body))  # all ranks have come, so the sleeps start short again
        if header[FAILED]:
            self._given_up = True
            raise RankFailed
        self.totals += header[SENT].astype(np.int64)
        self.unreported[:] = 0
        self.totals[:2] += self._cost(SUM, header)
        if is_short:
            data[:] = header[VALUES][: len(data)]
        self._record(kind, data, is_short)

    def follow(self, kind: int, data: Array, ends: Array | None = None) -> None:
        """A round straight after another. No rank can have strayed, so it needs no header."""
        poll(self._done(self._start(kind, data, ends)))
        self._record(kind, data, False)

    def give_up(self, wait: Callable[[Callable[[], bool]], bool]) -> bool:
        """Ends the round that other ranks are in, or will enter. False if `wait` ran out."""
        if self._given_up:
            return True
        header = _blank_header()
        header[FAILED] = 1
        if not wait(self._done(self._start(SUM, header))):
            return False
        call = header[CALL] / (self._size - header[FAILED] or 1)
        kind, length, _ = map(int, call)
        if _is_short(kind, length):
            return True
        zeros = np.zeros(length, np.float64 if kind in OF_FLOATS else np.uint8)
        return wait(self._done(self._start(kind, zeros)))

    def out_of_step(self) -> RuntimeError:
        return RuntimeError(
            f"Rank {self._rank} and another fell out of step after round {self.count}. Every rank "
            "must make the same calls, with the same versions of dsal, NumPy and SciPy, and MPI "
            "must give each the same sums."
        )

    def _start(self, kind: int, data: Array, ends: Array | None = None) -> list[Any]:
        """The requests of a collective in place, in pieces that MPI can count. The parts of a JOIN
        have these `ends`, or else equal lengths."""
        MPI, comm = self._mpi, self._comm
        if kind == JOIN and ends is None:
            return [comm.Iallgather(MPI.IN_PLACE, data)]
        requests, step = [], packets.PIECE_BYTES // data.itemsize
        for first in range(0, len(data), step):
            piece = data[first : first + step]
            if ends is not None:
                counts = np.diff(np.clip(ends - first, 0, len(piece)), prepend=0)
                requests.append(comm.Iallgatherv(MPI.IN_PLACE, [piece, counts.tolist()]))
            elif kind == SHARE:
                requests.append(comm.Ibcast(piece))
            elif kind == REDUCE:
                buffers = (piece, None) if comm.rank else (MPI.IN_PLACE, piece)
                requests.append(comm.Ireduce(*buffers))
            else:
                operation = MPI.SUM if kind == SUM else MPI.BOR
                requests.append(comm.Iallreduce(MPI.IN_PLACE, piece, operation))
        return requests

    def _cost(self, kind: int, data: Array) -> tuple[int, int]:
        """Messages and bytes over all ranks: the fewest that MPI needs, as it hides its routes."""
        trips = (self._size - 1) * (1 if kind in (REDUCE, SHARE) else 2)
        copies = self._size - 1 if kind == JOIN else trips
        return trips * -(-data.nbytes // packets.PIECE_BYTES), copies * data.nbytes

    def _done(self, requests: list[Any]) -> Callable[[], bool]:
        return lambda: any(self._mpi.Request.Testall(requests) for _ in range(POLLS))

    def _record(self, kind: int, data: Array, is_short: bool) -> None:
        others = self._size - 1
        self.count += others > 0
        if not is_short:
            self.totals[:2] += self._cost(kind, data)
        if kind in OF_FLOATS:
            is_upload = kind != SHARE and len(data) > MAX_SCALARS
            self.totals[2:] += others * len(data) * (1 + (kind == SUM)), others * is_upload
        if kind == SUM:
            self._low_bits = int(np.bitwise_xor.reduce(data.view(np.uint64))) % 2**32


def _blank_header() -> Array:
    return np.full(VALUES.start + SHORT_VALUES, -0.0)  # adding -0.0 changes no bit, even of -0.0


def _is_short(kind: int, length: int) -> bool:
    return kind in OF_FLOATS and length <= SHORT_VALUES
