"""Whether a step made things better, judged reliably down to rounding error."""

import math

import numpy as np

from dsal.problem.problem import Problem, Snapshot


def objective_change(problem: Problem, before: Snapshot, after: Snapshot) -> float:
    change = after.objective - before.objective
    if not math.isfinite(change):
        return math.inf
    if abs(change) > 1e-9 * before.objective:
        return change
    # The objectives agree in most digits, but the trapezoid rule on the gradients does not cancel.
    loss = float((before.gradient + after.gradient) @ (after.coef - before.coef)) / 2
    return loss + problem.penalty.change(before.coef, after.coef)


def unrest(problem: Problem, snapshot: Snapshot) -> float:
    """About what the objective would gain if each block could move alone."""
    slopes = problem.penalty.least_subgradient(snapshot.coef, snapshot.gradient)
    curvatures = problem.squares * snapshot.total_curvature + problem.penalty.l2
    return float(np.sum(slopes**2 / np.where(curvatures > 0, curvatures, np.inf))) / 2


def pruned(problem: Problem, snapshot: Snapshot) -> Snapshot:
    """Restores the exact zeros that sums of updates blur, by zeroing what a prox step would."""
    blocks = problem.penalty.blocks
    curvatures = problem.loss.smoothness * blocks.sum(problem.squares)
    steps = 1 / np.where(curvatures > 0, curvatures, 1.0)
    target = problem.penalty.prox(snapshot.coef - blocks.spread(steps) * snapshot.gradient, steps)
    coef = np.where(target == 0, 0.0, snapshot.coef)
    if np.array_equal(coef, snapshot.coef):
        return snapshot
    return problem.evaluate(coef, snapshot.intercept)
