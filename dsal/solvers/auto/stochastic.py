"""Sha-DSAL epochs on the quadratic model, with a step for each column and no shared writes."""

import math

import numpy as np

from dsal._types import Array
from dsal.problem.descent import unrest
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.model_epoch import ModelPlan, run_model_epoch

PACE = 0.5  # the share of its own error that a step removes from the mean row
EXPONENT = 0.58  # 0 would step every column alike, 1 by the inverse of its frequency
TURNS_FOR_A_BLOCK = 70  # in an epoch, which visits from a quarter of the rows to all of them
ARREARS = 0.1  # the share of its error that a group may work off between two prox steps
ROUNDS = 24  # in an epoch, after each of which the threads' replicas are averaged
MOST_MOMENTUM = 0.95  # between rounds
SLOW = 0.15  # an epoch that leaves this share of the slope along its step calls for a head start
NOISY = -0.1  # and one that leaves this share, so that the slope has turned, for a lower pace
REACHES = 0.5, 1.0, 2.0, 4.0, 8.0  # of a head start, in units of the last step


class Epochs:
    """`shares` of the rows touch each column. Within `patience` epochs, the unrest must fall to
    a quarter."""

    def __init__(
        self, problem: Problem, shares: Array, rng: np.random.Generator, patience: int = 15
    ) -> None:
        self.problem, self.shares, self.rng, self.patience = problem, shares, rng, patience
        loads = np.append(shares**EXPONENT, problem.fit_intercept)
        # Groups settle late, which adds noise, and settle once more in each round, at a cost.
        ease = 1 if problem.penalty.blocks.starts is None else 2
        self._loads, self._rounds = PACE / ease * loads / loads.sum(), ROUNDS // ease
        self._proposal = self._head_start = np.zeros(problem.width + 1)
        self._streak = self._setbacks = self._since_mark = 0
        self._mark = np.inf

    def propose(self, snapshot: Snapshot, calm: float) -> tuple[Array, float]:
        problem, rows = self.problem, self.problem.design.shape[0]
        turns = self._turns(rows)
        # More replicas need more rounds, and each must meet more entries in a round than it copies.
        most = math.isqrt(problem.design.entries * turns // (4 * rows * problem.width))
        replicas = min(problem.design.threads, max(most, 2))
        rounds = max(self._rounds, 4 * replicas)
        plan = ModelPlan(
            self._start(snapshot),
            self._steps(snapshot),
            1 / self.shares,
            self._periods(),
            turns,
            row_scale=rows,
            replicas=replicas,
            rounds=rounds,
            momentum=self._momentum(turns / rounds / replicas),
        )
        point = run_model_epoch(problem, snapshot, plan, self.rng)
        self._proposal = point[:-1]
        return self._proposal, float(point[-1])

    def learn(self, before: Snapshot, after: Snapshot | None) -> bool:
        """Adapts to how the last proposal fared. False once epochs have stopped paying."""
        if after is not None and after.coef is self._proposal:
            self._adapt(before, after)
        else:  # it went too far
            if not self._head_start.any():
                self._loads, self._setbacks = self._loads / 2, self._setbacks + 1
            self._head_start, self._streak = np.zeros_like(self._head_start), 0
        self._since_mark += 1
        if after and (left := unrest(self.problem, after)) < self._mark / 4:
            self._mark, self._since_mark = left, 0
        return self._since_mark < self.patience and self._setbacks < 5

    def _start(self, snapshot: Snapshot) -> Array:
        return np.append(snapshot.coef, snapshot.intercept) + self._head_start

    def _turns(self, rows: int) -> int:
        return min(rows, max(TURNS_FOR_A_BLOCK * self.problem.penalty.blocks.count, rows // 4))

    def _steps(self, snapshot: Snapshot) -> Array:
        assert snapshot.diagonal is not None
        curvatures = np.append(snapshot.diagonal, snapshot.total_curvature)
        return self._loads / np.where(curvatures > 0, curvatures, np.inf)

    def _periods(self) -> Array:
        return ARREARS / self.problem.penalty.blocks.largest(self._loads[:-1])

    def _momentum(self, turns_in_a_round: float) -> Array:
        """Hot columns settle within a round, so momentum adds little noise to them. It carries
        them along the directions that no row sees, as when one-hot fields cancel."""
        settling = self._loads * turns_in_a_round
        return MOST_MOMENTUM * settling / (settling + 1)

    def _adapt(self, before: Snapshot, after: Snapshot) -> None:
        """Sets the pace, and a head start: momentum that costs no pass, as the snapshot stays."""
        penalty, step = self.problem.penalty, after.coef - before.coef
        first, last = float(before.gradient @ step), float(after.gradient @ step)
        rise = penalty.change(before.coef, after.coef)
        slow = last + rise < SLOW * (first + rise)
        if last + rise > NOISY * (first + rise) and not self._head_start.any():
            self._loads = 0.7 * self._loads
        self._streak = self._streak + 1 if slow else self._streak // 2
        reach, lowest = self._streak / (self._streak + 2), 0.0
        for length in REACHES if slow else ():  # a line search on the quadratic model
            value = length * last + length**2 * (last - first) / 2
            value += penalty.change(after.coef, after.coef + length * step)
            if value >= lowest:
                break
            reach, lowest = max(reach, length), value
        blocks, ahead = penalty.blocks, after.coef + reach * step
        ahead = np.maximum(ahead, 0) if penalty.positive else ahead
        delta = blocks.spread(blocks.sum(ahead * after.coef) > 0) * ahead - after.coef
        self._head_start = np.append(delta, reach * (after.intercept - before.intercept))
