cdef extern from "team.h" nogil:
    ctypedef struct Team:
        int threads
        int vector
        int (*interrupted)() noexcept nogil
        int stopped
        double last_poll, seconds_saved

cdef Team new_team(int threads) noexcept
cdef int raise_if_stopped(const Team *team) except -1
