"""Products of a matrix with vectors and with itself; see products.h."""

from libc.stdint cimport int32_t, int64_t
from src_c.layout cimport LANES, PIECE_ENTRIES, rows_for
from src_c.products cimport (
    CACHE_SLOTS, WIDEST, Combination, Given, Gram, Pass, combine as c_combine, given_factors,
    gram as c_gram, gram_rows as c_gram_rows, run_pass
)

from .layout cimport Matrix, address, doubles, matrix, numbers, outputs_of
from .team cimport Team, new_team, raise_if_stopped

import numpy as np

lanes, widest = LANES, WIDEST
# Past both, threads sum columns through small caches, which are slower than a full copy for each.
MOST_COPIES, WIDE = 4, 2**16


cdef in_cache_lines(int64_t size):
    spare = np.empty(size + LANES)
    return spare[-<size_t>address(spare) // 8 % LANES :][:size]


cdef int64_t rows_in_a_piece(design) except -1:
    cdef Matrix X = matrix(design)
    return max(rows_for(&X, PIECE_ENTRIES), 4)


cdef Pass new_pass(design) except *:
    cdef Pass job
    job.X, job.grain = matrix(design), rows_in_a_piece(design)
    job.coef, job.offsets, job.factors = NULL, numbers(0.0, 0), NULL
    job.columns, job.places = job.X.columns, NULL
    job.margin_stride = job.width = job.squares = job.is_cached = 0
    return job


cdef add_product(Pass *job, coef, offset, margins, int64_t first):
    """For LANES outputs from the first. Returns what the caller must keep alive."""
    cdef int64_t outputs = outputs_of(coef)
    job.outputs, job.margin_stride = min(LANES, outputs - first), outputs
    if outputs > 1:
        padded = in_cache_lines(LANES * len(coef)).reshape(-1, LANES)
        padded[:, : job.outputs], padded[:, job.outputs :] = coef[:, first : first + LANES], 0
        coef = padded
    job.coef = doubles(coef, job.X.columns * outputs_of(coef))
    job.margins = doubles(margins, job.X.rows * outputs) + first
    job.offsets = numbers(offset, job.X.rows)
    return coef


cdef run(Team *team, Pass *job, design):
    """Returns a row of sums for each column."""
    cdef int64_t size = job.columns * job.width
    if size:
        job.is_cached = team.threads > MOST_COPIES and job.columns > WIDE and not design.is_dense
    if size and not job.is_cached:
        team.threads = min(team.threads, design.threads_with_copies(job.columns))
    own = <int64_t>CACHE_SLOTS * (job.width + 1) if job.is_cached else size
    sums = in_cache_lines(job.is_cached * size + team.threads * own)
    job.sums = <double *>address(sums)
    with nogil:
        run_pass(team, job)
    raise_if_stopped(team)
    return sums[:size].reshape(job.columns, job.width)


cdef object multiply_and_sum(
    Team *team, design, coef, offset, margins, Factors factors, const void *source, int count
):
    """Fills the margins, and returns the sums of `count` factors that may depend on them."""
    cdef Pass job = new_pass(design)
    job.factors, job.source = factors, source
    job.width = count if count == 2 else LANES if count <= LANES else WIDEST
    _alive = coef is None or add_product(&job, coef, offset, margins, 0)
    return run(team, &job, design)


def multiply(design, coef, int threads):
    cdef Team team = new_team(threads)
    cdef Pass job = new_pass(design)
    margins = np.empty((job.X.rows, *coef.shape[1:]))
    for first in range(0, outputs_of(coef), LANES):
        _alive = add_product(&job, coef, None, margins, first)
        run(&team, &job, design)
    return margins


def correlate(design, u, v, columns, int threads):
    cdef Team team = new_team(threads)
    cdef Pass job = new_pass(design)
    cdef Given given
    shape = max(getattr(u, "shape", ())[1:], getattr(v, "shape", ())[1:])
    wanted = [(by_row, is_v) for is_v, by_row in enumerate((u, v)) if by_row is not None]
    result = np.empty((len(wanted), job.columns if columns is None else len(columns), *shape))
    cdef int64_t outputs = outputs_of(result[0]), rows = job.X.rows
    job.factors, job.source = given_factors, &given
    kept = slice(None) if columns is None else columns
    if outputs == 1:
        given = Given(numbers(u, rows), numbers(v, rows), 0, 1)
        job.squares, job.width = v is not None, 1 + (v is not None)
        result.reshape(len(wanted), -1)[:] = run(&team, &job, design)[kept, u is None :].T
        return result
    if columns is not None and not design.is_dense:  # the other columns share one more place
        places, kept = np.full(job.columns, len(columns), np.int32), slice(len(columns))
        places[columns] = np.arange(len(columns))
        job.places, job.columns = <int32_t *>address(places), len(columns) + 1
    for out, (by_row, job.squares) in zip(result, wanted):
        given.u, job.width = numbers(by_row, rows, outputs), LANES
        for first in range(0, outputs, LANES):
            given.first, given.count = first, min(LANES, outputs - first)
            out[:, first : first + LANES] = run(&team, &job, design)[kept, : given.count]
    return result


def gram(design, v, int threads):
    cdef Team team = new_team(threads)
    cdef Matrix X = matrix(design)
    copies = np.zeros((team.threads, X.columns, X.columns))
    cdef Gram job = Gram(X, X, numbers(v, X.rows), doubles(copies, copies.size))
    with nogil:
        c_gram(&team, &job)
    raise_if_stopped(&team)
    return copies[0].copy()


def gram_rows(transposed, v, design, int threads):
    cdef Team team = new_team(threads)
    cdef Matrix A = matrix(transposed), X = matrix(design)
    product = np.zeros((A.rows, X.columns))
    cdef Gram job = Gram(X, A, numbers(v, X.rows), doubles(product, product.size))
    with nogil:
        c_gram_rows(&team, &job)
    raise_if_stopped(&team)
    return product


def combine(a, x, b, y, result, int threads):
    cdef Team team = new_team(threads)
    cdef Combination job
    job.items, job.outputs = len(x), outputs_of(x)
    pair = np.empty((2, job.outputs))
    pair[0], pair[1] = a, b
    job.a, job.x = doubles(pair[0], job.outputs), doubles(x, x.size)
    job.b, job.y = job.a + job.outputs, numbers(y, job.items, job.outputs)
    job.out = doubles(result, x.size)
    with nogil:
        c_combine(&team, &job)
    raise_if_stopped(&team)
    return result
