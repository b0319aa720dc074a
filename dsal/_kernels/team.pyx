"""A kernel's threads. Call new_team, then the kernel without the GIL, then raise_if_stopped."""

from cpython.exc cimport PyErr_CheckSignals
from src_c.team cimport HAS_OPENMP, openmp_limit, openmp_release, widest_vector

has_openmp = bool(HAS_OPENMP)
cdef int vector = widest_vector()
cdef double saved = 0
cdef object pending = None  # only the main thread handles signals, so one slot is enough


cdef int interrupted() noexcept with gil:
    global pending
    try:
        PyErr_CheckSignals()
    except BaseException as error:
        pending = error
        return 1
    return 0


cdef Team new_team(int threads) noexcept:
    cdef Team team
    team.threads = max(threads, 1) if HAS_OPENMP else 1
    team.vector = vector
    team.interrupted = interrupted
    team.stopped = 0
    team.last_poll = team.seconds_saved = 0
    return team


cdef int raise_if_stopped(const Team *team) except -1:
    global pending, saved
    saved += team.seconds_saved
    if team.stopped:
        error, pending = pending, None
        raise error
    return 0


def take_seconds_saved():
    """What extra threads have saved since the last call: their processor time less the wait."""
    global saved
    seconds, saved = saved, 0
    return seconds


def thread_limit():
    """What OMP_NUM_THREADS and threadpoolctl allow."""
    return openmp_limit()


def release_threads():
    """Ends the idle threads, which a forked child would wait for in vain."""
    openmp_release()


def limit_vector(int widest):
    """Uses no vector code beyond 0 (plain), 1 (AVX2) or 2 (AVX-512). Returns the level in use."""
    global vector
    vector = max(0, min(widest, widest_vector()))
    return vector
