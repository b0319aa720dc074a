"""Whether a step made things better, judged reliably down to rounding error."""

import math

import numpy as np

from dsal._types import PerOutput
from dsal.problem.problem import Problem, Snapshot


def objective_change(problem: Problem, before: Snapshot, after: Snapshot) -> float:
    """In the total over the outputs."""
    change = after.objective - before.objective
    if not np.isfinite(change).all():
        return math.inf
    if (is_large := abs(change) > 1e-9 * before.objective).all():
        return problem.total(change)
    # The objectives agree in most digits, but the trapezoid rule on the gradients does not cancel.
    loss = problem.dot(before.gradient + after.gradient, after.coef - before.coef) / 2
    exact = loss + problem.penalty.change(before.coef, after.coef)
    return problem.total(np.where(is_large, change, exact))


def kkt_violation(problem: Problem, snapshot: Snapshot) -> PerOutput:
    """Measured as about what the objective would gain if each block could move alone."""
    point = snapshot.coef, snapshot.gradient
    return problem.penalty.violation(*point, problem.squares, snapshot.total_curvature) / 2


def pruned(problem: Problem, snapshot: Snapshot) -> Snapshot:
    """Restores the exact zeros and bounds that sums of updates blur, where a prox step would."""
    blocks = problem.penalty.blocks
    curvatures = problem.loss.smoothness * blocks.sum(problem.squares)
    steps = 1 / np.where(curvatures > 0, curvatures, 1.0)
    target = problem.penalty.prox(snapshot.coef - blocks.spread(steps) * snapshot.gradient, steps)
    coef = np.where((target == 0) | problem.penalty.bounds.are_met(target), target, snapshot.coef)
    if np.array_equal(coef, snapshot.coef):
        return snapshot
    return problem.evaluate(coef, snapshot.intercept)
