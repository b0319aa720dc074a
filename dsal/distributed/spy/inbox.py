"""The answers that reach the coordinator, from other ranks and from its own rows."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait

from dsal._types import Array
from dsal.distributed.packets import Message
from dsal.distributed.polling import BACKOFF, MAX_SLEEP_SECONDS
from dsal.distributed.ranks import MPIRanks


class Inbox:
    """Rank 0 works on its rows in a thread, so that they hold up nobody however many they are."""

    def __init__(self, ranks: MPIRanks, thread: ThreadPoolExecutor | None) -> None:
        self._ranks, self._thread = ranks, thread
        self._own: Future[Array] | None = None

    def start_own(self, work: Callable[[], Array]) -> None:
        if self._thread:
            self._own = self._thread.submit(work)
        else:
            self._own = Future()
            self._own.set_result(work())

    def take(self) -> Message | Array:
        """Whichever comes first: a message, or the result of the own work."""
        if self._own is None:
            return self._ranks.receive()
        started = time.perf_counter()
        while not self._own.done():
            if message := self._ranks.poll():
                return message
            waited = time.perf_counter() - started
            wait([self._own], min(BACKOFF * waited + 5e-5, MAX_SLEEP_SECONDS))
        own, self._own = self._own, None
        return own.result()
