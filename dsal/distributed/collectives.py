"""MPI's non-blocking collectives, in place, and in pieces that MPI can count."""

from typing import Any

import numpy as np

from dsal._types import Array
from dsal.distributed import packets

SUM, REDUCE, SHARE = range(3)  # of float64; REDUCE ends on rank 0, and SHARE starts there
EITHER, JOIN = range(3, 5)  # of bytes: their bitwise or, and each rank's part in turn


def start(MPI: Any, comm: Any, kind: int, data: Array, ends: Array | None = None) -> list[Any]:
    """The requests. The parts of a JOIN have these `ends`, or else equal lengths."""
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


def blank(kind: int, length: int) -> Array:
    return np.zeros(length, np.uint8 if kind in (EITHER, JOIN) else np.float64)


def cost(kind: int, data: Array, size: int) -> tuple[int, int]:
    """Messages and bytes over all ranks. MPI hides its routes, so these are the fewest it needs."""
    trips = (size - 1) * (1 if kind in (REDUCE, SHARE) else 2)
    copies = size - 1 if kind == JOIN else trips
    return trips * -(-data.nbytes // packets.PIECE_BYTES), copies * data.nbytes
