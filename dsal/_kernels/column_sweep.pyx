"""A sweep of asynchronous coordinate descent; see column_sweep.h."""

from libc.stdint cimport int64_t
from src_c.column_sweep cimport Sweep, sweep_columns

from .layout cimport doubles, matrix, numbers
from .penalties cimport as_struct
from .team cimport Team, new_team, raise_if_stopped


def run(problem, means, steps, coef, slopes, int64_t group_size):
    cdef Team team = new_team(problem.design.threads)
    cdef Sweep sweep
    sweep.team, sweep.X = &team, matrix(problem.design.by_columns)
    cdef int64_t width = sweep.X.rows, rows = sweep.X.columns
    sweep.weights = numbers(problem.loss.weights, rows)
    sweep.means, sweep.steps = doubles(means, width), doubles(steps, width)
    sweep.thresholds = doubles(problem.penalty.thresholds, width)
    sweep.penalty = as_struct(problem.penalty, 1)
    sweep.coef, sweep.slopes = doubles(coef, width), doubles(slopes, rows + 1)
    with nogil:
        sweep_columns(&sweep, group_size)
    raise_if_stopped(&team)
