"""The working-set driver, for one alpha after another, on threads and on ranks alike.

Each round certifies the whole problem with one pass, takes the support and the blocks closest to
joining it as a working set, and solves on a compact copy of that for as long as it is likely to be
the right one. Under MPI every rank runs this, so it branches only on values that all ranks hold.
"""

from dataclasses import replace

import numpy as np

from dsal._types import Array
from dsal.problem.coded import CodedMatrix
from dsal.problem.descent import kkt_violation
from dsal.problem.design import Design
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.active_set import ActiveSet
from dsal.solvers.auto.descent import Descent
from dsal.solvers.auto.newton import FINE_PATH, TINY, Newton
from dsal.solvers.auto.trend import Trend
from dsal.solvers.run import Run

# A larger working set makes each step dearer, and another round less likely.
DEVIATIONS = 3.0  # a gradient this many standard errors under its threshold stays outside
ROWS_FOR_A_NEW_BLOCK = 8  # a working set may always double, and add a block for so many rows
# The share of the gain that lies outside a working set with as many violators as non-zeros.
# More would leave working sets sooner: fewer steps on wrong ones, but more full passes.
GAIN_OUTSIDE = 0.15


class Driver:
    """Keeps its working set, and what `newton` knows of it, for as long as that serves."""

    def __init__(self, newton: Newton) -> None:
        self.newton, self._trend = newton, Trend()
        self._part: Problem | None = None
        self._blocks = np.empty(0, np.intp)  # those of the part

    def solve(self, whole: Problem, snapshot: Snapshot, run: Run) -> Snapshot:
        self.newton.begin(whole, run)
        if run.rough_tol is None:
            is_done = run.check(whole, snapshot)
        else:  # before a step, the violation is no guide to the excess, unless it is zero
            is_done = not np.any(kkt_violation(whole, snapshot)) and run.check_roughly(
                snapshot, 0.0
            )
        while not is_done:
            steps, (part, gain_outside) = run.n_iter, self._working_set(whole, snapshot, run)
            snapshot = snapshot if part is whole else part.lower(snapshot)
            descent = Descent(self.newton, part, snapshot, run)
            del snapshot
            is_fresh = not (steps or isinstance(part.source, CodedMatrix))
            guess = self._trend.guess(whole, part, descent.snapshot) if is_fresh else None
            descent.finish(gain_outside, guess)
            snapshot, violation, excess = descent.snapshot, descent.violation, descent.excess
            is_whole, columns = part is whole, part.columns
            del descent, part
            if self.newton.uses_epochs and whole.outputs and self.newton.n_alphas <= FINE_PATH:
                self._release()  # it would seldom serve again, and would set the peak of memory
            snapshot = snapshot if is_whole else whole.lift(snapshot, columns)
            run.stalled = run.n_iter == steps
            if run.stalled and whole.penalty.bounds.limits_sizes:
                # If bounds hold every coefficient, no step mends the last one's inexact intercept.
                snapshot = whole.evaluate(snapshot.coef, snapshot.intercept)
            if run.rough_tol is None:
                is_done = run.check(whole, snapshot)
            else:
                outside = np.maximum(kkt_violation(whole, snapshot) - violation, 0)
                is_done = run.check_roughly(snapshot, excess + outside)
        self._trend.note(whole.penalty, snapshot)
        return snapshot

    def _release(self) -> None:
        self._part = None
        self.newton.release()

    def _working_set(self, whole: Problem, snapshot: Snapshot, run: Run) -> tuple[Problem, float]:
        """The problem to step on, and the share of the gain that is likely to lie outside it."""
        if ActiveSet.can_take(whole, snapshot.coef):  # it chooses its own, step by step
            return whole, 0.0
        blocks, needed, gain_outside = self._choose_blocks(
            whole, snapshot, getattr(run, "survivors", True)
        )
        if not 0 < len(blocks) < 0.8 * whole.penalty.blocks.count:
            if isinstance(whole.source, Design):
                return whole, 0.0
            blocks, gain_outside = np.arange(whole.penalty.blocks.count), 0.0
        is_covered = np.count_nonzero(needed[self._blocks]) == np.count_nonzero(needed)
        still_serves = is_covered and len(self._blocks) <= 1.5 * len(blocks)
        if self._part is None or not whole.ranks.agree(np.array([still_serves]))[0]:
            self._release()  # before the next is copied
            # The most used columns share cache lines if they come first.
            sizes = whole.squares.reshape(whole.width, -1)[:, 0]
            blocks = blocks[np.argsort(-whole.penalty.blocks.sum(sizes)[blocks])]
            is_copy = not isinstance(whole.source, CodedMatrix)  # which may be too large for that
            self._part, self._blocks = whole.restrict(blocks, is_copy), blocks
        penalty = replace(self._part.penalty, l1=whole.penalty.l1, l2=whole.penalty.l2)
        return replace(self._part, penalty=penalty), gain_outside

    def _choose_blocks(
        self, whole: Problem, snapshot: Snapshot, survivors: Array | bool
    ) -> tuple[Array, Array, float]:
        """The blocks to work on, a mask of those that must be among them, and the share of the
        gain that is likely to lie outside them."""
        blocks = whole.penalty.blocks
        needed = blocks.nonzero(snapshot.coef)
        if whole.width <= TINY:
            return np.arange(blocks.count), needed, 0.0
        noise = np.sqrt(2 * snapshot.loss * snapshot.total_curvature / whole.n_samples)
        slack = whole.penalty.slack(snapshot.gradient, 1.0, whole.squares, noise)
        support = np.flatnonzero(needed)
        near = np.flatnonzero((slack <= DEVIATIONS) & survivors)
        near = near[~needed[near]]
        violators = int(np.count_nonzero(slack[near] < 0))
        spare, least_room = self.newton.spare_blocks, self.newton.least_room
        affordable = np.max(whole.n_samples) / ROWS_FOR_A_NEW_BLOCK * blocks.count / whole.width
        ahead = 2 if self.newton.n_alphas > FINE_PATH else 1
        wanted = 1.5 * violators + ahead * (0.3 * len(support) + spare)
        room = int(min(wanted, max(len(support), least_room, affordable)))
        if isinstance(whole.source, CodedMatrix):
            heights, near = np.where(needed, -np.inf, -slack), near[slack[near] < 0]
            near = whole.source.peaks(heights, near, min(room, len(support) + least_room))
            violators = len(near)
        elif room < len(near):
            near = near[np.argpartition(slack[near], room)[:room]]
        needed[near[np.argsort(slack[near])[: violators + spare // 2]]] = True
        unsettled = min(1.0, violators / max(len(support), 1))
        return np.append(support, near), needed, GAIN_OUTSIDE * unsettled**2
