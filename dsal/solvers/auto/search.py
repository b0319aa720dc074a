"""Finds the few columns that matter, so that nearly all the work is on compact copies of them.

whole problem     certified here, in as few passes as possible
> shortlist       the blocks that could plausibly enter the model
> working set     the support, and the blocks of the shortlist closest to entering it
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from dsal._types import Array
from dsal.problem.descent import unrest
from dsal.problem.duality import estimate_error
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.follower import Follower
from dsal.solvers.auto.newton import Newton
from dsal.solvers.base import Solve, Solver
from dsal.solvers.run import Run

SHORTLIST_DEVIATIONS = 3.0
CALMING = 0.003  # a working set is left when this share of the unrest remains
ROWS_FOR_A_NEWCOMER = 20


class Auto(Solver):
    """Working sets, with the quickest method for their shape. It has nothing to tune."""

    _default_max_iter = 2000

    def _solve(self, problem: Problem, snapshot: Snapshot, run: Run) -> Snapshot:
        return Search(problem, snapshot, run, Newton(run.rng)).finish()

    def _follower(self) -> Solve:
        return Follower(self._solve)


class Search:
    def __init__(self, problem: Problem, snapshot: Snapshot, run: Run, newton: Newton) -> None:
        self.problem, self.snapshot, self.run, self.newton = problem, snapshot, run, newton

    def finish(self) -> Snapshot:
        run, target = self.run, 0.9 * self.run.tol
        while not run.check(self.problem, self.snapshot):
            target = min(target, estimate_error(self.problem, self.snapshot) / 2)
            with self._within(self._shortlist(), diagonal=False):
                run.stalled = not self._solve_shortlist(target)
        return self.snapshot

    def _solve_shortlist(self, target: float) -> bool:
        """False if no step could be taken."""
        steps = self.run.n_iter
        while True:
            calm = CALMING * unrest(self.problem, self.snapshot)
            with self._within(self._working_set(), diagonal=True):
                moved = self._solve_working_set(target, calm)
            if not moved or self.run.spent or estimate_error(self.problem, self.snapshot) <= target:
                return self.run.n_iter > steps

    def _solve_working_set(self, target: float, calm: float) -> bool:
        steps = self.run.n_iter
        while better := self.newton.step(self.problem, self.snapshot, calm):
            self.snapshot, error = better, estimate_error(self.problem, better)
            self.run.n_iter += 1
            self.run.record(self.problem, better, error)
            if self.run.spent or error <= target or unrest(self.problem, better) <= calm:
                break
        return self.run.n_iter > steps

    def _shortlist(self) -> Array:
        """The blocks whose gradient is within a few standard errors of their threshold."""
        problem, snapshot = self.problem, self.snapshot
        noise = math.sqrt(2 * snapshot.loss * snapshot.total_curvature / problem.n_samples)
        chosen = (self._slack() <= SHORTLIST_DEVIATIONS * noise) & self.run.survivors
        return np.flatnonzero(chosen | problem.penalty.blocks.nonzero(snapshot.coef))

    def _working_set(self) -> Array:
        blocks, slack = self.problem.penalty.blocks, self._slack()
        support = blocks.nonzero(self.snapshot.coef)
        slack[support] = -np.inf
        size, violators = int(support.sum()), int(np.sum((slack < 0) & ~support))
        affordable = self.problem.n_samples / ROWS_FOR_A_NEWCOMER * blocks.count / blocks.width
        size += int(min(1.5 * violators + 0.2 * size + 10, max(size, 50, affordable)))
        if size >= len(slack):
            return np.arange(len(slack))
        return np.sort(np.argpartition(slack, size)[:size])

    def _slack(self) -> Array:
        penalty = self.problem.penalty
        squares = penalty.blocks.sum(self.problem.squares)
        return penalty.slack(self.snapshot.gradient, 1.0, squares)

    @contextmanager
    def _within(self, blocks: Array, diagonal: bool) -> Iterator[None]:
        """Narrows the problem and its snapshot to these blocks, unless they are most of it."""
        wider = self.problem
        if not 0 < len(blocks) < 0.8 * wider.penalty.blocks.count:
            yield
            return
        self.problem = wider.restrict(blocks)
        self.snapshot = self.problem.lower(self.snapshot)
        yield
        columns, self.problem = self.problem.columns, wider
        self.newton.release()
        self.snapshot = wider.lift(self.snapshot, columns, diagonal)
