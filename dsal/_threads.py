"""The one place that decides how many threads to use."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from numbers import Integral

import joblib
from threadpoolctl import ThreadpoolController

from dsal._kernels import team


def thread_count(n_jobs: int | None) -> int:
    """`n_jobs` if positive; otherwise the usable cores, less one for each step below -1."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a non-zero integer, not {n_jobs!r}")
    if not team.has_openmp:
        if n_jobs != 1:
            warnings.warn(
                "dsal was built without OpenMP and is serial; n_jobs=1 silences this.", stacklevel=1
            )
        return 1
    if n_jobs is not None and n_jobs > 0:
        return int(n_jobs)
    return max(1, min(joblib.cpu_count(), team.thread_limit()) + 1 + (n_jobs or -1))


class Threads:
    """A fit's threads. Unless `n_jobs` names a number, fits that overlap share the cores."""

    def __init__(self, n_jobs: int | None = 1, processes_on_host: int = 1) -> None:
        self._shared = n_jobs is None or (isinstance(n_jobs, Integral) and n_jobs < 0)
        self._most = thread_count(n_jobs)
        if self._shared and processes_on_host > 1:
            self._most = min(self._most, joblib.cpu_count() // processes_on_host)

    def __int__(self) -> int:
        return max(1, self._most // max(1, len(_running.fits)) if self._shared else self._most)


class _RunningFits:
    def __init__(self) -> None:
        self.fits: set[object] = set()
        self.limiting_blas = threading.Lock()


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
