"""Follows a path on one working set, and its Gram matrix, which grow from alpha to alpha.

The Gram matrix of the squared loss never changes. That of another loss changes so slowly along a
path that an old one still gives good steps, and it is renewed only when they fall off.
"""

from dataclasses import replace

import numpy as np

from dsal.problem.descent import objective_change, unrest
from dsal.problem.duality import estimate_error
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.coordinate import CoordinateDescent
from dsal.solvers.auto.growing_gram import GrowingGram
from dsal.solvers.base import Solve
from dsal.solvers.run import Run

GROWTH, LEAST_ROOM = 0.4, 50  # blocks to take in ahead of need: a share of those needed, and more
WIDEST = 4000
MOST_STEPS = 30  # at one alpha, before the general method takes over
STALE = 0.2  # a step that leaves this share of the unrest calls for a new Hessian


class Follower:
    """Solves one problem under one penalty after another. `search` does what it can't."""

    gram: GrowingGram  # of the working set, if there is one

    def __init__(self, search: Solve) -> None:
        self.search = search
        self.blocks = np.empty(0, np.intp)  # the working set, in the order that they joined it

    def __call__(self, problem: Problem, snapshot: Snapshot, run: Run) -> Snapshot:
        while run.n_iter < MOST_STEPS:
            near = run.spent or estimate_error(problem, snapshot) <= run.tol
            if near and run.check(problem, snapshot, screen=False):
                return snapshot
            better = (
                self._improve(problem, snapshot, run) if self._cover(problem, snapshot) else None
            )
            if better is None:
                break
            snapshot = better
        self.blocks, self.gram = self.blocks[:0], GrowingGram(problem)
        return self.search(problem, snapshot, run)

    def _cover(self, problem: Problem, snapshot: Snapshot) -> bool:
        """Takes in the support and all that want to join it. False if no Gram matrix would pay."""
        penalty, blocks = problem.penalty, problem.penalty.blocks
        slack = penalty.slack(snapshot.gradient, 1.0, blocks.sum(problem.squares))
        support = blocks.nonzero(snapshot.coef)
        slack[support] = -np.inf
        needed = int(np.count_nonzero(slack < 0))
        missing = needed - int(np.count_nonzero(slack[self.blocks] < 0))
        if not missing:
            return needed > 0
        if missing > 2 * (np.count_nonzero(support) + LEAST_ROOM):  # a leap, not a step
            return False
        size = needed + int(GROWTH * needed) + LEAST_ROOM
        if len(self.blocks) > 2 * size:  # most of it has left the model
            self.blocks = self.blocks[:0]
        nearest = np.argpartition(slack, size)[:size] if size < len(slack) else range(len(slack))
        chosen = np.append(self.blocks, np.setdiff1d(nearest, self.blocks))
        width = len(chosen) if blocks.starts is None else int(blocks.sizes[chosen].sum())
        if width > WIDEST or width**2 > max(4 * problem.design.entries, 500**2):
            return False
        part = problem.restrict(chosen)
        if not len(self.blocks):
            self.gram = GrowingGram(part)
        self.blocks, self.gram.problem = chosen, part
        return True

    def _improve(self, whole: Problem, start: Snapshot, run: Run) -> Snapshot | None:
        """The whole problem's snapshot after solving on the working set; None if no step helps."""
        gram = self.gram
        penalty = replace(gram.problem.penalty, l1=whole.penalty.l1, l2=whole.penalty.l2)
        part = replace(gram.problem, penalty=penalty)
        first = snapshot = part.lower(start)
        error, before = estimate_error(part, snapshot), unrest(part, snapshot)
        while not run.spent and run.n_iter < MOST_STEPS:
            is_exact = gram.hessian is None
            # The gap falls like the root of the unrest.
            calm = before * min(max(0.3 * run.tol / max(error, 1e-300), 1e-4), 0.1) ** 2
            coef, intercept = CoordinateDescent(part, gram, run.rng).propose(snapshot, calm)
            if whole.loss.is_quadratic:  # the model is exact, so one step should do
                wide = np.zeros(whole.width)
                wide[part.columns] = coef
                end = whole.evaluate(wide, intercept, part.design.multiply(coef))
                run.n_iter += 1
                return end if objective_change(whole, start, end) < 0 else None
            trial = part.evaluate(coef, intercept)
            if not objective_change(part, snapshot, trial) < 0:
                if is_exact:
                    break
                gram.forget()
                continue
            run.n_iter += 1
            gram.match(snapshot, trial)
            snapshot, error = trial, estimate_error(part, trial)
            if error <= 0.9 * run.tol:
                break
            before, earlier = unrest(part, snapshot), before
            if before > STALE * earlier:
                gram.forget()
        return None if snapshot is first else whole.lift(snapshot, part.columns)
