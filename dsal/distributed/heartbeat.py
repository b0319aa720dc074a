"""Tells a rank that is busy from one that is cut off or frozen.

A thread on each rank sends the next rank an empty message every second, whatever the fit is doing.
The ranks form a ring, so each side of a broken network misses a beat and ends itself.
"""

import os
import threading
from collections.abc import Callable
from typing import Any

from dsal.distributed.polling import poll

BEAT, LAST = range(2)
BEAT_SECONDS = 1.0  # shorter allows a shorter patience, and wakes every rank more often
PATIENCE_SECONDS = 300.0  # shorter ends a cut job sooner, but also one that holds the GIL so long
VARIABLE = "DSAL_MPI_TIMEOUT"


def chosen_patience() -> float:
    text = os.environ.get(VARIABLE) or PATIENCE_SECONDS
    try:
        if float(text) >= 2 * BEAT_SECONDS:
            return float(text)
    except ValueError:
        pass
    raise ValueError(f"{VARIABLE} must be {2 * BEAT_SECONDS:g} seconds or more, not {text!r}.")


class Heartbeat:
    """`comm` is for the beats alone. `abort` ends the job, from any thread."""

    def __init__(self, MPI: Any, comm: Any, abort: Callable[[BaseException], None]) -> None:
        self.patience = PATIENCE_SECONDS
        self._mpi, self._comm, self._abort = MPI, comm, abort
        self._next, self._previous = (comm.rank + 1) % comm.size, (comm.rank - 1) % comm.size
        self._sending: list[Any] = []
        self._heard_last = False
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._beat, name="dsal-heartbeat", daemon=True)
        if comm.size > 1 and MPI.Query_thread() == MPI.THREAD_MULTIPLE:
            self._thread.start()

    def stop(self) -> None:
        """All ranks call this together. It takes every beat, so that none strays."""
        self._stopped.set()
        if self._thread.is_alive():
            self._thread.join()
        self._send(LAST)

        def ended() -> bool:
            self._listen()
            return self._heard_last and self._mpi.Request.Testall(self._sending)

        if not poll(ended, self.patience):
            self._give_up()
        self._comm.Free()

    def _beat(self) -> None:
        missed = 0  # beats and not seconds, so that a job may be suspended as a whole
        while not self._stopped.wait(BEAT_SECONDS):
            try:
                self._send(BEAT)
                missed = 0 if self._listen() else missed + 1
            except self._mpi.Exception as error:
                self._abort(error)
            if missed * BEAT_SECONDS >= self.patience:
                self._give_up()

    def _send(self, tag: int) -> None:
        self._sending = [request for request in self._sending if not request.Test()]
        self._sending.append(self._comm.Issend(b"", self._next, tag))

    def _listen(self) -> bool:
        heard, status = False, self._mpi.Status()
        for _ in range(2):  # the first call may only fetch a message from the network
            while message := self._comm.Improbe(self._previous, status=status):
                message.Recv(bytearray())
                heard = True
                self._heard_last |= status.Get_tag() == LAST
        return heard

    def _give_up(self) -> None:
        silence = f"Rank {self._previous} has been silent for {self.patience:g} seconds"
        self._abort(TimeoutError(f"{silence}: it is cut off or frozen. {VARIABLE} sets the limit."))
