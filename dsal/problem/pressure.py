"""The part of a gradient that bounds other than 0 take up in the dual.

The penalty is a sum of one without those bounds and of their indicator. So for any split of the
gradient in two, its conjugate is at most the first's at one part, plus the sum of abs(bound * part)
over the other. Every split thus gives a true gap. It is tight if the bounds take what the rest of
the penalty cannot balance at the optimum, and for a block of one column that is the conjugate
itself: the bound times the excess over the threshold, with no need to scale the dual point.
"""

from collections.abc import Iterator

import numpy as np

from dsal._types import Array, PerOutput
from dsal.problem.penalty import Penalty
from dsal.problem.problem import Problem


def splits(problem: Problem, coef: Array, gradient: Array) -> Iterator[tuple[Array, PerOutput]]:
    """What is left of the gradient, and what the bounds add to the conjugate for the rest.

    All finite bounds take their part, and then only those near `coef`: a bound of 1e30 would make
    an endless gap of a rounding error.
    """
    if not problem.penalty.bounds.limits_sizes:
        yield gradient, 0.0
        return
    slack = problem.penalty.slack(gradient, 1.0, np.ones((problem.width, 1)), 1.0)
    part, columns = problem.penalty.select(np.flatnonzero(slack < 0))
    coef, own = coef[columns], gradient[columns]
    sizes = np.abs(part.bounds.facing(own))
    is_finite = np.isfinite(sizes)
    sizes[~is_finite] = 0
    balanced = np.minimum(np.abs(own), _slopes_at(part, coef, sizes))
    for takes_part in is_finite, part.bounds.are_near(coef, own):
        left = gradient.copy()
        left[columns] = np.where(takes_part, np.copysign(balanced, own), own)
        yield left, problem.dot(takes_part * sizes, np.abs(own) - balanced)


def _slopes_at(penalty: Penalty, coef: Array, sizes: Array) -> Array:
    """The penalty's slope for each coefficient if it had this size, and its block the same norm."""
    blocks, on_each = penalty.blocks, penalty.l1 * penalty.within
    squares = np.sum(coef**2, axis=1, keepdims=True) if penalty.joins_outputs else coef**2
    norms = blocks.spread(np.sqrt(blocks.sum(squares)))
    on_norm = blocks.spread(penalty.thresholds) - on_each
    on_norm = on_norm[:, None] if penalty.is_coupled else on_norm
    shares = sizes / np.maximum(norms, sizes + 1e-300)
    return on_each + on_norm * shares + penalty.l2 * penalty.scales**2 * sizes
