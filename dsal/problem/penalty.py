"""The penalty. Its arithmetic is in src_c/penalties.h."""

from dataclasses import dataclass, replace

import numpy as np

from dsal._kernels import penalties
from dsal._lazy import lazy
from dsal._threads import Threads
from dsal._types import Array, Numbers, PerOutput
from dsal.problem.blocks import Blocks
from dsal.problem.bounds import Bounds
from dsal.problem.outputs import of_output, part_of


@dataclass(frozen=True, eq=False)
class Penalty:
    """The sum over blocks b of l2 / 2 * norm(w_b) ** 2 and of
    l1 * ((weights[b] - within) * norm(w_b) + within * sum(abs(w_b))), where w is the coefficients
    times their scales. The coefficients themselves must be within the bounds."""

    blocks: Blocks
    l1: PerOutput  # above zero in all outputs or in none, like l2
    l2: PerOutput
    weights: Numbers
    bounds: Bounds
    budget: Threads
    within: float = 0.0  # no weight is less
    is_coupled: bool = False  # it has one value for all outputs
    joins_outputs: bool = False  # a block holds its columns' coefficients for all outputs
    scales: Numbers = 1.0  # only without groups, and with outputs that are not coupled

    @lazy
    def has_l1(self) -> bool:
        return bool(np.count_nonzero(self.l1))

    @lazy
    def has_l2(self) -> bool:
        return bool(np.count_nonzero(self.l2))

    @lazy
    def thresholds(self) -> Array:
        weights = np.broadcast_to(self.weights, self.blocks.count)
        return np.multiply.outer(weights, self.l1) * self.scales

    @lazy
    def free_blocks(self) -> Array:
        """The blocks that are not penalised at all."""
        if self.has_l2 or (self.has_l1 and np.all(self.weights)):
            return np.empty(0, np.intp)
        return np.flatnonzero(np.broadcast_to(self.weights * self.has_l1 == 0, self.blocks.count))

    def value(self, coef: Array) -> PerOutput:
        return penalties.change(self, None, coef, int(self.budget))

    def change(self, before: Array, after: Array) -> PerOutput:
        """value(after) - value(before), accurate however close the two are."""
        return penalties.change(self, before, after, int(self.budget))

    def prox(self, coef: Array, block_steps: Numbers) -> Array:
        return penalties.prox(self, coef, block_steps, int(self.budget))

    def dual(self, gradient: Array, scale: PerOutput = 1.0) -> tuple[PerOutput, PerOutput]:
        """The least l1 whose constraints -scale * gradient meets, and its conjugate within them.
        Like `slack`, it sees only the bounds at 0: the others are a matter for pressure.py."""
        return penalties.dual(self, gradient, scale, int(self.budget))

    def slack(self, gradient: Array, scale: PerOutput, squares: Array, radius: PerOutput) -> Array:
        """For each block, (threshold - scale * dual norm of the gradient) / norm of its columns,
        in units of `radius`, and the least over the outputs. `squares` is by column."""
        block_squares = self.blocks.sum(squares)  # bounds the squared spectral norm
        radius = np.max(radius) if self.joins_outputs else radius
        return penalties.slack(self, gradient, scale, block_squares, radius, int(self.budget))

    def least_subgradient(self, coef: Array, gradient: Array) -> Array:
        """The shortest subgradient of loss + penalty, which is zero at the optimum alone."""
        return penalties.least_subgradient(self, coef, gradient, int(self.budget))

    def violation(
        self, coef: Array, gradient: Array, squares: Array, factor: PerOutput
    ) -> PerOutput:
        """The sum of that subgradient's squares, each over factor * squares + l2."""
        factor = np.mean(factor) if self.joins_outputs else factor
        return penalties.violation(self, coef, gradient, squares, factor, int(self.budget))

    def of_output(self, k: int) -> "Penalty":
        scales = of_output(self.scales, k)
        return replace(self, l1=np.ravel(self.l1)[k], l2=np.ravel(self.l2)[k], scales=scales)

    def flattened(self, outputs: int) -> tuple["Penalty", Array]:
        """A coupled penalty as that of one output, and where its values lie in coef.ravel()."""
        sizes, weights = self.blocks.sizes, self.weights
        places = np.arange(self.blocks.width * outputs)
        if self.joins_outputs:
            sizes = sizes * outputs
        else:
            sizes, places = np.tile(sizes, outputs), places.reshape(-1, outputs).T.ravel()
            weights = weights if isinstance(weights, float) else np.tile(weights, outputs)
        bounds = self.bounds.select(places // outputs)
        flat = replace(self, blocks=Blocks.of_sizes(sizes), weights=weights, bounds=bounds)
        return replace(flat, is_coupled=False, joins_outputs=False), places

    def select(self, chosen: Array) -> tuple["Penalty", Array]:
        """The penalty on the chosen blocks, and their columns."""
        blocks, columns = self.blocks.select(chosen)
        weights, scales = (part_of(values, chosen) for values in (self.weights, self.scales))
        bounds = self.bounds.select(columns)
        return replace(self, blocks=blocks, weights=weights, scales=scales, bounds=bounds), columns
