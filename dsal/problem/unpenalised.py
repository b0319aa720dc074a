"""The dual point of a problem with unpenalised columns, to which it must be orthogonal."""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from dsal._types import Array, PerOutput
from dsal.problem.outputs import ROUNDING, summed
from dsal.problem.problem import Problem, Snapshot


def orthogonal_slopes(
    problem: Problem, snapshot: Snapshot, slopes: Array, free_blocks: Array
) -> tuple[Array, Array, PerOutput]:
    """The slopes after a Newton step on the free blocks, their gradient, and a margin to take
    off the dual objective for what rounding leaves (infinite if the step failed)."""
    part, free = problem.penalty.select(free_blocks)
    gradient, coef = snapshot.gradient, snapshot.coef[free]
    # In these units a gradient is the cosine between its column and the residual.
    units = np.sqrt(problem.squares[free]) * np.sqrt(problem.null_objective)
    if not math.isfinite(problem.loss.smoothness):  # slopes then grow with y, not with its root
        units = units * np.sqrt(snapshot.total_curvature)
    # A column at a bound needs only a gradient that presses it there.
    bound = np.ones(coef.shape, bool)
    for _ in range(8):
        bound &= part.bounds.are_near(coef, gradient[free])
        if np.all((np.abs(gradient[free]) <= 10 * ROUNDING * units) | bound):
            return slopes, gradient, abs(problem.dot(gradient[free], coef * ~bound))
        scales = ~bound / np.where(units > 0, units, np.inf)
        slopes = slopes - _newton_change(problem, snapshot, free, gradient[free], scales)
        gradient = problem.column_sums(slopes)
    return slopes, gradient, np.inf


def _newton_change(
    problem: Problem, snapshot: Snapshot, columns: Array, gradient: Array, scales: Array
) -> Array:
    """By conjugate gradients, on all outputs at once. A scale of zero holds a coefficient still."""
    design, ranks, loss = problem.source.select(columns), problem.ranks, problem.loss
    curvatures = snapshot.rows.curvatures()

    def change_of_slopes(step: Array) -> Array:
        """To first order, as the intercept follows."""
        step = step.reshape(scales.shape) * scales * problem.null_objective
        slopes = loss.curve(curvatures, design.multiply(step))
        if problem.fit_intercept:
            slope = ranks.sum(np.array([summed(slopes)]))[0]
            shift = loss.intercept_for(slope, curvatures, snapshot.total_curvature, ranks)
            slopes += loss.curve(curvatures, shift)
        return slopes

    def hessian_times(step: Array) -> Array:
        return np.ravel(ranks.sum(design.correlate(change_of_slopes(step))) * scales)

    hessian = LinearOperator((scales.size,) * 2, hessian_times, dtype=np.float64)
    cosines = np.ravel(gradient * scales)
    step, _ = cg(hessian, cosines, rtol=1e-10, atol=ROUNDING, maxiter=20 * scales.size)
    return change_of_slopes(step)
