"""Sha-DSAL epochs on the quadratic model, with a step for each column and no shared writes."""

import numpy as np

from dsal._types import Array
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.epoch import Plan, run_epoch, touches

PACE = 0.5  # the share of its own error that a step removes from the mean row
EXPONENT = 0.5
TURNS_FOR_A_COLUMN = 100
ROUNDS = 32
MOMENTUM = 0.0


class Epochs:
    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        self.shares = np.maximum(touches(problem), 1) / problem.design.shape[0]

    def propose(self, snapshot: Snapshot, calm: float) -> tuple[Array, float]:
        assert snapshot.diagonal is not None
        problem, blocks = self.problem, self.problem.penalty.blocks
        rows = problem.design.shape[0]
        curvatures = blocks.spread(blocks.sum(snapshot.diagonal))
        loads = self.shares**EXPONENT
        pace = PACE / (np.sum(loads / blocks.spread(blocks.sizes)) + 1)
        steps = np.append(
            pace * loads / np.where(curvatures > 0, curvatures, np.inf),
            pace * problem.fit_intercept / snapshot.total_curvature,
        )
        turns = min(rows, max(TURNS_FOR_A_COLUMN * problem.width, rows // 4))
        replicas = problem.design.threads
        momentum = 1 - (1 - MOMENTUM) / replicas
        plan = Plan("newton", steps, 1 / self.shares, turns, rows, replicas, ROUNDS, momentum)
        return run_epoch(problem, snapshot, plan, self.rng)
