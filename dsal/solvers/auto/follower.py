"""Follows a path on a working set, and its Gram matrix, that last for several alphas.

The Gram matrix of the squared loss never changes. That of another loss changes so slowly along a
path that an old one still gives good steps, and it is renewed only when they fall off.
"""

from dataclasses import replace

import numpy as np

from dsal._types import Array
from dsal.problem.descent import objective_change, unrest
from dsal.problem.duality import estimate_error
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.coordinate import CoordinateDescent
from dsal.solvers.auto.hessians import GramHessians, Hessian, Hessians
from dsal.solvers.base import Solve
from dsal.solvers.run import Run

GROWTH, LEAST_ROOM = 1.6, 100  # a new working set, against the blocks that are needed now
WIDEST = 4000
MOST_STEPS = 30  # at one alpha, before the general method takes over
STALE = 0.1  # a step that leaves this share of the unrest calls for a new Hessian


class Follower:
    """Solves one problem under one penalty after another. `search` does what it can't."""

    def __init__(self, search: Solve) -> None:
        self.search = search
        self.kept: WorkingSet | None = None

    def __call__(self, problem: Problem, snapshot: Snapshot, run: Run) -> Snapshot:
        while run.n_iter < MOST_STEPS:
            near = run.spent or estimate_error(problem, snapshot) <= run.tol
            if near and run.check(problem, snapshot, screen=False):
                return snapshot
            kept = self._covering(problem, snapshot)
            better = kept and kept.improve(problem, snapshot, run)
            if not better:
                break
            snapshot = better
        self.kept = None
        return self.search(problem, snapshot, run)

    def _covering(self, problem: Problem, snapshot: Snapshot) -> "WorkingSet | None":
        """A working set with the support and all that want to join it, if its Gram is cheap."""
        penalty, blocks = problem.penalty, problem.penalty.blocks
        slack = penalty.slack(snapshot.gradient, 1.0, blocks.sum(problem.squares))
        support = blocks.nonzero(snapshot.coef)
        slack[support] = -np.inf
        needed = int(np.count_nonzero(slack < 0))
        if self.kept and np.count_nonzero(slack[self.kept.blocks] < 0) == needed:
            return self.kept
        self.kept, size = None, int(GROWTH * needed) + LEAST_ROOM
        if needed > 2 * np.count_nonzero(support) + LEAST_ROOM:  # a leap, not a step
            return None
        chosen = np.arange(len(slack))
        if size < len(slack):
            chosen = np.sort(np.argpartition(slack, size)[:size])
        width = len(chosen) if blocks.starts is None else int(blocks.sizes[chosen].sum())
        if width <= WIDEST and width**2 <= max(4 * problem.design.entries, 500**2):
            self.kept = WorkingSet(problem, chosen)
        return self.kept


class WorkingSet(Hessians):
    def __init__(self, whole: Problem, blocks: Array) -> None:
        super().__init__(whole if len(blocks) == whole.penalty.blocks.count else whole.restrict(blocks))
        self.blocks, self._is_whole = blocks, self.problem is whole
        self._hessian: Hessian | None = None

    def at(self, snapshot: Snapshot) -> Hessian:
        if self._hessian is None:
            self._hessian = GramHessians(self.problem).at(snapshot)
        return self._hessian

    def improve(self, whole: Problem, start: Snapshot, run: Run) -> Snapshot | None:
        """The whole problem's snapshot after solving on these blocks; None if no step helps."""
        penalty = replace(self.problem.penalty, l1=whole.penalty.l1, l2=whole.penalty.l2)
        problem = replace(self.problem, penalty=penalty)
        first = snapshot = start if self._is_whole else problem.lower(start)
        error, before = estimate_error(problem, snapshot), unrest(problem, snapshot)
        while not run.spent and run.n_iter < MOST_STEPS:
            is_exact = self._hessian is None or problem.loss.is_quadratic
            # The gap falls like the root of the unrest.
            calm = before * min(max(0.3 * run.tol / max(error, 1e-300), 1e-4), 0.1) ** 2
            step = CoordinateDescent(problem, self, run.rng).propose(snapshot, calm)
            trial = problem.evaluate(*step)
            if not objective_change(problem, snapshot, trial) < 0:
                if is_exact:
                    break
                self._hessian = None
                continue
            run.n_iter += 1
            snapshot, error = trial, estimate_error(problem, trial)
            if error <= 0.9 * run.tol:
                break
            before, earlier = unrest(problem, snapshot), before
            if before > STALE * earlier and not problem.loss.is_quadratic:
                self._hessian = None
        if snapshot is first:
            return None
        return snapshot if self._is_whole else whole.lift(snapshot, problem.columns)
