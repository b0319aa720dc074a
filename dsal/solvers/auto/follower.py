"""Follows a path on one working set, and its Gram matrix, which grow from alpha to alpha.

The Gram matrix of the squared loss never changes. That of another loss changes so slowly along a
path that an old one still gives good steps, and it is renewed only when they fall off.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from dsal._types import Array
from dsal.problem.descent import objective_change, unrest
from dsal.problem.duality import estimate_error
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.coordinate import CoordinateDescent
from dsal.solvers.auto.growing_gram import GrowingGram
from dsal.solvers.auto.lookahead import Lookahead
from dsal.solvers.base import Solve, Strength
from dsal.solvers.run import Run

GROWTH, LEAST_ROOM = 0.6, 50  # blocks to take in ahead of need: a share of those needed, and more
AHEAD = 1.2  # they are those nearest to joining at an alpha this many times smaller
WIDEST = 4000
MOST_STEPS = 30  # at one alpha, before the general method takes over
STALE = 0.2  # a step that leaves this share of the unrest calls for a new Hessian


class Follower:
    """Solves one problem under each of `strengths` in turn. `search` does what it can't."""

    gram: GrowingGram  # of the working set, if there is one

    def __init__(self, search: Solve, strengths: list[Strength]) -> None:
        self.search, self.lookahead = search, Lookahead(strengths)
        self.blocks = np.empty(0, np.intp)  # the working set, in the order that they joined it

    def __call__(self, problem: Problem, snapshot: Snapshot, run: Run) -> Snapshot:
        self.lookahead.advance()
        improve = self._solve_model if problem.loss.is_quadratic else self._take_newton_steps
        while run.n_iter < MOST_STEPS:
            near = run.n_iter or self._looks_solved(problem, snapshot, run.tol)
            if near and run.check(problem, snapshot, screen=False):
                return snapshot
            better = improve(problem, snapshot, run) if self._cover(problem, snapshot) else None
            if better is None:
                break
            snapshot = better
        self._start_over(problem)
        return self.search(problem, snapshot, run)

    def _start_over(self, problem: Problem) -> None:
        self.blocks, self.gram = self.blocks[:0], GrowingGram(problem)
        self.lookahead.forget()

    def _part(self, whole: Problem) -> Problem:
        """The working set under the penalty of `whole`."""
        part = self.gram.problem
        return replace(
            part, penalty=replace(part.penalty, l1=whole.penalty.l1, l2=whole.penalty.l2)
        )

    def _looks_solved(self, problem: Problem, snapshot: Snapshot, tol: float) -> bool:
        if len(self.blocks):
            problem = self._part(problem)
            coef, gradient = snapshot.coef[problem.columns], snapshot.gradient[problem.columns]
            snapshot = replace(snapshot, coef=coef, gradient=gradient)
        return estimate_error(problem, snapshot) <= tol

    def _cover(self, problem: Problem, snapshot: Snapshot) -> bool:
        """Takes in the support and all that want to join it. False if no Gram matrix would pay."""
        penalty, blocks = problem.penalty, problem.penalty.blocks
        squares = blocks.sum(problem.squares)
        slack = penalty.slack(snapshot.gradient, 1.0, squares)
        support = blocks.nonzero(snapshot.coef)
        slack[support] = -np.inf
        needed = int(np.count_nonzero(slack < 0))
        missing = needed - int(np.count_nonzero(slack[self.blocks] < 0))
        if not missing:
            return needed > 0
        if missing > 2 * (np.count_nonzero(support) + LEAST_ROOM):  # a leap, not a step
            return False
        size = needed + int(GROWTH * needed) + LEAST_ROOM
        if not 0 < len(self.blocks) <= 2 * size:  # there is none, or most of it has left the model
            self._start_over(problem)
        slack = np.where(slack < 0, -np.inf, penalty.slack(snapshot.gradient, AHEAD, squares))
        nearest = np.argpartition(slack, size)[:size] if size < len(slack) else range(len(slack))
        chosen = np.append(self.blocks, np.setdiff1d(nearest, self.blocks))
        width = len(chosen) if blocks.starts is None else int(blocks.sizes[chosen].sum())
        if width > WIDEST or width**2 > max(4 * problem.design.entries, 500**2):
            return False
        self.lookahead.forget()
        self.blocks, self.gram.problem = chosen, problem.restrict(chosen)
        return True

    def _solve_model(self, whole: Problem, start: Snapshot, run: Run) -> Snapshot | None:
        """One step should do, since the model of a squared loss is exact. None if it is no help."""
        end = self.lookahead.step(whole, start, self.gram, partial(self._propose, run))
        run.n_iter += 1
        return end if objective_change(whole, start, end) < 0 else None

    def _take_newton_steps(self, whole: Problem, start: Snapshot, run: Run) -> Snapshot | None:
        """The whole problem's snapshot after solving on the working set; None if no step helps."""
        gram, part = self.gram, self._part(whole)
        first = snapshot = part.lower(start)
        while not run.spent and run.n_iter < MOST_STEPS:
            is_exact = gram.hessian is None
            trial = part.evaluate(*self._propose(run, part, snapshot))
            if not objective_change(part, snapshot, trial) < 0:
                if is_exact:
                    break
                gram.forget()
                continue
            run.n_iter += 1
            gram.match(snapshot, trial)
            earlier, snapshot = snapshot, trial
            if estimate_error(part, snapshot) <= 0.9 * run.tol:
                break
            if unrest(part, snapshot) > STALE * unrest(part, earlier):
                gram.forget()
        return None if snapshot is first else whole.lift(snapshot, part.columns)

    def _propose(self, run: Run, part: Problem, snapshot: Snapshot) -> tuple[Array, float]:
        share = 0.3 * run.tol / max(estimate_error(part, snapshot), 1e-300)
        calm = unrest(part, snapshot) * min(max(share, 1e-4), 0.1) ** 2  # the gap is like its root
        return CoordinateDescent(part, self.gram, run.rng).propose(snapshot, calm)
