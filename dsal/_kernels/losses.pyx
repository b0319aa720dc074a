"""Sums of a loss over rows; see losses.h."""

from libc.stdint cimport int64_t, uint8_t
from src_c.losses cimport LOSS_PIECE, LossPass, log_softmax as c_log_softmax, loss_factors, sum_loss

from .layout cimport address, by_output, doubles, numbers, outputs_of, per_output
from .products cimport multiply_and_sum, rows_in_a_piece
from .team cimport new_team, raise_if_stopped

import numpy as np


cdef extern from "losses.h":
    const char *LOSS_NAMES

cdef dict CODES = {name: code for code, name in enumerate(LOSS_NAMES.decode().split())}


cdef Targets targets(loss, by_row) except *:
    cdef int64_t rows = len(by_row), outputs = outputs_of(by_row)
    if loss.uses is not None and (loss.uses.shape, loss.uses.dtype) != ((outputs, rows), "u1"):
        raise TypeError(f"expected {outputs} x {rows} bytes, not {loss.uses!r}")
    cdef Targets found
    found.loss, found.parameter = CODES[loss.kernel], loss.parameter
    found.rows, found.outputs, found.y = rows, outputs, numbers(loss.y, rows, outputs)
    found.weights = numbers(loss.row_weights, rows, outputs)
    found.scales, found.uses = by_output(loss.scales, outputs), <uint8_t *>address(loss.uses)
    return found


cdef LossPass new_pass(int threads, loss, margins, intercept, step, scale) except *:
    cdef LossPass job
    job.team, job.targets, job.is_conjugate = new_team(threads), targets(loss, margins), False
    job.margins, job.slopes, job.curvatures = doubles(margins, margins.size), NULL, NULL
    cdef int64_t outputs = job.targets.outputs
    job.intercepts, job.steps = by_output(intercept, outputs), by_output(step, outputs)
    job.scales, job.skips_values = by_output(scale, outputs), False
    return job


cdef summed(LossPass *job, shape):
    pieces = np.zeros((shape[0] // LOSS_PIECE + 1, 3, *shape[1:]))
    job.sums = doubles(pieces, pieces.size)
    with nogil:
        sum_loss(job)
    raise_if_stopped(&job.team)
    return pieces.sum(axis=0)


cdef written(LossPass *job, double **out, shape):
    by_row = np.empty(shape)
    out[0], job.skips_values = doubles(by_row, by_row.size), True
    summed(job, shape)
    return by_row


def sums(loss, margins, intercept, int threads, slopes=None, curvatures=None):
    """Of the values, the slopes and the curvatures. It fills the arrays that it is given."""
    cdef LossPass job = new_pass(threads, loss, margins, intercept, 0.0, 1.0)
    job.slopes, job.curvatures = doubles(slopes, margins.size), doubles(curvatures, margins.size)
    return summed(&job, margins.shape)


def slopes(loss, margins, intercept, step, scale, int threads):
    cdef LossPass job = new_pass(threads, loss, margins, intercept, step, scale)
    return written(&job, &job.slopes, margins.shape)


def curvatures(loss, margins, intercept, int threads):
    cdef LossPass job = new_pass(threads, loss, margins, intercept, 0.0, 1.0)
    return written(&job, &job.curvatures, margins.shape)


def evaluate(design, loss, margins, intercept, int threads, coef=None, offset=None):
    """In one pass: those sums, and X.T @ slopes beside X.T @ curvatures. Given `coef`, it first
    fills the margins."""
    cdef LossPass job = new_pass(threads, loss, margins, intercept, 0.0, 1.0)
    pieces = np.zeros((len(margins) // rows_in_a_piece(design) + 1, 3, *margins.shape[1:]))
    job.sums = doubles(pieces, pieces.size)
    cdef int count = 2 * job.targets.outputs
    found = multiply_and_sum(&job.team, design, coef, offset, margins, loss_factors, &job, count)
    by_kind = found[:, :count].reshape(len(found), 2, *margins.shape[1:]).swapaxes(0, 1)
    return pieces.sum(axis=0), by_kind


def conjugate(loss, given, scale, margins, intercept, int threads):
    cdef LossPass job = new_pass(threads, loss, margins, intercept, 0.0, scale)
    job.slopes, job.is_conjugate = doubles(given, margins.size), True
    return per_output(summed(&job, (len(margins), job.targets.outputs))[0], given)


def log_softmax(loss, margins, intercept, int threads):
    cdef LossPass job = new_pass(threads, loss, margins, intercept, 0.0, 1.0)
    result = np.empty(margins.shape)
    job.slopes = doubles(result, margins.size)
    with nogil:
        c_log_softmax(&job)
    raise_if_stopped(&job.team)
    return result
