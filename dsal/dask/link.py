"""A rank's connections to other workers: Dask's own, to the ports on which they already listen.

The worker's event loop reads and writes, and the rank's thread waits for it. A rank that ends for
any reason closes its connections, which ends its neighbours, and so every rank.
"""

import asyncio
from collections.abc import Callable, Coroutine
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from distributed import get_worker
from distributed.comm import connect
from distributed.core import Status, send_recv

OPERATION = "dsal_join"
WAKE_SECONDS = 0.1  # of a waiting rank: shorter notices a cancelled fit sooner, and costs CPU
RETRY_SECONDS = 0.005  # for a neighbour that has not begun: the same trade, for the start of a fit

_links: dict[tuple[str, int], "Link"] = {}  # by fit and rank, since workers may share a process


class WorkerLost(RuntimeError):
    """A worker has left a fit. If it raised an error, that one has the cause."""

    @classmethod
    def at(cls, address: str) -> "WorkerLost":
        return cls(
            f"The worker {address} left in the middle of the fit: it may have been killed, "
            "restarted or cut off. No fit goes on without a worker's rows, so call fit again."
        )


def listen() -> None:
    """Lets this worker take calls from other ranks, which may begin before its own does."""
    get_worker().handlers[OPERATION] = _answer


async def _answer(comm: Any, fit: str, rank: int, caller: int) -> Any:
    if not (link := _links.get((fit, rank))):
        return False
    link._comms[caller] = comm  # at once, so that a link which is closing hangs up on it too
    await comm.write(True)
    await link._serve(caller)
    return Status.dont_reply


class Link:
    """Messages to and from a rank's `neighbours`. `check` raises if the fit is not wanted."""

    def __init__(
        self,
        worker: Any,
        fit: str,
        addresses: list[str],
        neighbours: list[int],
        check: Callable[[], None],
    ) -> None:
        self.rank, self.size = addresses.index(worker.address), len(addresses)
        self._worker, self._fit, self._addresses, self._check = worker, fit, addresses, check
        self._inboxes: dict[int, SimpleQueue[Any]] = {rank: SimpleQueue() for rank in neighbours}
        self._comms: dict[int, Any] = {}
        self._written: SimpleQueue[None] = SimpleQueue()
        self._unsent = 0
        self._running: set[asyncio.Task[None]] = set()

    def open(self) -> None:
        listen()  # again, in case this worker has been restarted at its address
        _links[self._fit, self.rank] = self
        for rank in self._inboxes:
            if rank < self.rank:
                self._start(self._call(rank))
        for rank in self._inboxes:
            self.receive(rank)  # the news that it is connected

    def close(self) -> None:
        _links.pop((self._fit, self.rank), None)
        with suppress(RuntimeError):  # the loop has gone with its worker
            self._worker.loop.add_callback(self._hang_up)

    def send(self, rank: int, message: Any) -> None:
        """Returns at once. A failure shows in the next wait for that rank."""
        self._unsent += 1
        self._start(self._write(rank, message))

    def flush(self) -> None:
        """Waits for the loop, which this thread's next work would otherwise keep from the GIL."""
        self._check()  # a lone rank never waits
        while self._unsent:
            self._next(self._written)
            self._unsent -= 1

    def receive(self, rank: int) -> Any:
        message = self._next(self._inboxes[rank])
        if isinstance(message, Exception):
            raise WorkerLost.at(self._addresses[rank]) from message
        return message

    def _next(self, queue: SimpleQueue[Any]) -> Any:
        while True:
            self._check()
            with suppress(Empty):
                return queue.get(timeout=WAKE_SECONDS)

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        def begin() -> None:
            self._running.add(task := asyncio.create_task(work))
            task.add_done_callback(self._running.discard)

        self._worker.loop.asyncio_loop.call_soon_threadsafe(begin)

    async def _write(self, rank: int, message: Any) -> None:
        try:
            await self._comms[rank].write(message)
        except Exception as error:
            self._inboxes[rank].put(error)
        self._written.put(None)

    async def _call(self, rank: int) -> None:
        request = {"op": OPERATION, "fit": self._fit, "rank": rank, "caller": self.rank}
        try:
            comm = await connect(self._addresses[rank], **self._worker.connection_args)
            self._comms[rank] = comm
            while not await send_recv(comm, **request):
                await asyncio.sleep(RETRY_SECONDS)
        except Exception as error:
            self._inboxes[rank].put(error)
        else:
            await self._serve(rank)

    async def _serve(self, rank: int) -> None:
        comm, inbox = self._comms[rank], self._inboxes[rank]
        comm.allow_offload = False  # bytes need no thread to serialise them
        inbox.put(None)
        try:
            while True:
                inbox.put(await comm.read())
        except Exception as error:
            inbox.put(error.with_traceback(None))

    async def _hang_up(self) -> None:
        for comm in list(self._comms.values()):
            await comm.close()  # after what has been written
        for task in self._running:
            task.cancel()
