"""From a proposed point to a snapshot that is better."""

import numpy as np

from dsal._types import Array
from dsal.problem.descent import kkt_violation, objective_change
from dsal.problem.outputs import ROUNDING, stacked
from dsal.problem.problem import Problem, Snapshot

# No gain under this share of the objective can be found. The search for one that rounding may hide
# ends after so many tries, and that for a larger one never ends in failure.
NO_GAIN, TRIES = 1e-31, 8


def line_search(
    problem: Problem, start: Snapshot, point: Array, is_rough: bool = False
) -> tuple[Snapshot | None, bool]:
    """A snapshot at `point` or on the way to it that beats `start`, and whether it is there.

    If it `is_rough`, its objective may be too high by a sliver of the gain, which saves passes.
    """
    margins, origin, tries = None, start.point, 0
    while np.isfinite(point).all():
        coef, intercept = problem.penalty.bounds.clip(point[:-1]), point[-1]
        slopes = problem.dot(start.gradient, coef - start.coef)
        slope = problem.total(slopes := slopes + problem.penalty.change(start.coef, coef))
        least = NO_GAIN if (tries := tries + 1) <= TRIES else ROUNDING
        if not -np.inf < slope < -least * problem.total(start.objective):
            break
        trial = problem.evaluate(coef, intercept, margins, slack=-1e-3 * is_rough * slopes)
        change = objective_change(problem, start, trial)
        if change < 0:
            return trial, tries == 1
        share = max(0.1, -slope / (change - slope) / 2)  # the low point of a parabola
        point, margins = origin + share * (point - origin), trial.rows.margins
        del trial
        problem.combine_rows(share, margins, 1 - share, start.rows.margins, out=margins)
    return None, False


def gradient_step(problem: Problem, start: Snapshot) -> Snapshot | None:
    """Where Newton's model has failed though a clear gain is left, this finds some of it."""
    if problem.total(kkt_violation(problem, start)) <= ROUNDING * problem.total(start.objective):
        return None
    blocks = problem.penalty.blocks
    curvatures = blocks.sum(problem.squares) * np.max(start.total_curvature)
    steps = 1 / np.where(curvatures > 0, curvatures, 1.0)
    coef = problem.penalty.prox(start.coef - blocks.spread(steps) * start.gradient, steps)
    return line_search(problem, start, stacked(coef, start.intercept))[0]
