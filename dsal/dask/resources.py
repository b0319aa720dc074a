"""Undoes, for a while, what Dask sets for workers with small, serial tasks in mind."""

import ctypes
import os
import platform
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # glibc's names
FIRST_MMAP_BYTES, LAST_MMAP_BYTES = 2**17, 2**25  # between which glibc moves it, if left alone

_fits: set[object] = set()
_changing = threading.Lock()


def thread_limit(threads: int) -> AbstractContextManager[Any]:
    """For this thread's kernels, in place of Dask's OMP_NUM_THREADS=1."""
    return _openmp().limit(limits=threads)


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Dask's MALLOC_TRIM_THRESHOLD_ has each freed vector go back to the system. The page faults
    of the next one would add half to a fit's time, so while any runs, glibc keeps them as usual."""
    trim, fit = os.environ.get("MALLOC_TRIM_THRESHOLD_", ""), object()
    if not trim.isdecimal() or platform.libc_ver()[0] != "glibc":
        yield
        return
    with _changing:
        _fits.add(fit)
        _set_thresholds(2 * LAST_MMAP_BYTES, LAST_MMAP_BYTES)
    try:
        yield
    finally:
        with _changing:
            _fits.remove(fit)
            if not _fits:
                mmap = os.environ.get("MALLOC_MMAP_THRESHOLD_", "")
                _set_thresholds(int(trim), int(mmap) if mmap.isdecimal() else FIRST_MMAP_BYTES)
                ctypes.CDLL(None).malloc_trim(0)


def _set_thresholds(trim: int, mmap: int) -> None:
    libc = ctypes.CDLL(None)
    libc.mallopt(M_TRIM_THRESHOLD, trim)
    libc.mallopt(M_MMAP_THRESHOLD, mmap)


@cache
def _openmp() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="openmp")
