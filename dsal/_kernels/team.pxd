from src_c.team cimport Team

cdef Team new_team(int threads) noexcept
cdef int raise_if_stopped(const Team *team) except -1
