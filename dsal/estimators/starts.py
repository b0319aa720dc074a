"""Where a solve begins: at an earlier model, or at the emptiest one."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from dsal._types import Array
from dsal.estimators.training import Training
from dsal.problem.coordinates import Coordinates
from dsal.problem.problem import Problem, Snapshot


def warm_start(
    problem: Problem, coordinates: Coordinates, last: tuple[Array, float] | None
) -> Snapshot:
    """Rank 0's last model, if it has one and that beats the empty model."""
    empty = problem.empty_snapshot()
    point = np.zeros(problem.width + 1)
    if last is not None:
        point = np.append(*coordinates.from_caller(*last))
    point = problem.ranks.share(np.nan_to_num(point, posinf=0.0, neginf=0.0))
    coef = np.where(problem.squares > 0, point[:-1], 0.0)
    if problem.penalty.positive:
        coef = np.maximum(coef, 0)
    if not (coef.any() and problem.penalty.least_subgradient(empty.coef, empty.gradient).any()):
        return empty
    warm = problem.evaluate(coef, float(point[-1]) if problem.fit_intercept else 0.0)
    return warm if warm.objective < empty.objective else empty


def largest_alpha(training: Training, problem: Problem, empty: Snapshot, l1_ratio: float) -> float:
    """The least alpha at which only the blocks of weight zero are used."""
    penalty = problem.penalty
    free = np.flatnonzero(penalty.weights == 0)
    if isinstance(penalty.weights, float) or not 0 < len(free) < penalty.blocks.count:
        return penalty.dual(empty.gradient)[0] / l1_ratio
    part = problem.restrict(free)
    start = part.lower(empty)

    def needed(alpha: float) -> float:
        """The alpha that holds the others at zero, with the free blocks fitted under this one."""
        ridge = alpha * (1 - l1_ratio)
        # A gap is about the square of the residual that stops a fit without one.
        exact = replace(training, tol=1e-14 if ridge else 1e-10, shortfalls=[])
        end, _ = exact.solve(*part.with_strength(1.0, ridge, start))
        return penalty.dual(problem.lift(end, part.columns).gradient)[0] / l1_ratio

    if l1_ratio == 1:
        return needed(0.0)
    high = max(needed(0.0), penalty.dual(empty.gradient)[0] / l1_ratio)
    if high == 0:
        return 0.0
    while needed(high) > high:
        high *= 2
    low = high / 2
    while needed(low) < low:
        if low < 1e-6 * high:
            return low
        low /= 4
    return brentq(lambda alpha: needed(alpha) - alpha, low, high, xtol=1e-8 * low)
