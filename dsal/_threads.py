"""The one place that decides how many threads to use."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from numbers import Integral

import joblib
from threadpoolctl import ThreadpoolController

from dsal._cores import unpinned
from dsal._kernels import team
from dsal._limits import MOST_THREADS, check_limit
from dsal._warnings import warn

# Default threads are halved once waiting for them has lost so many seconds, beyond a credit for
# what they saved before. Less reacts sooner to a busy machine, and more often to a mere hiccup.
MOST_LOST, MOST_CREDIT = 0.006, 0.02
SHORTEST_PAUSE, LONGEST_PAUSE = 0.1, 1.6  # before more are tried again, which may lose as much


def thread_count(n_jobs: int | None) -> int:
    """`n_jobs` if positive; otherwise the usable cores, less one for each step below -1."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a non-zero integer, not {n_jobs!r}")
    check_limit("n_jobs", n_jobs, MOST_THREADS, "threads")
    if not team.has_openmp:
        if n_jobs != 1:
            warn("dsal was built without OpenMP and is serial; n_jobs=1 silences this.")
        return 1
    if n_jobs is not None and n_jobs > 0:
        return int(n_jobs)
    return max(1, min(_core_count(), team.thread_limit()) + 1 + (n_jobs or -1))


def _core_count() -> int:
    with unpinned():  # joblib knows the container's quota, but reads this thread's affinity
        return joblib.cpu_count()


class Threads:
    """A fit's threads. Unless `n_jobs` names a number, fits that overlap share the cores."""

    def __init__(self, n_jobs: int | None = 1, processes_on_host: int = 1) -> None:
        self._shared = n_jobs is None or (isinstance(n_jobs, Integral) and n_jobs < 0)
        self._most = thread_count(n_jobs)
        if self._shared and processes_on_host > 1:
            self._most = min(self._most, _core_count() // processes_on_host)

    def __int__(self) -> int:
        if not self._shared:
            return self._most
        return _running.back_off.limit(self._most // max(1, len(_running.fits)))


class _BackOff:
    """On a busy machine a kernel waits for threads that have no core, so fewer are faster."""

    def __init__(self) -> None:
        self._halvings, self._balance = 0, 0.0
        self._pause, self._until = SHORTEST_PAUSE, 0.0

    def limit(self, threads: int) -> int:
        self._balance = min(self._balance + team.take_seconds_saved(), MOST_CREDIT)
        if self._balance == MOST_CREDIT:
            self._pause = SHORTEST_PAUSE
        if self._balance < -MOST_LOST and threads >> self._halvings > 1:
            self._wait(self._halvings + 1)
            self._pause = min(2 * self._pause, LONGEST_PAUSE)
        elif self._halvings and time.monotonic() > self._until:
            self._wait(self._halvings - 1)
        return max(1, threads >> self._halvings)

    def _wait(self, halvings: int) -> None:
        self._halvings, self._balance, self._until = halvings, 0.0, time.monotonic() + self._pause


class _RunningFits:
    def __init__(self) -> None:
        self.fits: set[object] = set()
        self.limiting_blas, self.back_off = threading.Lock(), _BackOff()


_running = _RunningFits()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def running_fit() -> Iterator[None]:
    """Counts a fit as running, and holds BLAS to one thread, since its idle ones spin."""
    running, fit = _running, object()
    with ExitStack() as stack:
        running.fits.add(fit)
        stack.callback(running.fits.remove, fit)
        # One fit both sets the limit and lifts it, since threadpoolctl ignores any other thread.
        if running.limiting_blas.acquire(blocking=False):
            stack.callback(running.limiting_blas.release)
            stack.enter_context(_blas().limit(limits=1))
        yield


def _forget_running_fits() -> None:
    global _running
    _running = _RunningFits()


os.register_at_fork(before=team.release_threads, after_in_child=_forget_running_fits)
