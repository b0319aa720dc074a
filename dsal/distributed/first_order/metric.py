"""The variables that steps are taken in.

A point is the coefficients followed by the intercept, which stays 0 if there is none. With
preconditioning it is the intercept of centred columns, and each block's step is divided by its
variance. That is the papers' method on standardised columns, for the caller's own problem.
"""

from dataclasses import dataclass

import numpy as np

from dsal._lazy import lazy
from dsal._types import Array
from dsal.problem.blocks import Blocks
from dsal.problem.penalty import Penalty
from dsal.problem.problem import Problem, Snapshot


@dataclass(frozen=True, eq=False)
class Metric:
    blocks: Blocks
    means: Array
    block_scales: Array

    @classmethod
    def of(cls, problem: Problem, start: Snapshot, precondition: bool) -> "Metric":
        penalty = problem.penalty
        blocks, means = penalty.blocks, np.zeros(problem.width)
        if not precondition:
            return cls(blocks, means, np.ones(blocks.count))
        squares = problem.squares
        if problem.fit_intercept:
            means = problem.ranks.sum(problem.design.correlate(problem.loss.weights))
        variances = blocks.sum(np.maximum(squares - means**2, 1e-12 * squares)) / blocks.sizes
        # Rare columns that stay at zero would, at full scale, shorten the step of all the others.
        slopes = penalty.least_subgradient(start.coef, start.gradient)
        moving = blocks.nonzero(slopes) | blocks.nonzero(start.coef) | (penalty.thresholds == 0)
        wanted = variances[moving & (variances > 0)]
        return cls(blocks, means, np.maximum(variances, wanted.min() if len(wanted) else 1.0))

    @lazy
    def scales(self) -> Array:
        return np.append(self.blocks.spread(self.block_scales), 1.0)

    def point(self, snapshot: Snapshot) -> Array:
        return np.append(snapshot.coef, snapshot.intercept + self.means @ snapshot.coef)

    def intercept(self, point: Array) -> float:
        """The intercept of the columns as they are stored."""
        return float(point[-1] - self.means @ point[:-1])

    def centred(self, gradient: Array) -> Array:
        """A gradient for the stored columns and their intercept, as one for points."""
        return np.append(gradient[:-1] - gradient[-1] * self.means, gradient[-1])

    def descend(self, penalty: Penalty, point: Array, gradient: Array, step: float) -> Array:
        """One proximal gradient step."""
        result = point - step * gradient / self.scales
        result[:-1] = penalty.prox(result[:-1], step / self.block_scales)
        return result

    def dot(self, move: Array, other: Array) -> float:
        return float(move @ (self.scales * other))

    def square(self, move: Array) -> float:
        return self.dot(move, move)

    def dual_square(self, gradient: Array) -> float:
        return float(gradient @ (gradient / self.scales))
