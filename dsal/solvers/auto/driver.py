"""The working-set driver, for one alpha after another, on threads and on ranks alike.

Each round certifies the whole problem with one pass, takes the support and the blocks closest to
joining it as a working set, and solves on a compact copy of that for as long as it is likely to be
the right one. Under MPI every rank runs this, so it branches only on values that all ranks hold.
"""

from dataclasses import replace

import numpy as np

from dsal._types import Array
from dsal.problem.descent import kkt_violation
from dsal.problem.duality import estimate_error
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.newton import TINY, Newton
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
        self.newton = newton
        self._part: Problem | None = None
        self._blocks = np.empty(0, np.intp)  # those of the part

    def solve(self, whole: Problem, snapshot: Snapshot, run: Run) -> Snapshot:
        self.newton.begin(run.rng, whole.ranks.rank)
        while not run.check(whole, snapshot):
            steps = run.n_iter
            snapshot = self._round(whole, snapshot, run)
            run.stalled = run.n_iter == steps
        return snapshot

    def _round(self, whole: Problem, snapshot: Snapshot, run: Run) -> Snapshot:
        blocks, needed, gain_outside = self._choose_blocks(whole, snapshot, run.survivors)
        if not 0 < len(blocks) < 0.8 * whole.penalty.blocks.count:
            return self._descend(whole, snapshot, run, 0.0)
        is_covered = np.count_nonzero(needed[self._blocks]) == np.count_nonzero(needed)
        still_serves = is_covered and len(self._blocks) <= 1.5 * len(blocks)
        if self._part is None or not whole.ranks.agree(np.array([still_serves]))[0]:
            self._part = None  # freed before the next is copied
            self.newton.release()
            self._part, self._blocks = whole.restrict(blocks), blocks
        penalty = replace(self._part.penalty, l1=whole.penalty.l1, l2=whole.penalty.l2)
        part = replace(self._part, penalty=penalty)
        return whole.lift(
            self._descend(part, part.lower(snapshot), run, gain_outside), part.columns
        )

    def _choose_blocks(
        self, whole: Problem, snapshot: Snapshot, survivors: Array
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
        wanted = 1.5 * violators + 0.3 * len(support) + spare
        room = int(min(wanted, max(len(support), least_room, affordable)))
        if room < len(near):
            near = near[np.argpartition(slack[near], room)[:room]]
        near = near[np.argsort(slack[near])]
        needed[near[: violators + spare // 2]] = True
        unsettled = min(1.0, violators / max(len(support), 1))
        return np.sort(np.append(support, near)), needed, GAIN_OUTSIDE * unsettled**2

    def _descend(
        self, problem: Problem, snapshot: Snapshot, run: Run, gain_outside: float
    ) -> Snapshot:
        """Steps until `tol` is met, or what is left to gain is likely to lie outside."""
        first = problem.total(snapshot.objective)
        error, violation = estimate_error(problem, snapshot), kkt_violation(problem, snapshot)
        target = min(0.9 * run.tol, error.max() / 2)  # the estimate may be ahead of the certificate
        floor = gain_outside * np.minimum(violation, snapshot.objective) / 10
        while True:
            # The error is about the root of the violation.
            enough = violation * (target / np.maximum(error, target / 3 + 1e-300)) ** 2 / 30
            better = self.newton.step(problem, snapshot, np.maximum(floor, enough))
            if better is None:
                return snapshot
            gain, snapshot = problem.total(snapshot.objective - better.objective), better
            error, violation = estimate_error(problem, better), kkt_violation(problem, better)
            run.n_iter += 1
            run.record(problem, better, error)
            settled = problem.total(violation) <= problem.total(floor)
            settled |= 0 < gain < gain_outside * (first - problem.total(better.objective))
            if run.spent or error.max() <= target or (settled and error.max() > 4 * target):
                return snapshot
            if settled:  # so near the end, finishing here costs less than another round
                floor = 0 * floor
