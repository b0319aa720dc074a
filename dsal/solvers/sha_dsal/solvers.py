"""Sha-DSAL (Bao, Wu, Xian and Huang, 2022) and its baselines: one loop, two switches."""

from numbers import Integral, Real
from typing import ClassVar

import numpy as np

from dsal._checks import check_number
from dsal._docstrings import documented
from dsal._limits import MOST_EPOCH_ROWS, check_limit
from dsal._types import Array
from dsal.problem.descent import objective_change, pruned
from dsal.problem.duality import certify, screen_blocks
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers._shared_docs import FIT, STOCHASTIC
from dsal.solvers.base import Solver
from dsal.solvers.run import Run
from dsal.solvers.sha_dsal.active_set import ActiveSet
from dsal.solvers.sha_dsal.dual_point import tighter_certificate
from dsal.solvers.sha_dsal.epoch import Batches, Estimate, Plan, run_epoch

MIN_EPOCH_ROWS = 2000  # more spreads an epoch's fixed cost, but checks the gap less often
SYNC_ROWS = 1024  # more make threads publish less often, and their copies staler
MIN_STEP_SCALE = 1e-12  # the run stalls below this: less rescues worse steps, but ends later

_SYNC_ROWS = """
    sync_rows : int, default=1024
        The rows for which a thread gathers its updates to frequent columns and to the intercept,
        before it adds them to the shared ones. 1 is the paper's form: every update at once.
"""
_documented = documented(stochastic=STOCHASTIC, sync_rows=_SYNC_ROWS, fit=FIT)


class _LockFree(Solver):
    _estimate: ClassVar[Estimate]
    _screens: ClassVar[bool]
    _default_max_iter = 10_000

    sync_rows = SYNC_ROWS

    def __init__(
        self,
        step: float | None = None,
        epoch_length: int | None = None,
        sync_rows: int = SYNC_ROWS,
    ) -> None:
        self.step = step
        self.epoch_length = epoch_length
        self.sync_rows = sync_rows

    def _check_settings(self) -> None:
        check_number("sync_rows", self.sync_rows, Integral, above=0, most=2**31)
        check_number("step", self.step, Real, above=0, optional=True)
        check_limit("epoch_length", self.epoch_length, MOST_EPOCH_ROWS, "rows")
        check_number("epoch_length", self.epoch_length, Integral, above=0, optional=True)

    def _solve(self, problem: Problem, snapshot: Snapshot, run: Run) -> Snapshot:
        if run.check(problem, snapshot, self._screens):
            return snapshot
        active = ActiveSet(problem, snapshot)
        step_scale, target = 1.0, run.tol
        while True:
            certificate = certify(active.problem, active.snapshot)
            if self._screens:
                survivors = np.ones(active.problem.penalty.blocks.count, bool)
                tighter = tighter_certificate(active.problem, active.snapshot, certificate)
                screen_blocks(active.problem, tighter, survivors)
                active.drop(~survivors)
                run.n_active = min(run.n_active, active.n_active)
            if certificate.error <= target or run.spent:
                active.snapshot = pruned(active.problem, active.snapshot)
                snapshot = active.whole_snapshot()
                if run.check(problem, snapshot, self._screens):
                    return snapshot
                target = certificate.error / 2
            elif run.n_iter:
                run.record(active.problem, active.snapshot, certificate.error, certificate.gap)
            after = self._epoch(active, step_scale, run.rng)
            if self._accepts(active, after):
                active.snapshot, step_scale = after, self._next_step_scale(step_scale)
            else:
                step_scale /= 2
            run.n_iter += 1
            run.stalled = step_scale < MIN_STEP_SCALE

    def _epoch(self, active: ActiveSet, step_scale: float, rng: np.random.Generator) -> Snapshot:
        problem, before = active.problem, active.snapshot
        rows = problem.design.shape[0]
        steps = self._steps(problem, step_scale)
        batches = Batches.of(problem, steps, active.spreads, int(self.sync_rows))
        length = self._epoch_rows(rows)
        plan = Plan(self._estimate, steps, active.spreads, length, rows, batches=batches)
        point = run_epoch(problem, before, before.rows.slopes(), plan, rng)
        return problem.evaluate(problem.penalty.bounds.clip(point[:-1]), float(point[-1]))

    def _steps(self, problem: Problem, scale: float = 1.0) -> Array:
        """For each column, and the intercept: it steps like a constant column as large as any."""
        largest = float(problem.squares.max(initial=0.0)) or 1.0
        row_smoothness = problem.loss.smoothness * (float(problem.squares.sum()) + largest)
        steps = np.full(problem.width + 1, scale * float(self.step or 0.5 / row_smoothness))
        steps[-1] *= problem.fit_intercept * largest
        return steps

    def _epoch_rows(self, rows: int) -> int:
        return self.epoch_length or max(2 * rows, MIN_EPOCH_ROWS)

    def _accepts(self, active: ActiveSet, after: Snapshot) -> bool:
        return objective_change(active.problem, active.snapshot, after) < 0

    def _next_step_scale(self, step_scale: float) -> float:
        return min(1.0, 1.1 * step_scale)  # faster growth recovers sooner, but undoes more epochs


@_documented
class ShaDSAL(_LockFree):
    """`sha-dsal`: lock-free sparse prox-SVRG, with gap-safe screening before every epoch.

    Algorithm 2 of Bao, Wu, Xian and Huang (2022). Threads draw rows and update shared coefficients
    without locks, in only the columns that a row has. Before each epoch, the duality gap proves
    some features to be zero at the optimum, and those are dropped. An epoch fails if it does not
    lower the objective.

    Parameters
    ----------
    $stochastic
    $sync_rows

    Examples
    --------
    >>> from dsal.solvers import ShaDSAL
    >>> solver = ShaDSAL(epoch_length=1000)
    $fit
    """

    _estimate: ClassVar[Estimate] = "svrg"
    _screens = True


@_documented
class ShaDSALNaive(_LockFree):
    """`sha-dsal-naive`: ShaDSAL without variance reduction.

    Algorithm 1 of Bao, Wu, Xian and Huang (2022), with sparse updates. The step shrinks with
    each epoch, so it is slow near the optimum: use it as a baseline. An epoch fails if it ends at
    twice the objective of the empty model, or more.

    Parameters
    ----------
    $stochastic
    $sync_rows

    Examples
    --------
    >>> from dsal.solvers import ShaDSALNaive
    >>> solver = ShaDSALNaive()
    $fit
    """

    _estimate, _screens = "sgd", True

    def _accepts(self, active: ActiveSet, after: Snapshot) -> bool:
        return after.objective < 2 * active.whole.null_objective  # smaller rises are noise

    def _next_step_scale(self, step_scale: float) -> float:
        return step_scale / (1 + step_scale)


@_documented
class ProxSVRG(_LockFree):
    """`prox-svrg`: lock-free sparse proximal SVRG, which is ShaDSAL without screening.

    Each epoch starts from a full gradient, which corrects the gradients of the rows that it draws.
    An epoch fails if it does not lower the objective.

    Parameters
    ----------
    $stochastic
    $sync_rows

    Examples
    --------
    >>> from dsal.solvers import ProxSVRG
    >>> solver = ProxSVRG()
    $fit
    """

    _estimate, _screens = "svrg", False


@_documented
class ProxSAGA(_LockFree):
    """`prox-saga`: lock-free sparse proximal SAGA, without screening.

    ProxASAGA of Pedregosa et al. (2017). A row's gradient is corrected by the one stored at its
    last visit, and all stored gradients are renewed at each check of the gap. An epoch fails if it
    does not lower the objective.

    Parameters
    ----------
    $stochastic
    $sync_rows

    Examples
    --------
    >>> from dsal.solvers import ProxSAGA
    >>> solver = ProxSAGA()
    $fit
    """

    _estimate, _screens = "saga", False
