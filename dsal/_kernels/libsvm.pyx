"""The LIBSVM parser: parse a block of lines, make room for its tally, then store it."""

from libc.stdint cimport int64_t
from src_c.libsvm cimport (
    BAD_LABEL, BAD_PAIR, INDEX_REPEATED, INDEX_TOO_LARGE, INDEX_TOO_SMALL, MOST_INDEX, NO_FAULT,
    VALUE_TOO_LARGE, Block, Tally, Target, libsvm_free, libsvm_label_at, libsvm_parse, libsvm_store
)

from .layout cimport address
from .team cimport Team, new_team, raise_if_stopped

most_index = MOST_INDEX
cdef dict FAULTS = {
    NO_FAULT: None,
    BAD_LABEL: "bad label",
    BAD_PAIR: "bad pair",
    INDEX_TOO_SMALL: "index too small",
    INDEX_TOO_LARGE: "index too large",
    VALUE_TOO_LARGE: "value too large",
    INDEX_REPEATED: "index repeated",
}


cdef void *room(array, int64_t count, int64_t itemsize) except? NULL:
    if array.nbytes != count * itemsize or not array.flags.writeable:
        raise ValueError("an array does not match the parsed block")
    return address(array)


cdef class Parser:
    cdef Block block
    cdef int threads
    cdef bint parsed

    def __init__(self, int threads, bint refuse_zero, bint single):
        self.threads = threads
        self.block.index_floor = refuse_zero
        self.block.single = single

    def __dealloc__(self):
        libsvm_free(&self.block)

    def parse(self, text):
        """Returns the tally of these whole lines, up to the first fault."""
        cdef Team team = new_team(self.threads)
        cdef int64_t size = len(text)
        cdef const char *start = <const char *>address(text)
        cdef int status
        if size == 0 or text[size - 1] not in b"\r\n":
            raise ValueError("a block must end with a line end")
        self.parsed = False
        with nogil:
            status = libsvm_parse(&team, &self.block, start, size)
        raise_if_stopped(&team)
        if status < 0:
            raise MemoryError("no memory to parse a block of lines")
        self.parsed = self.block.tally.fault == NO_FAULT
        cdef dict tally = self.block.tally
        return tally | {"fault": FAULTS[self.block.tally.fault]}

    def store(self, labels, row_ends, indices, values, int64_t entries_before):
        """Fills arrays that are just as long as the last tally says."""
        cdef Team team = new_team(self.threads)
        cdef Tally tally = self.block.tally
        cdef Target target
        if not self.parsed:
            raise ValueError("no block is parsed")
        target.wide = indices.itemsize == 8
        target.labels = <double *>room(labels, tally.rows, 8)
        target.row_ends = room(row_ends, tally.rows, 8 if target.wide else 4)
        target.indices = room(indices, tally.entries, 8 if target.wide else 4)
        target.values = room(values, tally.entries, 4 if self.block.single else 8)
        target.entries_before = entries_before
        with nogil:
            libsvm_store(&team, &self.block, &target)
        raise_if_stopped(&team)

    def label_at(self, int64_t row):
        """Where in the last block the label of one of its rows starts."""
        if not (self.parsed and 0 <= row < self.block.tally.rows):
            raise IndexError(row)
        return libsvm_label_at(&self.block, row)
