"""Tall working sets: each rank runs Sha-DSAL on the model with its own rows, and they average.

Averaging alone moves slow directions no faster than one rank does, and momentum makes up for it.
Shards that are alike need few averages. Unlike ones (rows sorted by date, say) would drift apart
in between, so they average often and move no further each time than one gradient step would.
"""

import math
from dataclasses import replace

import numpy as np

from dsal._types import Array, Numbers, PerOutput
from dsal.problem.outputs import dot, stacked, summed
from dsal.problem.problem import Problem
from dsal.solvers.auto.quadratic import Quadratic
from dsal.solvers.auto.stochastic import Epochs, ModelPlan, run_model_epoch

# More of each converges in fewer Newton steps, and takes more rounds for one.
ROUNDS, MEMORY = 12, 6  # averages in an epoch, and the most that the momentum spans
UNLIKE_ROUNDS, UNLIKE_MEMORY = 128, 32  # the same on heterogeneous shards
# In so few rounds momentum cannot make up for many workers, so an epoch grows with this power of
# their number. More takes fewer Newton steps, and leaves less to gain from a worker.
LENGTHENING = 0.5
MOST_WORKERS = 32  # beyond them a worker's part stays as long, or rounds would hold no work
# The chi-square of the shards' column counts, beyond chance and for each entry, above which they
# are heterogeneous: that is safer, and takes ten times the rounds.
UNLIKE = 0.05
REACH = 1.2  # of a gradient step, in a round on such shards; 2 would not converge


class AveragedEpochs(Epochs):
    """Ranks take the place of Auto's replicas. Step size and start adapt as they do there."""

    def __init__(self, problem: Problem, rng: np.random.Generator, heterogeneous: bool) -> None:
        ranks, own = problem.ranks, problem.design.counts
        sizes = ranks.gather([problem.design.shape[0], problem.design.threads])
        self.rows = sum(rows for rows, _ in sizes)
        self.weight = problem.design.shape[0] / self.rows
        counts = np.maximum(ranks.sum_at_once(own), 1)
        super().__init__(problem, counts / self.rows, rng)

        misfit = (
            np.sum((own - self.weight * counts) ** 2 / counts) / self.weight if self.weight else 0.0
        )
        chance = problem.width * (self.weight > 0) * (1 - self.weight)
        misfit, entries = ranks.sum(np.array([misfit - chance, own.sum()]))
        self.heterogeneous = heterogeneous or misfit > UNLIKE * entries

        # Every thread of every rank visits as many rows as those with the most rows.
        workers = min(self.rows / rows * threads for rows, threads in sizes if rows)
        self.workers = min(workers, MOST_WORKERS)
        length: float = self._length(self.rows)
        if self.heterogeneous:
            self.rounds, self.memory = UNLIKE_ROUNDS, float(UNLIKE_MEMORY)
        else:
            self.rounds, self.memory = ROUNDS, min(self.workers, MEMORY)
            length *= max(self.workers / 2, 1) ** LENGTHENING
        self.length = math.ceil(length / self.rounds / self.workers)
        self._top: PerOutput = None

    def propose(self, model: Quadratic, tolerance: PerOutput, guess: Array | None) -> Array:
        problem, threads = self.problem, self.problem.design.threads
        steps, momentum = self._steps_and_momentum(model)
        last = ahead = self._start(model, guess)
        is_joined = problem.penalty.joins_outputs
        total, length = np.zeros_like(last), self.length * threads
        plan = ModelPlan(ahead, steps, 1 / self.shares, self._periods(), length, self.rows, threads)
        for round_ in range(self.rounds):
            end = run_model_epoch(model, replace(plan, start=ahead), self.rng)
            mean = problem.ranks.sum_at_once(self.weight * end)
            ahead, last = _beyond(last, mean, momentum, is_joined), mean
            if (counted := round_ - self.rounds // 2) >= 0:
                total += (mean - total) / (counted + 1)
        pulls = np.abs(model.gradient)
        pulls = np.linalg.norm(pulls, axis=1, keepdims=True) if is_joined else pulls
        held = pulls < problem.for_all_outputs(problem.penalty.thresholds)
        coef = problem.penalty.bounds.clip(last[:-1])
        stays = np.where(held, 0.0, problem.penalty.bounds.facing(model.gradient)) == coef
        total[:-1][stays] = coef[stays]  # the mean blurs zeros and bounds
        return total

    def _steps_and_momentum(self, model: Quadratic) -> tuple[Array, Numbers]:
        steps = self._steps(model)
        diagonal = self._diagonal
        assert diagonal is not None
        if not self.heterogeneous:
            return steps, self.problem.for_all_outputs(
                1 - (1 - self._momentum(self.length)) / self.memory
            )
        inverse = (steps > 0) / np.where(diagonal > 0, diagonal, np.inf)
        if self._top is None:
            self._top = self._top_eigenvalue(model, inverse)
        # Momentum piles up the noise of the steps, and averaging thins it.
        steps *= min(1.0, 1.5 * self.workers / self.memory)
        return np.minimum(steps, inverse * REACH / self._top / self.length), 1 - 1 / self.memory

    def _top_eigenvalue(self, model: Quadratic, inverse: Array) -> PerOutput:
        """Of the Hessian scaled to a unit diagonal, roughly."""
        design, vector, length = self.problem.design, np.sqrt(inverse), 1.0
        curvatures = self.problem.loss.diagonal(model.curvatures)
        curvatures = curvatures * (1 + self.problem.loss.couples_outputs)  # that bounds the softmax
        for _ in range(3):
            change = curvatures * (design.multiply(vector[:-1]) + vector[-1])
            image = self.problem.ranks.sum(stacked(design.correlate(change), summed(change)))
            length = np.sqrt(dot(image, image * inverse))
            vector = image * inverse / np.maximum(length, 1e-300)
        return np.maximum(self.problem.pooled(length, np.maximum), 1.0)


def _beyond(before: Array, point: Array, momentum: Numbers, may_cross: bool) -> Array:
    """Momentum never carries a coefficient off zero, nor across it where the penalty bends. The
    intercept comes last."""
    ahead = point + momentum * (point - before)
    ahead[:-1][point[:-1] == 0 if may_cross else (ahead * point)[:-1] <= 0] = 0
    return ahead
