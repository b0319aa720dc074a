"""A fit's connection to MPI: counted messages between two ranks, and failing together.

Nothing here blocks inside MPI. A waiting rank polls and sleeps, so it leaves its core to others,
answers Ctrl-C, and learns when another rank has failed.
"""

import json
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple, NoReturn, TypeVar

import numpy as np

from dsal._launcher import ignores_early_exits, launch
from dsal._types import Array
from dsal.distributed import packets
from dsal.distributed.exit_status import on_failing_exit
from dsal.distributed.heartbeat import Heartbeat
from dsal.distributed.packets import Message
from dsal.distributed.polling import poll
from dsal.distributed.rounds import RankFailed, Rounds

DIRECT, FAILURE = 1, 2  # channels; each keeps its own order
WARNING_SECONDS = 30.0  # shorter names a missing rank sooner, but also one that is only late
TIMEOUT_SECONDS = 1800.0  # longer lets ranks have uneven work, but a hung job wastes more
EXIT_SECONDS = 3.0  # longer lets ranks that all fail exit without an abort, but delays one
EXIT_TAG = 32767  # the highest that every MPI allows
SHARED_ERRORS = {kind.__name__: kind for kind in (ValueError, TypeError, OSError)}

T = TypeVar("T")


class _Piece(NamedTuple):
    """One of MPI's messages, matched but not yet received."""

    source: int
    length: int
    handle: Any


class Link:
    """A private duplicate of a communicator, which all of its ranks make together."""

    def __init__(self, comm: Any) -> None:
        self._mpi = MPI = _import_mpi()
        comm = MPI.COMM_WORLD if comm is None else comm
        if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
            raise ValueError(f"comm must be an mpi4py communicator of this rank, not {comm!r}")
        if (launched := launch()) and comm != MPI.COMM_SELF:
            launched.require_joined(MPI.COMM_WORLD.size)
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        self.host = MPI.Get_processor_name()
        self._sending: list[Any] = []
        self._unread = 0  # direct messages sent, less those received
        self._failure: dict[str, Any] | None = None
        self._finished: set[int] = set()
        self._comm = self._duplicate(comm)
        self.rounds = Rounds(MPI, self._comm)
        self.heartbeat = Heartbeat(MPI, self._duplicate(self._comm), self._abort)

    def round(self, kind: int, data: Array, purpose: object = None) -> None:
        """A collective in place. It raises the error of a rank that has failed."""
        with suppress(RankFailed):
            return self.rounds.open(kind, data, purpose)
        self._wait(lambda: False)  # for that rank's notice, which has the cause

    def send(
        self,
        rank: int,
        tag: int,
        values: Array | None = None,
        integers: Array | None = None,
        upload: bool = False,
    ) -> None:
        """Posts a copy of the arrays and returns at once. `integers` count only as bytes."""
        packet = packets.pack(tag, values, integers)
        self._sending += [self._comm.Isend(piece, rank, DIRECT) for piece in packets.cut(packet)]
        self.rounds.unreported += packets.cost(packet, upload)
        self._unread += 1
        self._all_sent()

    def flush(self) -> None:
        """Waits until this rank's messages have left. Long ones move only while it waits."""
        self._wait(self._all_sent)

    def receive(self, rank: int | None = None) -> Message:
        """The next message from this rank, or from whichever is first."""
        return self._read(self._wait(lambda: self._probe(rank, DIRECT)))

    def poll(self, rank: int | None = None) -> Message | None:
        """The next message, if one has come."""
        found = self._attempt(lambda: self._probe(rank, DIRECT))
        return self._read(found) if found else None

    def close(self) -> None:
        self.heartbeat.stop()
        self._comm.Free()

    def fail(self, error: BaseException) -> None:
        """Has every rank raise an error of bad input. Any other error ends the job."""
        if self.size > 1:
            kinds = [name for name, kind in SHARED_ERRORS.items() if isinstance(error, kind)]
            if not kinds:
                self._abort(error)
            own = {"kind": kinds[0], "cause": f"rank {self.rank}: {error}"}
            if not self.drain(self._failure or own):
                self._abort(error)
        self.close()

    def drain(self, failure: dict[str, Any] | None = None) -> bool:
        """Empties the link, so that nothing strays into a later fit. False if a rank is silent."""
        notice = np.frombuffer(json.dumps(failure).encode(), np.uint8)
        others = set(range(self.size)) - {self.rank}
        self._sending += [self._comm.Isend(notice, rank, FAILURE) for rank in others]
        notified: set[int] = set()

        def emptied() -> bool:
            status = self._mpi.Status()
            while message := self._comm.Improbe(status=status):
                _take([_Piece(status.Get_source(), status.Get_count(), message)])
                if status.Get_tag() == FAILURE:
                    notified.add(status.Get_source())
            return self._all_sent() and notified | self._finished == others

        if not failure:
            return self._await_others(emptied, "its fit has ended")
        wait = partial(self._await_others, reason=failure["cause"])
        return self.rounds.give_up(wait) and wait(emptied)

    def _duplicate(self, comm: Any) -> Any:
        duplicate, joining = comm.Idup()
        advice = "every rank must call fit, and with an MPI solver"
        if not self._await_others(joining.Test, advice):
            self._abort(TimeoutError(f"A rank never joined the fit; {advice}."))
        return duplicate

    def _await_others(self, ready: Callable[[], bool], reason: str) -> bool:
        """A busy rank cannot be told from one that will never answer, so this is patient."""
        if poll(ready, WARNING_SECONDS):
            return True
        print(f"dsal: rank {self.rank} is waiting for others; {reason}", file=sys.stderr)
        return poll(ready, TIMEOUT_SECONDS)

    def _wait(self, ready: Callable[[], T | None]) -> T:
        return poll(lambda: self._attempt(ready))

    def _attempt(self, ready: Callable[[], T]) -> T:
        """What `ready` gives. If that is false and another rank has failed, it raises."""
        if not (result := ready()) and (found := self._probe(None, FAILURE)):
            self._finished.add(found.source)
            if failure := json.loads(_take([found]).tobytes()):
                self._failure = failure
                raise SHARED_ERRORS[failure["kind"]](failure["cause"])
        return result

    def _read(self, first: _Piece) -> Message:
        pieces = [first]
        while pieces[-1].length == packets.PIECE_BYTES:
            pieces.append(poll(lambda: self._probe(first.source, DIRECT)))
        self._unread -= 1
        return packets.unpack(first.source, _take(pieces))

    def _probe(self, rank: int | None, channel: int) -> _Piece | None:
        status, source = self._mpi.Status(), self._mpi.ANY_SOURCE if rank is None else rank
        for _ in range(2):  # the first call may only fetch the message from the network
            if message := self._comm.Improbe(source, channel, status):
                return _Piece(status.Get_source(), status.Get_count(), message)
        return None

    def _all_sent(self) -> bool:
        self._sending = [request for request in self._sending if not request.Test()]
        return not self._sending

    def _abort(self, error: BaseException) -> NoReturn:
        traceback.print_exception(error)
        print(f"dsal: rank {self.rank} failed, so the job ends: {error!r}", file=sys.stderr)
        _end_job(self._mpi)


def world() -> Any:
    return _import_mpi().COMM_WORLD


def is_world(comm: Any) -> bool:
    MPI = sys.modules.get("mpi4py.MPI")
    return MPI is not None and isinstance(comm, MPI.Comm) and comm == MPI.COMM_WORLD


@cache
def end_job_on_uncaught_errors() -> None:
    """Otherwise the dying rank waits in MPI_Finalize for ranks that are waiting for it."""
    previous, pid = sys.excepthook, os.getpid()

    def hook(*error: Any) -> None:
        previous(*error)
        if os.getpid() == pid and (MPI := _mpi_of_job()):  # a fork is no rank
            _end_job(MPI)

    sys.excepthook = hook
    on_failing_exit(_end_job_unless_all_exit)


def _end_job_unless_all_exit(status: int) -> None:
    if not (MPI := _mpi_of_job()):
        return
    world = MPI.COMM_WORLD  # the job has failed, so a message that strays does no more harm
    others = [rank for rank in range(world.size) if rank != world.rank]
    notices = [world.Isend(b"", rank, EXIT_TAG) for rank in others]
    notices += [world.Irecv(bytearray(), rank, EXIT_TAG) for rank in others]
    if not poll(lambda: MPI.Request.Testall(notices), EXIT_SECONDS):
        print(f"dsal: rank {world.rank} exited with {status}, so the job ends", file=sys.stderr)
        _end_job(MPI, status)


def _mpi_of_job() -> Any:
    """mpi4py's MPI, if this process is one of several ranks. It is for a rank that fails."""
    if "mpi4py.MPI" not in sys.modules and ignores_early_exits():
        # Starting MPI waits for the others. If they are late, death by a signal ends the job too.
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_REAL, EXIT_SECONDS)
        with suppress(ImportError):
            _import_mpi()
        signal.setitimer(signal.ITIMER_REAL, 0)
    MPI = sys.modules.get("mpi4py.MPI")
    running = MPI and MPI.Is_initialized() and not MPI.Is_finalized() and MPI.COMM_WORLD.size > 1
    return MPI if running else None


def _take(pieces: list[_Piece]) -> Array:
    packet = np.empty(sum(piece.length for piece in pieces), np.uint8)
    start = 0
    for piece in pieces:
        poll(piece.handle.Irecv(packet[start : start + piece.length]).Test)
        start += piece.length
    return packet


def _end_job(MPI: Any, status: int = 1) -> NoReturn:
    try:
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(0.5)  # for the launcher to pass on what the ranks have printed
    finally:
        MPI.COMM_WORLD.Abort(status)
        os._exit(status)


def _import_mpi() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise ImportError(
            "MPI solvers need mpi4py and an MPI library. In a clone of dsal, run "
            f'pip install ".[mpi]" to get both. The import failed with: {error}'
        ) from error
    end_job_on_uncaught_errors()
    return MPI


# A rank can fail before its first fit, so under a launcher the guard cannot wait for one.
if launch():
    end_job_on_uncaught_errors()
