"""The penalty. Its arithmetic is in src_c/penalties.h."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dsal._kernels import penalties
from dsal._threads import Threads
from dsal._types import Array, Numbers
from dsal.problem.blocks import Blocks


@dataclass(frozen=True, eq=False)
class Penalty:
    """sum over blocks b of l1 * weights[b] * norm(w_b) + l2 / 2 * norm(w_b) ** 2."""

    blocks: Blocks
    l1: float
    l2: float
    weights: Numbers
    positive: bool
    budget: Threads

    @cached_property
    def thresholds(self) -> Array:
        return np.broadcast_to(self.l1 * self.weights, self.blocks.count)

    @cached_property
    def free_blocks(self) -> Array:
        """The blocks that are not penalised at all."""
        if self.l2 > 0 or np.all(self.l1 * self.weights > 0):
            return np.empty(0, np.intp)
        return np.flatnonzero(self.thresholds == 0)

    def value(self, coef: Array) -> float:
        return penalties.change(self, None, coef, int(self.budget))

    def change(self, before: Array, after: Array) -> float:
        """value(after) - value(before), accurate however close the two are."""
        return penalties.change(self, before, after, int(self.budget))

    def prox(self, coef: Array, block_steps: Numbers) -> Array:
        return penalties.prox(self, coef, block_steps, int(self.budget))

    def dual(self, gradient: Array, scale: float = 1.0) -> tuple[float, float]:
        """The least l1 whose constraints -scale * gradient meets, and its conjugate within them."""
        return penalties.dual(self, gradient, scale, int(self.budget))

    def slack(self, gradient: Array, scale: float, block_squares: Array) -> Array:
        """For each block, (threshold - scale * dual norm of the gradient) / norm of its columns."""
        return penalties.slack(self, gradient, scale, block_squares, int(self.budget))

    def keep_within(
        self, radius: float, gradient: Array, scale: float, block_squares: Array, mask: Array
    ) -> None:
        """Leaves in `mask` only the blocks whose slack at scale * gradient is at most `radius`."""
        penalties.screen(self, gradient, scale, block_squares, radius, mask, int(self.budget))

    def least_subgradient(self, coef: Array, gradient: Array) -> Array:
        """The shortest subgradient of loss + penalty, which is zero at the optimum alone."""
        blocks = self.blocks
        thresholds, norms = blocks.spread(self.thresholds), blocks.spread(blocks.norms(coef))
        moving = gradient + self.l2 * coef + thresholds * (coef / np.where(norms > 0, norms, 1))
        if self.positive:
            moving = np.where(coef > 0, moving, np.minimum(moving, 0))
        at_zero = -(1 + self.l2) * self.prox(-gradient, 1.0)
        return np.where(norms > 0, moving, at_zero)

    def select(self, chosen: Array) -> tuple["Penalty", Array]:
        """The penalty on the chosen blocks, and their columns."""
        blocks, columns = self.blocks.select(chosen)
        weights = self.weights if isinstance(self.weights, float) else self.weights[chosen]
        return replace(self, blocks=blocks, weights=weights), columns
