"""Tall working sets: each rank runs Sha-DSAL on the model with its own rows, and they average.

Averaging alone moves slow directions no faster than one rank does, and momentum makes up for it.
shards.py says what keeps unlike shards, such as rows sorted by date, from drifting apart.
"""

import math

import numpy as np

from dsal._types import Array, Numbers, PerOutput
from dsal.distributed.shards import Shards, most_progress
from dsal.problem.outputs import stacked
from dsal.problem.problem import Problem
from dsal.solvers.auto.quadratic import Quadratic
from dsal.solvers.auto.stochastic import Epochs, ModelPlan, run_model_epoch

# More of each converges in fewer Newton steps, and takes more rounds for one.
ROUNDS, MEMORY = 12, 6  # averages in an epoch, and the most that the momentum spans
# In so few rounds momentum cannot make up for many workers, so an epoch grows with this power of
# their number. More takes fewer Newton steps, and leaves less to gain from a worker.
LENGTHENING = 0.5
MOST_WORKERS = 32  # beyond them a worker's part stays as long, or rounds would hold no work
LAST_ROUNDS = 5  # whose mean is the result: more have less noise, and lag further behind


class AveragedEpochs(Epochs):
    """Ranks take the place of Auto's replicas. Step size and start adapt as they do there."""

    def __init__(self, problem: Problem, rng: np.random.Generator, heterogeneous: bool) -> None:
        design = problem.design
        sizes = problem.ranks.gather([design.shape[0], design.threads])
        self.rows = sum(rows for rows, _ in sizes)
        self.shards = Shards.of(design.counts, design.shape[0], problem.ranks)
        super().__init__(problem, 1 / self.shards.spreads[:-1], rng)
        self.heterogeneous = heterogeneous or self.shards.are_unlike
        self.rounds = ROUNDS * (1 + self.heterogeneous)

        # Every thread of every rank visits as many rows as those with the most rows.
        workers = min(self.rows / rows * threads for rows, threads in sizes if rows)
        self.workers = min(workers, MOST_WORKERS)
        length = self._length(self.rows) * max(self.workers / 2, 1) ** LENGTHENING
        self.length = math.ceil(length / self.rounds / self.workers)
        threads = max(threads for rows, threads in sizes if rows)
        self.dilution = np.maximum(self.shards.dilution / threads, 1 / MEMORY)

    def propose(self, model: Quadratic, tolerance: PerOutput, guess: Array | None) -> Array:
        problem, threads = self.problem, self.problem.design.threads
        weights, reach, progress, momentum = map(
            problem.for_all_outputs,
            (
                self.shards.weights,
                self.shards.reach(self.length),
                np.maximum(self._sizes * self.length, 1e-300),
                1 - (1 - self._momentum(self.length)) * self.dilution,
            ),
        )
        last = ahead = self._start(model, guess)
        steps = longest = self._steps(model)
        is_joined, gradient = problem.penalty.joins_outputs, stacked(model.gradient, 0.0)
        total, rest = np.zeros_like(last), (self._spreads, self._periods(), self.length * threads)
        for round_ in range(self.rounds):
            if self.heterogeneous:
                steps = longest * np.minimum(most_progress(round_, self.rounds) / progress, 1)
            plan = ModelPlan(ahead, gradient, steps, *rest, self.rows, threads)
            end = run_model_epoch(model, plan, self.rng)
            mean = problem.ranks.sum_at_once(weights * end)
            if self.heterogeneous:
                gradient += (end - mean) / np.where(steps > 0, steps * reach, np.inf)
            ahead, last = _beyond(last, mean, momentum, is_joined), mean
            if (counted := round_ + LAST_ROUNDS - self.rounds) >= 0:
                total += (mean - total) / (counted + 1)
        pulls = np.abs(model.gradient)
        pulls = np.linalg.norm(pulls, axis=1, keepdims=True) if is_joined else pulls
        held = pulls < problem.for_all_outputs(problem.penalty.thresholds)
        coef = problem.penalty.bounds.clip(last[:-1])
        stays = np.where(held, 0.0, problem.penalty.bounds.facing(model.gradient)) == coef
        total[:-1][stays] = coef[stays]  # the mean blurs zeros and bounds
        return total


def _beyond(before: Array, point: Array, momentum: Numbers, may_cross: bool) -> Array:
    """Momentum never carries a coefficient off zero, nor across it where the penalty bends. The
    intercept comes last."""
    ahead = point + momentum * (point - before)
    ahead[:-1][point[:-1] == 0 if may_cross else (ahead * point)[:-1] <= 0] = 0
    return ahead
