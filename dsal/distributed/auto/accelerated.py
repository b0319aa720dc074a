"""Accelerated proximal steps on the model, one round each. They converge on any shards."""

import numpy as np

from dsal._types import Array, PerOutput
from dsal.problem.outputs import dot, stacked, summed
from dsal.problem.problem import Problem
from dsal.solvers.auto.quadratic import FORCING, Quadratic

MOST_STEPS = 300  # on one model: each is a round, but a new model costs several
RELAXING = 0.9  # of the stiffness, in each step: longer steps, but more of them rejected


class AcceleratedSteps:
    """FISTA with restarts, in the metric of the Hessian's diagonal, the intercept eliminated."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.stiffness = 2.0  # the multiple of the diagonal that stands for the Hessian

    def propose(self, model: Quadratic, tolerance: PerOutput, guess: Array | None) -> Array:
        diagonal = model.diagonal()
        problem, blocks = self.problem, self.problem.penalty.blocks
        means = np.zeros_like(model.coef)
        if problem.fit_intercept:
            means = model.column_sums() / model.total_curvature
        spread = diagonal - model.total_curvature * means**2
        sizes = problem.for_all_outputs(blocks.sizes)
        scales = blocks.sum(np.maximum(spread, 1e-6 * diagonal)) / sizes
        if problem.penalty.joins_outputs:
            scales = scales.mean(axis=1, keepdims=True)
        scales = np.where(scales > 0, scales, 1.0)
        metric, tolerance = blocks.spread(scales), problem.total(tolerance)

        coef, gradient = model.coef, model.gradient
        ahead, gradient_ahead, streak = coef, gradient, 0
        for count in range(MOST_STEPS):
            target = ahead - gradient_ahead / (self.stiffness * metric)
            new = problem.penalty.prox(target, 1 / (self.stiffness * scales))
            step = new - ahead
            judged = [problem.total(dot(step, metric * other)) for other in (step, new - coef)]
            image, curvature, (length, onward) = self._product(model, means, step, judged)
            if curvature > self.stiffness * length:
                self.stiffness = max(1.5 * self.stiffness, 1.1 * curvature / length)
                continue
            streak = streak + 1 if onward > 0 else 0
            momentum, new_gradient = streak / (streak + 3), gradient_ahead + image
            ahead = new + momentum * (new - coef)
            gradient_ahead = new_gradient + momentum * (new_gradient - gradient)
            coef, gradient, violation = new, new_gradient, self.stiffness**2 * length / 2
            if count == 0 and not problem.loss.is_quadratic:
                tolerance = max(tolerance, FORCING * violation)
            if violation <= tolerance / 2:
                break
            self.stiffness *= RELAXING
        intercept = model.intercept - dot(means, coef - model.coef)
        return problem.ranks.share(stacked(coef, intercept))

    def _product(
        self, model: Quadratic, means: Array, step: Array, judged: list[float]
    ) -> tuple[Array, float, list[float]]:
        """H @ step, step @ H @ step, and rank 0's `judged`, so that all ranks branch alike."""
        design, ranks = self.problem.design, self.problem.ranks
        change = design.multiply(step) - dot(means, step)
        weighted = self.problem.loss.curve(model.curvatures, change)
        scalars = [self.problem.total(dot(weighted, change)), *np.multiply(judged, ranks.rank == 0)]
        sums = ranks.sum(np.append(stacked(design.correlate(weighted), summed(weighted)), scalars))
        image = sums[:-3].reshape(-1, *step.shape[1:])
        # The last row is zero unless the loss couples the outputs, when means do not make up fully.
        return image[:-1] - means * image[-1], float(sums[-3]), sums[-2:].tolist()
