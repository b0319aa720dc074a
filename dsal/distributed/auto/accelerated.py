"""Accelerated proximal steps on the model, one round each. They converge on any shards."""

import numpy as np

from dsal._types import Array
from dsal.problem.problem import Problem, Snapshot

FORCING = 0.01  # a model that only approximates the loss is left at this share of its unrest
MOST_STEPS = 300
RELAXING = 0.9


class AcceleratedSteps:
    """FISTA with restarts, in the metric of the Hessian's diagonal, the intercept eliminated."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.stiffness = 2.0  # the multiple of the diagonal that stands for the Hessian

    def propose(self, snapshot: Snapshot, calm: float) -> tuple[Array, float]:
        assert snapshot.diagonal is not None
        problem, blocks = self.problem, self.problem.penalty.blocks
        means = np.zeros(problem.width)
        if problem.fit_intercept:
            sums = problem.ranks.sum(problem.design.correlate(snapshot.curvatures))
            means = sums / snapshot.total_curvature
        spread = snapshot.diagonal - snapshot.total_curvature * means**2
        scales = blocks.sum(np.maximum(spread, 1e-6 * snapshot.diagonal)) / blocks.sizes
        scales = np.where(scales > 0, scales, 1.0)
        metric = blocks.spread(scales)

        coef, gradient = snapshot.coef, snapshot.gradient
        ahead, gradient_ahead, streak = coef, gradient, 0
        for count in range(MOST_STEPS):
            target = ahead - gradient_ahead / (self.stiffness * metric)
            new = problem.penalty.prox(target, 1 / (self.stiffness * scales))
            step = new - ahead
            judged = [step @ (metric * step), step @ (metric * (new - coef))]
            image, curvature, (length, onward) = self._product(snapshot, means, step, judged)
            if curvature > self.stiffness * length:
                self.stiffness = max(1.5 * self.stiffness, 1.1 * curvature / length)
                continue
            streak = streak + 1 if onward > 0 else 0
            momentum, new_gradient = streak / (streak + 3), gradient_ahead + image
            ahead = new + momentum * (new - coef)
            gradient_ahead = new_gradient + momentum * (new_gradient - gradient)
            coef, gradient, unrest = new, new_gradient, self.stiffness**2 * length / 2
            if count == 0 and not problem.loss.is_quadratic:
                calm = max(calm, FORCING * unrest)
            if unrest <= calm / 2:
                break
            self.stiffness *= RELAXING
        intercept = snapshot.intercept - means @ (coef - snapshot.coef)
        point = problem.ranks.share(np.append(coef, intercept))
        return point[:-1], float(point[-1])

    def _product(
        self, snapshot: Snapshot, means: Array, step: Array, judged: list[float]
    ) -> tuple[Array, float, list[float]]:
        """H @ step, step @ H @ step, and rank 0's `judged`, so that all ranks branch alike."""
        design, ranks = self.problem.design, self.problem.ranks
        change = design.multiply(step) - means @ step
        weighted = snapshot.curvatures * change
        scalars = [weighted @ change, *(value * (ranks.rank == 0) for value in judged)]
        sums = ranks.sum(np.append(design.correlate(weighted), scalars))
        return sums[:-3], float(sums[-3]), sums[-2:].tolist()
