"""Finds the few columns that matter, so that nearly all the work is on compact copies of them.

Each round certifies the whole problem with one pass, takes the support and the blocks closest to
joining it as a working set, and solves on that for as long as it is likely to be the right one.
Under MPI every rank runs this, so it branches only on values that all ranks hold.
"""

import math

import numpy as np

from dsal._types import Array
from dsal.problem.descent import unrest
from dsal.problem.duality import estimate_error
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.follower import Follower
from dsal.solvers.auto.newton import TINY, Newton
from dsal.solvers.base import Solve, Solver, Strength
from dsal.solvers.run import Run

DEVIATIONS = 3.0  # a gradient this many standard errors under its threshold is out of reach
ROWS_FOR_A_NEWCOMER = 8  # a working set may always double, and take in a block for so many rows
DOUBT = 0.15  # the share of the gain outside a working set with as many violators as non-zeros


class Auto(Solver):
    """Working sets, with the quickest method for their shape. It has nothing to tune."""

    _default_max_iter = 2000

    def _solve(self, problem: Problem, snapshot: Snapshot, run: Run) -> Snapshot:
        return Search(problem, snapshot, run, Newton(run.rng)).finish()

    def _follower(self, strengths: list[Strength]) -> Solve:
        return Follower(self._solve, strengths)


class Search:
    least_room, spare = 100, 40  # for newcomers, and the blocks taken in beyond the likely need

    def __init__(self, problem: Problem, snapshot: Snapshot, run: Run, newton: Newton) -> None:
        self.whole, self.snapshot, self.run, self.newton = problem, snapshot, run, newton

    def finish(self) -> Snapshot:
        whole, run = self.whole, self.run
        while not run.check(whole, self.snapshot):
            steps = run.n_iter
            blocks, doubt = self._working_set()
            if 0 < len(blocks) < 0.8 * whole.penalty.blocks.count:
                self._solve_part(blocks, doubt)
            else:
                self._descend(whole, 0.0)
            run.stalled = run.n_iter == steps
        return self.snapshot

    def _working_set(self) -> tuple[Array, float]:
        """The blocks to work on, and the share of the gain that is likely to lie outside them."""
        whole, snapshot, blocks = self.whole, self.snapshot, self.whole.penalty.blocks
        if whole.width <= TINY:
            return np.arange(blocks.count), 0.0
        squares, gradient = blocks.sum(whole.squares), snapshot.gradient
        noise = math.sqrt(2 * snapshot.loss * snapshot.total_curvature / whole.n_samples)
        support = np.flatnonzero(blocks.nonzero(snapshot.coef))
        candidates = self.run.survivors.copy()
        candidates[support] = False
        whole.penalty.keep_within(DEVIATIONS * noise, gradient, 1.0, squares, candidates)
        near = np.flatnonzero(candidates)
        penalty, columns = whole.penalty.select(near)
        slack = penalty.slack(gradient[columns], 1.0, squares[near])

        violators = int(np.count_nonzero(slack < 0))
        unsettled = min(1.0, violators / max(len(support), 1))
        affordable = whole.n_samples / ROWS_FOR_A_NEWCOMER * blocks.count / whole.width
        wanted = 1.5 * violators + 0.3 * len(support) + self.spare
        room = int(min(wanted, max(len(support), self.least_room, affordable)))
        if room < len(near):
            near = near[np.argpartition(slack, room)[:room]]
        return np.sort(np.append(support, near)), DOUBT * unsettled**2

    def _solve_part(self, blocks: Array, doubt: float) -> None:
        part = self.whole.restrict(blocks)
        self.snapshot = part.lower(self.snapshot)
        self._descend(part, doubt)
        self.newton.release()
        self.snapshot = self.whole.lift(self.snapshot, part.columns)

    def _descend(self, problem: Problem, doubt: float) -> None:
        """Steps until `tol` is met, or only a share `doubt` of the gain is left to be had."""
        run, first = self.run, self.snapshot.objective
        error, left = estimate_error(problem, self.snapshot), unrest(problem, self.snapshot)
        target = min(0.9 * run.tol, error / 2)  # the estimate may be ahead of the certificate
        calm = doubt * min(left, first) / 10
        while True:
            enough = left * min(1.0, target / max(error, 1e-300)) ** 2 / 10  # error ~ sqrt(unrest)
            better = self.newton.step(problem, self.snapshot, max(calm, enough))
            if better is None:
                return
            gain, self.snapshot = self.snapshot.objective - better.objective, better
            error, left = estimate_error(problem, better), unrest(problem, better)
            run.n_iter += 1
            run.record(problem, better, error)
            settled = left <= calm or 0 < gain < doubt * (first - better.objective)
            if run.spent or error <= target or (settled and error > 4 * target):
                return
            if settled:  # so near the end, finishing here costs less than another round
                calm = 0.0
