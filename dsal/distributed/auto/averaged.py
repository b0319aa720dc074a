"""Tall working sets: each rank runs Sha-DSAL on the model with its own rows, and they average.

Averaging alone moves slow directions no faster than one rank does, and momentum makes up for it.
Shards that are alike need few averages. Unlike ones (rows sorted by date, say) would drift apart
in between, so they average often and move no further each time than one gradient step would.
"""

import math
from dataclasses import replace

import numpy as np

from dsal._types import Array
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.epoch import Plan, run_epoch, touches

PACE = 0.5  # the share of its own error that a step removes from the mean row
TURNS_FOR_A_COLUMN = 100
TURNS_FOR_A_THREAD = 2000
LONGEST_MEMORY = 32  # averages that the momentum spans
ROUNDS_FOR_MEMORY = 4
UNLIKE = 0.05  # the chi-square of the shards' column counts, beyond chance, for each entry
REACH = 1.2  # of a gradient step


class AveragedEpochs:
    def __init__(self, problem: Problem, rng: np.random.Generator, wary: bool) -> None:
        self.problem, self.rng = problem, rng
        ranks, own = problem.ranks, touches(problem)
        sizes = ranks.gather([problem.design.shape[0], problem.design.threads])
        self.rows = sum(rows for rows, _ in sizes)
        self.say = problem.design.shape[0] / self.rows
        counts = np.maximum(ranks.sum(own.copy()), 1)
        self.shares = counts / self.rows

        misfit = np.sum((own - self.say * counts) ** 2 / counts) / self.say if self.say else 0.0
        chance = problem.width * (self.say > 0) * (1 - self.say)
        misfit, entries = ranks.sum(np.array([misfit - chance, own.sum()]))
        self.wary = wary or misfit > UNLIKE * entries

        # Every thread of every rank takes as many turns as those with the most rows.
        turns = min(self.rows, max(TURNS_FOR_A_COLUMN * problem.width, self.rows // 4))
        self.workers = min(self.rows / rows * threads for rows, threads in sizes if rows)
        self.memory = LONGEST_MEMORY if self.wary else min(self.workers, LONGEST_MEMORY)
        self.rounds = round(ROUNDS_FOR_MEMORY * max(self.memory, 2))
        self.turns = math.ceil(turns / self.rounds / min(self.workers, LONGEST_MEMORY))
        self._top: float | None = None
        self._before = self._proposed = np.empty(0)
        self._streak = 0

    def propose(self, snapshot: Snapshot, calm: float) -> tuple[Array, float]:
        problem, steps = self.problem, self._steps(snapshot)
        threads, spreads = problem.design.threads, 1 / self.shares
        origin = np.append(snapshot.coef, snapshot.intercept)
        self._streak = self._streak + 1 if self.was_taken(snapshot) else 0
        ahead = origin
        if self._streak:
            ahead = _beyond(self._before, origin, self._streak / (self._streak + 3))
        last, total = ahead, np.zeros_like(origin)
        for round_ in range(self.rounds):
            plan = Plan("newton", steps, spreads, self.turns * threads, self.rows, threads)
            plan = replace(plan, first_delta=ahead - origin)
            end = np.append(*run_epoch(problem, snapshot, plan, self.rng))
            mean = problem.ranks.sum(self.say * end)
            ahead, last = _beyond(last, mean, 1 - 1 / self.memory), mean
            if (counted := round_ - self.rounds // 2) >= 0:
                total += (mean - total) / (counted + 1)
        held = np.abs(snapshot.gradient) < problem.penalty.thresholds
        total[:-1][held & (last[:-1] == 0)] = 0  # the mean blurs zeros
        self._before, self._proposed = origin, total[:-1]
        return total[:-1], float(total[-1])

    def was_taken(self, snapshot: Snapshot) -> bool:
        """Whether the line search took the last proposal whole."""
        return np.array_equal(snapshot.coef, self._proposed)

    def _steps(self, snapshot: Snapshot) -> Array:
        assert snapshot.diagonal is not None
        diagonal = np.append(snapshot.diagonal, snapshot.total_curvature)
        inverse = 1 / np.where(diagonal > 0, diagonal, np.inf)
        inverse[-1] *= self.problem.fit_intercept
        loads = np.sqrt(np.append(self.shares, 1.0))
        # Momentum piles up the noise of the steps, and averaging thins it.
        loads *= PACE * min(1.0, 1.5 * self.workers / self.memory) / math.fsum(loads)
        if self.wary:
            self._top = self._top or self._top_eigenvalue(snapshot, inverse)
            loads = np.minimum(loads, REACH / self._top / self.turns)
        return loads * inverse

    def _top_eigenvalue(self, snapshot: Snapshot, inverse: Array) -> float:
        """Of the Hessian scaled to a unit diagonal, roughly."""
        design, vector, length = self.problem.design, np.sqrt(inverse), 1.0
        for _ in range(3):
            change = snapshot.curvatures * (design.multiply(vector[:-1]) + vector[-1])
            image = self.problem.ranks.sum(np.append(design.correlate(change), change.sum()))
            length = math.sqrt(math.fsum(image**2 * inverse))
            vector = image * inverse / max(length, 1e-300)
        return max(length, 1.0)


def _beyond(before: Array, point: Array, momentum: float) -> Array:
    """Momentum never carries a coefficient off zero or across it. The intercept comes last."""
    ahead = point + momentum * (point - before)
    ahead[:-1][(ahead * point)[:-1] <= 0] = 0
    return ahead
