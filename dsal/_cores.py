"""The cores that this process may use.

Told to bind threads, an OpenMP library pins the thread that loads it. That thread's affinity then
hides the other cores from us, from joblib and from the next OpenMP, but the library remembers them.
"""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module

_BINDING = "OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY"


def usable_cores() -> set[int]:
    if not hasattr(os, "sched_getaffinity"):
        return set(range(os.cpu_count() or 1))
    return os.sched_getaffinity(0) | _openmp_places()


@contextmanager
def unpinned() -> Iterator[None]:
    """Gives this thread all the usable cores for a while."""
    if not (hasattr(os, "sched_setaffinity") and _openmp_places()):
        yield
        return
    pinned = os.sched_getaffinity(0)
    os.sched_setaffinity(0, usable_cores())
    try:
        yield
    finally:
        os.sched_setaffinity(0, pinned)


def load_openmp() -> None:
    """Lets ours see every core, even if another, such as scikit-learn's, was loaded first."""
    with unpinned():
        import_module("dsal._kernels.team")
    _openmp_places.cache_clear()


@cache
def _openmp_places() -> frozenset[int]:
    if not any(name in os.environ for name in _BINDING):
        return frozenset()
    from threadpoolctl import ThreadpoolController

    cores: set[int] = set()
    for library in ThreadpoolController().select(user_api="openmp").lib_controllers:
        openmp = library.dynlib
        for place in range(getattr(openmp, "omp_get_num_places", lambda: 0)()):
            found = (ctypes.c_int * openmp.omp_get_place_num_procs(place))()
            openmp.omp_get_place_proc_ids(place, found)
            cores.update(found)
    return frozenset(cores)
