"""Sha-DSAL epochs on the quadratic model, with a step for each column and no shared writes."""

import numpy as np

from dsal._types import Array
from dsal.problem.descent import unrest
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.epoch import Plan, run_epoch, touches

PACE = 0.5  # the share of its own error that a step removes from the mean row
EXPONENT = 0.6  # 0 would step every column alike, 1 by the inverse of its frequency
TURNS_FOR_A_COLUMN = 100
MINLEN = 0.25
MAXLEN = 1.0
ROUNDS = 24
SLOW = 0.15  # a step that leaves this share of the slope along it calls for momentum
PATIENCE = 15  # epochs in which the unrest must fall to a quarter
MOMENTUM = 0.0
REP = 0


class Epochs:
    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        self.shares = np.maximum(touches(problem), 1) / problem.design.shape[0]
        self._pace, self._streak = PACE, 0
        self._proposal = self._last_step = np.zeros(problem.width + 1)
        self._mark, self._since_mark = np.inf, 0

    def propose(self, snapshot: Snapshot, calm: float) -> tuple[Array, float]:
        problem, rows = self.problem, self.problem.design.shape[0]
        turns = int(min(MAXLEN * rows, max(TURNS_FOR_A_COLUMN * problem.width, rows * MINLEN)))
        replicas = REP or problem.design.threads
        plan = Plan(
            "newton",
            self._steps(snapshot),
            1 / self.shares,
            turns,
            row_scale=rows,
            replicas=replicas,
            rounds=max(ROUNDS, 4 * replicas),
            momentum=1 - (1 - MOMENTUM) / replicas,
            first_delta=self._head_start(snapshot),
        )
        self._proposal, intercept = run_epoch(problem, snapshot, plan, self.rng)
        return self._proposal, intercept

    def learn(self, before: Snapshot, after: Snapshot | None) -> bool:
        """Adapts to how the last proposal fared. False once epochs have stopped paying."""
        if after is None or after.coef is not self._proposal:  # it went too far
            if not self._streak:
                self._pace /= 2
            self._streak = 0
        else:
            step = after.coef - before.coef
            rise = self.problem.penalty.change(before.coef, after.coef)
            slow = after.gradient @ step + rise < SLOW * (before.gradient @ step + rise)
            self._streak = self._streak + 1 if slow else self._streak // 2
            self._last_step = np.append(step, after.intercept - before.intercept)
        self._since_mark += 1
        if after and (left := unrest(self.problem, after)) < self._mark / 4:
            self._mark, self._since_mark = left, 0
        return self._since_mark < PATIENCE and self._pace > PACE / 32

    def _steps(self, snapshot: Snapshot) -> Array:
        assert snapshot.diagonal is not None
        curvatures = np.append(snapshot.diagonal, snapshot.total_curvature)
        loads = np.append(self.shares**EXPONENT, self.problem.fit_intercept)
        return self._pace * loads / loads.sum() / np.where(curvatures > 0, curvatures, np.inf)

    def _head_start(self, snapshot: Snapshot) -> Array:
        """Momentum between epochs. It costs no pass, since the snapshot stays where it is."""
        delta = self._streak / (self._streak + 2) * self._last_step
        crossing = (snapshot.coef + delta[:-1]) * snapshot.coef <= 0
        delta[:-1][crossing] = -snapshot.coef[crossing]
        return delta
