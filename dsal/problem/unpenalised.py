"""The dual point of a problem with unpenalised columns, to which it must be orthogonal."""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from dsal._types import Array
from dsal.problem.problem import Problem, Snapshot

ORTHOGONAL = 1e-13  # a cosine this small is rounding error


def orthogonal_slopes(
    problem: Problem, snapshot: Snapshot, free_blocks: Array
) -> tuple[Array, Array, float]:
    """The slopes after a Newton step on the free blocks, their gradient, and a margin to take
    off the dual objective for what rounding leaves (infinite if the step failed)."""
    free = problem.penalty.select(free_blocks)[1]
    slopes, gradient = snapshot.slopes, snapshot.gradient
    norms = np.sqrt(problem.squares[free])
    limit = ORTHOGONAL * math.sqrt(problem.null_objective)
    # A column at its sign constraint needs only a gradient that points the right way.
    bound = (snapshot.coef[free] == 0) if problem.penalty.positive else np.zeros(len(free), bool)
    for _ in range(8):
        bound &= gradient[free] >= 0
        if np.all((np.abs(gradient[free]) <= 10 * limit * norms) | bound):
            return slopes, gradient, abs(float(gradient[free] @ snapshot.coef[free]))
        moving = free[~bound & (norms > 0)]
        slopes = slopes - _newton_change(problem, snapshot, moving, gradient[moving], limit)
        gradient = problem.ranks.sum(problem.design.correlate(slopes))
    return slopes, gradient, math.inf


def _newton_change(
    problem: Problem, snapshot: Snapshot, columns: Array, gradient: Array, limit: float
) -> Array:
    design, ranks = problem.design.select(columns), problem.ranks
    norms = np.sqrt(problem.squares[columns])

    def change_of_slopes(step: Array) -> Array:
        change = snapshot.curvatures * design.multiply(step / norms)
        if problem.fit_intercept:
            mean = ranks.sum(np.array([change.sum()]))[0] / snapshot.total_curvature
            change -= mean * snapshot.curvatures
        return change

    def hessian_times(step: Array) -> Array:
        return ranks.sum(design.correlate(change_of_slopes(step))) / norms

    hessian = LinearOperator((len(columns),) * 2, hessian_times, dtype=np.float64)
    step, _ = cg(hessian, gradient / norms, rtol=1e-10, atol=limit, maxiter=20 * len(columns))
    return change_of_slopes(step)
