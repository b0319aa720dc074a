"""One sweep of coordinate descent on coupled outputs; see coupled_sweep.h."""

from libc.stdint cimport int64_t

from .layout cimport Matrix, Numbers, doubles, integers, matrix, numbers
from .penalties cimport Penalty, as_struct
from .team cimport Team, new_team, raise_if_stopped

import numpy as np


cdef extern from "coupled_sweep.h" nogil:
    enum:
        PACK
    ctypedef struct CoupledSweep:
        Matrix X
        int is_gram
        Penalty penalty
        int64_t outputs, padded
        Numbers curvatures
        const double *inverse_sums
        const double *means
        const double *gradient
        const double *metric
        double *stiffness
        double *coef
        double *image
        const int64_t *blocks
        int64_t count
        double *scratch
        double gain
    void sweep_coupled(Team *, CoupledSweep *)

pack = PACK


def run(hessian, penalty, gradient, stiffness, coef, image, blocks):
    cdef Team team = new_team(1)
    cdef CoupledSweep sweep
    sweep.X, sweep.is_gram = matrix(hessian.columns), hessian.is_gram
    cdef int64_t width = sweep.X.rows, rows = sweep.X.columns
    sweep.outputs, sweep.padded = coef.shape[1], image.shape[1]
    sweep.penalty = as_struct(penalty, sweep.outputs)
    sweep.curvatures = numbers(hessian.curvatures, rows, sweep.padded)
    sweep.inverse_sums = doubles(hessian.inverse_sums, rows)
    sweep.means = doubles(hessian.means, width)
    sweep.gradient = doubles(gradient, width * sweep.outputs)
    sweep.metric = doubles(hessian.metric, (width + 1) * sweep.outputs)
    sweep.stiffness = doubles(stiffness, sweep.penalty.blocks)
    sweep.coef = doubles(coef, (width + 1) * sweep.outputs)
    sweep.image = doubles(image, rows * sweep.padded)
    sweep.blocks, sweep.count = integers(blocks, blocks.size), blocks.size
    scratch = np.empty(rows + 8 * sweep.padded * penalty.blocks.sizes.max())
    sweep.scratch = doubles(scratch, scratch.size)
    with nogil:
        sweep_coupled(&team, &sweep)
    raise_if_stopped(&team)
    return sweep.gain
