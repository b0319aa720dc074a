"""An epoch on the quadratic model, with a replica for each thread; see replicas.h."""

from libc.stdint cimport int64_t, uint64_t
from src_c.replicas cimport ModelEpoch, run_replicas

from .layout cimport doubles, integers, matrix, numbers, outputs_of
from .penalties cimport as_struct
from .team cimport Team, new_team, raise_if_stopped

import numpy as np


def run(model, plan, uint64_t seed, int threads):
    cdef Team team = new_team(threads)
    cdef ModelEpoch epoch
    problem = model.problem
    cdef int64_t outputs = outputs_of(model.gradient), size = plan.start.size
    epoch.X, epoch.penalty = matrix(problem.design), as_struct(problem.penalty, outputs)
    cdef int64_t width = epoch.X.columns
    snapshot_point = model.snapshot.point
    epoch.point = doubles(snapshot_point, size)
    epoch.gradient = doubles(plan.gradient, size)
    epoch.curvatures = numbers(model.curvatures, epoch.X.rows, outputs)
    epoch.is_coupled, epoch.is_softmax = problem.is_coupled, problem.loss.couples_outputs

    epoch.start, epoch.steps = doubles(plan.start, size), doubles(plan.steps, size)
    epoch.spreads, epoch.row_scale = doubles(plan.spreads, width), plan.row_scale
    epoch.periods = doubles(plan.periods, epoch.penalty.blocks)
    epoch.parts = numbers(plan.visits.parts, epoch.X.rows)
    epoch.repeat_count = plan.visits.repeats.size
    epoch.repeats = integers(plan.visits.repeats, epoch.repeat_count)
    epoch.seed, epoch.length = seed, plan.length
    epoch.replicas, epoch.rounds = plan.replicas, plan.rounds
    epoch.momentum = numbers(plan.momentum, width + 1)

    point = np.empty(plan.start.shape)
    cdef double *out = doubles(point, (width + 1) * outputs)
    with nogil:
        failed = run_replicas(&team, &epoch, out)
    raise_if_stopped(&team)
    if failed:
        raise MemoryError("no memory left for an epoch")
    return point
