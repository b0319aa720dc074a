"""An epoch of sparse proximal stochastic steps; see epochs.h."""

from libc.stdint cimport int64_t, uint64_t
from src_c.epochs cimport SAGA, SGD, SVRG, Epoch, run_epoch

from .layout cimport doubles, integers, matrix
from .losses cimport targets
from .penalties cimport as_struct
from .team cimport Team, new_team, raise_if_stopped

import numpy as np

cdef dict ESTIMATES = {"sgd": SGD, "svrg": SVRG, "saga": SAGA}


cdef void attend(void *context) noexcept with gil:
    """The context is a list of the function, and then of the error that it raised."""
    state = <list>context
    try:
        if len(state) == 1:
            state[0]()
    except BaseException as error:
        state.append(error)


def run(problem, snapshot, slopes, plan, uint64_t seed, int threads):
    cdef Team team = new_team(threads)
    cdef Epoch epoch
    epoch.X = matrix(problem.design)
    cdef int64_t rows = epoch.X.rows, width = epoch.X.columns
    epoch.targets = targets(problem.loss, snapshot.rows.margins)
    epoch.penalty = as_struct(problem.penalty, 1)
    epoch.block_of_column = integers(problem.penalty.blocks.of_column, width)

    epoch.coef, epoch.intercept = doubles(snapshot.coef, width), snapshot.intercept
    epoch.gradient = doubles(None if plan.estimate == "sgd" else snapshot.gradient, width)
    epoch.intercept_gradient = plan.intercept_gradient
    epoch.margins, epoch.slopes = doubles(snapshot.rows.margins, rows), doubles(slopes, rows)

    epoch.estimate, epoch.row_scale = ESTIMATES[plan.estimate], plan.row_scale
    epoch.steps, epoch.spreads = doubles(plan.steps, width + 1), doubles(plan.spreads, width)
    epoch.first_delta = doubles(plan.first_delta, width + 1)
    epoch.batch, frequent, damping = plan.batches or (1, None, None)
    epoch.frequent_count = 0 if frequent is None else len(frequent)
    epoch.frequent = integers(frequent, epoch.frequent_count)
    epoch.damping = doubles(damping, epoch.frequent_count)
    epoch.seed, epoch.length = seed, plan.length
    state = [plan.attend]
    epoch.attend, epoch.context = &attend if plan.attend else NULL, <void *>state

    point = np.empty(width + 1)
    cdef double *out = doubles(point, width + 1)
    with nogil:
        failed = run_epoch(&team, &epoch, out)
    raise_if_stopped(&team)
    if len(state) > 1:
        raise state[1]
    if failed:
        raise MemoryError("no memory left for an epoch")
    return point
