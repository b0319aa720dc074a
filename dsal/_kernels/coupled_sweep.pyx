"""One sweep of coordinate descent on coupled outputs; see coupled_sweep.h."""

from libc.stdint cimport int64_t
from src_c.coupled_sweep cimport PACK, CoupledSweep, sweep_coupled

from .layout cimport doubles, integers, matrix, numbers
from .penalties cimport as_struct
from .team cimport Team, new_team, raise_if_stopped

import numpy as np

pack = PACK


def run(hessian, penalty, gradient, stiffness, coef, image, order):
    cdef Team team = new_team(1)
    cdef CoupledSweep sweep
    cdef double gain = 0
    sweep.team, sweep.gain = &team, &gain
    sweep.X, sweep.is_gram = matrix(hessian.columns), hessian.is_gram
    cdef int64_t width = sweep.X.rows, rows = sweep.X.columns
    cdef int64_t outputs = coef.shape[1], padded = (outputs + PACK - 1) // PACK * PACK
    sweep.outputs, sweep.padded, sweep.penalty = outputs, padded, as_struct(penalty, outputs)
    is_joined = penalty.joins_outputs
    sweep.curvatures = numbers(hessian.curvatures, rows, padded) if is_joined else numbers(
        hessian.curvatures.ravel(), outputs * rows
    )
    sweep.inverse_sums = doubles(hessian.inverse_sums, rows)
    sweep.means = doubles(hessian.means, width * outputs)
    sweep.gradient = doubles(gradient, width * outputs)
    sweep.metric = doubles(hessian.metric, (width + 1) * outputs)
    sweep.stiffness = doubles(stiffness, sweep.penalty.blocks * outputs)
    sweep.coef = doubles(coef, (width + 1) * outputs)
    sweep.image = doubles(image, rows * (padded if is_joined else outputs + 1))
    sweep.order, sweep.count = integers(order, order.size), order.size
    scratch = np.empty(rows + 6 * padded * penalty.blocks.sizes.max())
    sweep.scratch = doubles(scratch, scratch.size)
    class_curvatures = np.empty(rows)
    sweep.class_curvatures = doubles(class_curvatures, rows)
    with nogil:
        sweep_coupled(&sweep)
    raise_if_stopped(&team)
    return gain
