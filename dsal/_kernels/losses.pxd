from src_c.losses cimport Targets

cdef Targets targets(loss, by_row) except *
