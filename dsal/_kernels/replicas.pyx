"""An epoch on the quadratic model, with a replica for each thread; see replicas.h."""

from libc.stdint cimport int64_t, uint64_t

from .layout cimport Matrix, Numbers, doubles, matrix, numbers
from .penalties cimport Penalty, as_struct
from .team cimport Team, new_team, raise_if_stopped

import numpy as np


cdef extern from "replicas.h" nogil:
    ctypedef struct ModelEpoch:
        Matrix X
        Penalty penalty
        const double *margins
        const double *gradient
        double intercept
        Numbers curvatures
        double row_scale
        const double *start
        const double *steps
        const double *spreads
        const double *periods
        uint64_t seed
        int64_t turns
        int replicas, rounds
        Numbers momentum
    int run_replicas(Team *, const ModelEpoch *, double *)


def run(problem, snapshot, plan, uint64_t seed, int threads):
    cdef Team team = new_team(threads)
    cdef ModelEpoch epoch
    epoch.X, epoch.penalty = matrix(problem.design), as_struct(problem.penalty)
    cdef int64_t width = epoch.X.columns
    epoch.margins, epoch.intercept = doubles(snapshot.margins, epoch.X.rows), snapshot.intercept
    epoch.gradient = doubles(snapshot.gradient, width)
    epoch.curvatures, epoch.row_scale = numbers(snapshot.curvatures, epoch.X.rows), plan.row_scale

    epoch.start, epoch.steps = doubles(plan.start, width + 1), doubles(plan.steps, width + 1)
    epoch.spreads = doubles(plan.spreads, width)
    epoch.periods = doubles(plan.periods, epoch.penalty.blocks)
    epoch.seed, epoch.turns = seed, plan.turns
    epoch.replicas, epoch.rounds = plan.replicas, plan.rounds
    epoch.momentum = numbers(plan.momentum, width + 1)

    point = np.empty(width + 1)
    cdef double *out = doubles(point, width + 1)
    with nogil:
        failed = run_replicas(&team, &epoch, out)
    raise_if_stopped(&team)
    if failed:
        raise MemoryError("no memory left for an epoch")
    return point
