"""Tasks that are bound to workers, and waits for them that cannot outlast those workers."""

import asyncio
import math
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, wait
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from distributed import get_client, get_worker, worker_client
from distributed.core import Status

from dsal.dask.link import WorkerLost

# Pauses grow with the wait. Shorter ones return sooner, and take time from workers on this host.
FIRST_PAUSE, LAST_PAUSE, GROWTH = 0.002, 0.03, 1.2
ROLL_CALL_SECONDS = 0.5  # shorter misses a worker sooner, and asks more of the scheduler
CAUSE_SECONDS = 3.0  # longer lets a slow error explain a lost worker, but delays the news of it
PRIORITY = 100  # above ordinary work, since the ranks that have begun wait for the rest


def check_wanted() -> None:
    """Raises in a task that has been cancelled, since Dask would let it run on."""
    try:
        worker = get_worker()
    except ValueError:
        return
    task = worker.state.tasks.get(worker.get_current_task())
    if worker.status in (Status.closing, Status.closed, Status.failed):
        raise WorkerLost.at(worker.address)
    if task is None or task.state == "cancelled":
        raise CancelledError("The fit was cancelled.")


@contextmanager
def tasks_of_a_fit() -> Iterator["Tasks"]:
    """On the current client. Leaving the block, also by Ctrl-C, cancels what still runs."""
    with ExitStack() as stack:
        try:
            client = get_client()
        except ValueError:
            raise RuntimeError(
                "dsal.dask.fit needs a Dask client. Make one first: dask.distributed.Client()."
            ) from None
        with suppress(ValueError):  # a fit that is itself a task must leave its thread to others
            get_worker()
            client = stack.enter_context(worker_client())
        if client.asynchronous:
            raise RuntimeError("dsal.dask.fit blocks, so it cannot use an asynchronous client.")
        yield Tasks(client, stack)


class Tasks:
    def __init__(self, client: Any, stack: ExitStack) -> None:
        self.client, self._stack = client, stack
        self._bound_to: set[str] = set()

    def keep(self, future: Any) -> Any:
        """Until the fit ends. A traceback, which a notebook holds on to, must not keep it."""
        self._stack.callback(future.release)
        return future

    def submit(self, address: str, function: Callable[..., Any], *arguments: Any) -> Any:
        self._bound_to.add(address)
        options = {"workers": [address], "pure": False, "priority": PRIORITY}
        return self.keep(self.client.submit(function, *arguments, **options))

    def scatter(self, address: str, value: Any) -> Any:
        self._bound_to.add(address)
        self._call_the_roll()
        return self.keep(self.client.scatter([value], workers=[address], hash=False)[0])

    def results(self, futures: list[Any]) -> list[Any]:
        self.wait(futures)
        # Dask's own gather would wait for ever for the result of a worker that has just gone.
        gathering = asyncio.run_coroutine_threadsafe(
            self._gather(futures), self.client.loop.asyncio_loop
        )
        self._stack.callback(gathering.cancel)
        while not wait([gathering], ROLL_CALL_SECONDS).done:
            self._call_the_roll()
        return gathering.result()

    def wait(self, futures: Iterable[Any]) -> None:
        """Raises the first error that is a cause, rather than the effect of another."""
        pending, lost, pause = list(futures), None, FIRST_PAUSE
        roll_call, deadline = time.monotonic(), math.inf
        while pending and time.monotonic() < deadline:
            check_wanted()
            if time.monotonic() >= roll_call:
                self._call_the_roll()
                roll_call = time.monotonic() + ROLL_CALL_SECONDS
            time.sleep(pause := min(GROWTH * pause, LAST_PAUSE))
            states = [(future, future.status) for future in pending]
            pending = [future for future, state in states if state in ("pending", "lost")]
            for future, state in states:
                if state == "cancelled":
                    self._call_the_roll()
                    raise CancelledError("The fit was cancelled, or its data were, or were lost.")
                if state == "error":
                    try:
                        future.result()
                    except WorkerLost as error:
                        lost = lost or error
                        deadline = min(deadline, time.monotonic() + CAUSE_SECONDS)
        if lost:
            self._call_the_roll()  # it names the worker itself, and not one that gave up on it
            raise lost

    async def _gather(self, futures: list[Any]) -> list[Any]:
        return await self.client.gather(futures, asynchronous=True)

    def _call_the_roll(self) -> None:
        if self.client.status != "running":
            raise CancelledError("The fit was cancelled, since its client has closed.")
        present = self.client.nthreads()
        if missing := self._bound_to - present.keys():
            raise WorkerLost.at(min(missing))
        if not present:
            raise RuntimeError("The cluster has no workers. See Client.wait_for_workers.")
