"""Products with steps, levels and their crosses, from a table's codes; see cells.h."""

from libc.stdint cimport int64_t, uint8_t
from src_c.cells cimport (
    RUN, Binning, Cells, Grid, Listing, correlate_cells, find_bins as c_find_bins, list_cells,
    multiply_cells
)

from .layout cimport Matrix, address, doubles, integers, matrix, numbers, outputs_of
from .team cimport Team, new_team, raise_if_stopped

import numpy as np


def address_of(array):
    return <size_t>address(array)


cdef Cells new_job(fields, int64_t rows, int64_t outputs) except *:
    """`fields` has a row for each Grid."""
    cdef Cells job
    job.fields, job.count = <Grid *>integers(fields, fields.size), len(fields) - 1
    job.rows, job.outputs = rows, outputs
    return job


def correlate(fields, int64_t rows, u, int threads, by_cell=False):
    cdef Team team = new_team(threads)
    cdef Cells job = new_job(fields, rows, outputs_of(u))
    cdef Grid end = job.fields[job.count]
    cells = np.zeros(end.first_cell * job.outputs)
    result = np.empty((end.first_column, *np.shape(u)[1:]))
    job.cells, job.by_column = doubles(cells, cells.size), doubles(result, result.size)
    job.u = numbers(u, rows, job.outputs)
    with nogil:
        correlate_cells(&team, &job)
    raise_if_stopped(&team)
    return cells if by_cell else result


def multiply(fields, int64_t rows, coef, int threads):
    cdef Team team = new_team(threads)
    cdef Cells job = new_job(fields, rows, outputs_of(coef))
    cdef Grid end = job.fields[job.count]
    cells, result = np.zeros(end.first_cell * job.outputs), np.empty((rows, *coef.shape[1:]))
    job.cells, job.by_row = doubles(cells, cells.size), doubles(result, result.size)
    job.by_column = doubles(coef, end.first_column * job.outputs)
    with nogil:
        multiply_cells(&team, &job)
    raise_if_stopped(&team)
    return result


def list_entries(fields, starts, lists, result, int threads):
    cdef Team team = new_team(threads)
    cdef Matrix out = matrix(result)
    cdef Cells job = new_job(fields, out.rows, 1)
    if lists is not None:
        lists = np.append(lists, np.zeros(RUN, lists.dtype))
    cdef Listing listing = Listing(&job, integers(starts, len(starts)), address(lists), out)
    with nogil:
        list_cells(&team, &listing)
    raise_if_stopped(&team)


def find_bins(values, cuts, codes, int threads):
    """`codes` has one for each bin, and then one for NaN."""
    cdef Team team = new_team(threads)
    cdef int64_t rows = len(values)
    values, result = np.ascontiguousarray(values), np.empty(rows, np.uint8)
    all_cuts, all_codes = np.full(255, np.inf), np.full(256, codes[len(cuts) + 1], np.uint8)
    all_cuts[: len(cuts)], all_codes[: len(codes)] = cuts, codes
    cdef Binning job = Binning(
        doubles(values, rows),
        doubles(all_cuts, 255),
        <uint8_t *>address(all_codes),
        <uint8_t *>address(result),
    )
    with nogil:
        c_find_bins(&team, &job, rows)
    raise_if_stopped(&team)
    return result
