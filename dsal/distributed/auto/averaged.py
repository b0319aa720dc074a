"""Tall working sets: each rank runs Sha-DSAL on the model with its own rows, and they average.

Averaging alone moves slow directions no faster than one rank does, and momentum makes up for it.
Shards that are alike need few averages. Unlike ones (rows sorted by date, say) would drift apart
in between, so they average often and move no further each time than one gradient step would.
"""

import math
from dataclasses import replace

import numpy as np

from dsal._types import Array, Numbers
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.model_epoch import ModelPlan, run_model_epoch
from dsal.solvers.auto.stochastic import Epochs
from dsal.solvers.epoch import column_counts

LONGEST_MEMORY = 32  # averages that the momentum spans
ROUNDS_FOR_MEMORY = 4
LEAST_ROUNDS = 12
UNLIKE = 0.05  # the chi-square of the shards' column counts, beyond chance, for each entry
REACH = 1.2  # of a gradient step


class AveragedEpochs(Epochs):
    """Ranks take the place of Auto's replicas. Pace and head start adapt as they do there."""

    def __init__(self, problem: Problem, rng: np.random.Generator, wary: bool) -> None:
        ranks, own = problem.ranks, column_counts(problem)
        sizes = ranks.gather([problem.design.shape[0], problem.design.threads])
        self.rows = sum(rows for rows, _ in sizes)
        self.say = problem.design.shape[0] / self.rows
        counts = np.maximum(ranks.sum(own.copy()), 1)
        super().__init__(problem, counts / self.rows, rng)

        misfit = np.sum((own - self.say * counts) ** 2 / counts) / self.say if self.say else 0.0
        chance = problem.width * (self.say > 0) * (1 - self.say)
        misfit, entries = ranks.sum(np.array([misfit - chance, own.sum()]))
        self.wary = wary or misfit > UNLIKE * entries

        # Every thread of every rank takes as many turns as those with the most rows.
        workers = min(self.rows / rows * threads for rows, threads in sizes if rows)
        self.workers = min(workers, LONGEST_MEMORY)
        self.memory = LONGEST_MEMORY if self.wary else self.workers
        self.rounds = max(round(ROUNDS_FOR_MEMORY * self.memory), LEAST_ROUNDS)
        self.turns = math.ceil(self._turns(self.rows) / self.rounds / self.workers)
        self._top: float | None = None

    def propose(self, snapshot: Snapshot, calm: float) -> tuple[Array, float]:
        problem, threads = self.problem, self.problem.design.threads
        steps, momentum = self._steps_and_momentum(snapshot)
        last = ahead = self._start(snapshot)
        total, turns = np.zeros_like(last), self.turns * threads
        plan = ModelPlan(ahead, steps, 1 / self.shares, self._periods(), turns, self.rows, threads)
        for round_ in range(self.rounds):
            end = run_model_epoch(problem, snapshot, replace(plan, start=ahead), self.rng)
            mean = problem.ranks.sum(self.say * end)
            ahead, last = _beyond(last, mean, momentum), mean
            if (counted := round_ - self.rounds // 2) >= 0:
                total += (mean - total) / (counted + 1)
        held = np.abs(snapshot.gradient) < problem.penalty.thresholds
        total[:-1][held & (last[:-1] == 0)] = 0  # the mean blurs zeros
        self._proposal = total[:-1]
        return self._proposal, float(total[-1])

    def _steps_and_momentum(self, snapshot: Snapshot) -> tuple[Array, Numbers]:
        assert snapshot.diagonal is not None
        steps = self._steps(snapshot)
        diagonal = np.append(snapshot.diagonal, snapshot.total_curvature)
        if not self.wary:
            return steps, 1 - (1 - self._momentum(self.turns)) / self.workers
        inverse = (steps > 0) / np.where(diagonal > 0, diagonal, np.inf)
        self._top = self._top or self._top_eigenvalue(snapshot, inverse)
        # Momentum piles up the noise of the steps, and averaging thins it.
        steps *= min(1.0, 1.5 * self.workers / self.memory)
        return np.minimum(steps, inverse * REACH / self._top / self.turns), 1 - 1 / self.memory

    def _top_eigenvalue(self, snapshot: Snapshot, inverse: Array) -> float:
        """Of the Hessian scaled to a unit diagonal, roughly."""
        design, vector, length = self.problem.design, np.sqrt(inverse), 1.0
        for _ in range(3):
            change = snapshot.curvatures * (design.multiply(vector[:-1]) + vector[-1])
            image = self.problem.ranks.sum(np.append(design.correlate(change), change.sum()))
            length = math.sqrt(math.fsum(image**2 * inverse))
            vector = image * inverse / max(length, 1e-300)
        return max(length, 1.0)


def _beyond(before: Array, point: Array, momentum: Numbers) -> Array:
    """Momentum never carries a coefficient off zero or across it. The intercept comes last."""
    ahead = point + momentum * (point - before)
    ahead[:-1][(ahead * point)[:-1] <= 0] = 0
    return ahead
