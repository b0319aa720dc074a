"""How the coordinator makes the next point from what the workers have sent.

The papers' average of x_i - step * grad f_i(x_i) is held as its two terms: `mean`, the weighted
mean of the points that the workers last saw, and `gradient`, the sum of their gradients there.
So the step, rho and the centre stay with the coordinator, and can change at no cost.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from dsal._types import Array
from dsal.distributed.first_order.metric import Metric
from dsal.distributed.spy.masks import AroundSupport
from dsal.problem.penalty import Penalty

MARGIN = 0.9  # share of the step 2 / L: more is faster, but 1 can oscillate for ever


@dataclass(eq=False)
class Direct:
    """Algorithms 2.1 and 3.1 of 2021."""

    metric: Metric
    smoothness: float
    step: float | None
    penalty: Penalty = field(init=False, repr=False)  # the loop sets it
    step_scale = math.nan

    def resume(self, point: Array, gradient: Array, step_scale: float) -> None:
        """A phase starts from this point, with its exact gradient."""
        self.step_scale = step_scale

    def next_point(self, mean: Array, gradient: Array) -> Array:
        return self.metric.descend(self.penalty, mean, gradient, self.step_with(rho=0.0))

    def support(self, point: Array) -> Array:
        """The blocks that masks favour."""
        return self.metric.blocks.nonzero(point[:-1])

    def end_epoch(self, point: Array, gradient: Array) -> bool:
        """True if the rule needs the exact gradient."""
        return False

    def step_with(self, rho: float) -> float:
        if self.step:
            return self.step * self.step_scale
        return 2 / (self.smoothness / (MARGIN * self.step_scale) + 2 * rho)


@dataclass(eq=False)
class Reconditioned(Direct):
    """Algorithm 4.1: SPY on the objective plus rho / 2 times the squared distance to a centre."""

    masks: AroundSupport
    criterion: str
    delta: float
    outer = 1  # the papers' l

    def resume(self, point: Array, gradient: Array, step_scale: float) -> None:
        if step_scale != self.step_scale:  # the start, or a halved step
            self.step_scale = step_scale
            self.start_at(point)
        self.centre[-1] = point[-1]  # a test moves the intercept to its best value
        if self.epochs and self.tests_accuracy and self.is_accurate(point, gradient):
            self.advance(point)

    def next_point(self, mean: Array, gradient: Array) -> Array:
        inner = gradient + self.proximal_term_gradient(mean)
        return self.metric.descend(self.penalty, mean, inner, self.step_with(self.rho))

    def support(self, point: Array) -> Array:
        return self.kept

    def end_epoch(self, point: Array, gradient: Array) -> bool:
        self.epochs += 1
        if self.tests_accuracy:
            return self.is_accurate(point, gradient)  # by stale gradients, so a test must confirm
        if self.epochs >= (self.budget() if self.criterion == "budget" and self.rho else 1):
            self.advance(point)
        return False

    @property
    def tests_accuracy(self) -> bool:
        return self.criterion in ("absolute", "relative") and self.rho > 0

    def start_at(self, point: Array) -> None:
        self.move_centre(point)

    def advance(self, point: Array) -> None:
        self.outer += 1
        self.move_centre(point)

    def move_centre(self, centre: Array) -> None:
        """Equation 4.5. The l2 penalty is the only strong convexity that is known."""
        self.centre, self.epochs = centre.copy(), 0
        self.kept = super().support(centre)
        self.pi = min(1.0, self.masks.explored(self.kept) / len(self.kept))
        self.mu = self.penalty.l2 / self.metric.block_scales.max()
        kappa = (1 - math.sqrt(self.pi / 2)) / (1 + math.sqrt(self.pi / 2))
        smoothness = self.smoothness / self.step_scale + self.mu
        self.rho = max(0.0, (kappa * smoothness - self.mu) / (1 - kappa))

    def proximal_term_gradient(self, point: Array) -> Array:
        return self.rho * self.metric.scales * (point - self.centre)

    def budget(self) -> int:
        """C1."""
        mu, rho, delta = self.mu, self.rho, self.delta
        rate = -math.log(1 + self.pi / 2 - self.masks.chance(self.kept))
        needed = (1 + delta) * math.log(self.outer) + math.log((2 * mu + rho) / (1 - delta) / rho)
        return math.ceil(needed / rate)

    def is_accurate(self, point: Array, gradient: Array) -> bool:
        """C2 or C3, with a bound on the distance to the inner solution."""
        mu, rho, delta = self.mu, self.rho, self.delta
        if self.criterion == "absolute":
            factor = math.sqrt((1 - delta) * rho / (2 * mu + rho) / self.outer ** (1 + delta))
            factor /= 1 + factor
        else:
            factor = math.sqrt(rho / (2 * mu + rho)) / (2 * self.outer ** (1 + delta))
        distance = math.sqrt(self.residual(point, gradient)) / (mu + rho)
        return distance <= factor * math.sqrt(self.metric.square(point - self.centre))

    def residual(self, point: Array, gradient: Array) -> float:
        """The squared norm of the inner problem's shortest subgradient."""
        inner = gradient + self.proximal_term_gradient(point)
        slopes = self.penalty.least_subgradient(point[:-1], inner[:-1])
        return self.metric.dual_square(np.append(slopes, inner[-1]))


class Catalyst(Reconditioned):
    """Algorithm SM5.1: the centre runs ahead by Nesterov's rule, restarted when it overshoots."""

    def start_at(self, point: Array) -> None:
        self.previous, self.weight = point, 1.0
        self.move_centre(point)

    def advance(self, point: Array) -> None:
        move = point - self.previous
        old = 1.0 if self.metric.dot(self.centre - point, move) > 0 else self.weight
        excess = old**2 - self.mu / (self.mu + self.rho)
        new = (math.sqrt(excess**2 + 4 * old**2) - excess) / 2
        self.previous, self.weight = point, new
        super().advance(point + old * (1 - old) / (old**2 + new) * move)

    def is_accurate(self, point: Array, gradient: Array) -> bool:
        """C2' or C3', with a bound on the inner suboptimality."""
        mu, rho, outer = self.mu, self.rho, self.outer
        root = math.sqrt(mu / (mu + rho))
        if self.criterion == "absolute":
            factor = (1 - root / 2) ** outer if mu else outer ** -(4 + self.delta)
            allowed = factor * 2 / 9 * self.descent(point, gradient)
        else:
            factor = root / (2 - root) if mu else outer**-2
            allowed = factor * rho / 2 * self.metric.square(point - self.centre)
        return self.residual(point, gradient) / (2 * (mu + rho)) <= allowed

    def descent(self, point: Array, gradient: Array) -> float:
        """A lower bound on F(centre) - min F, by convexity, since the centre is never sent."""
        if np.any(self.penalty.bounds.clip(self.centre[:-1]) != self.centre[:-1]):
            return math.inf
        rise = self.penalty.change(point[:-1], self.centre[:-1])
        return float(gradient @ (self.centre - point)) + rise
