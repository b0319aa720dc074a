"""Dis-DSAL (Bao, Wu, Xian and Huang, 2022, Algorithms 3 and 4) and its baselines.

Snapshots, the gap and screening are those of Sha-DSAL, in step. In the epochs between them, a
worker takes a batch of proximal steps from the coordinator's point and sends the change, which the
coordinator only adds before it answers that worker. The paper's batch is one row.
"""

import math
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from dsal._checks import check_number
from dsal._docstrings import documented
from dsal._lazy import lazy
from dsal._limits import MOST_BATCHES, check_limit
from dsal._types import Array, Numbers
from dsal.distributed._shared_docs import CHECKPOINT, COMM, FIT_ON_RANKS
from dsal.distributed.base import ResumableSolver, ranks_of
from dsal.distributed.packets import decode, encode
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers._shared_docs import STOCHASTIC
from dsal.solvers.sha_dsal.active_set import ActiveSet
from dsal.solvers.sha_dsal.epoch import Plan, run_epoch
from dsal.solvers.sha_dsal.solvers import ShaDSAL, ShaDSALNaive, _LockFree

CHANGE, LAST_CHANGE, IDLE, POINT, STOP = range(5)
COUPLING = 4.0  # times one column's curvature: more overshoots less on correlated ones, but slows
SLICES = 4  # of each of the coordinator's batches: more answer workers sooner, in more calls

_BATCHES = """
    batches : int, default=8
        About how many messages a worker sends in an epoch. More keep the workers' points fresher.
"""
_documented = documented(
    stochastic=STOCHASTIC, batches=_BATCHES, checkpoint=CHECKPOINT, comm=COMM, fit=FIT_ON_RANKS
)


@dataclass(eq=False, repr=False)
class _Asynchronous(ResumableSolver, _LockFree):
    step: float | None = None
    epoch_length: int | None = None
    batches: int = 8

    def _check_settings(self) -> None:
        super()._check_settings()
        check_limit("batches", self.batches, MOST_BATCHES, "batches")
        check_number("batches", self.batches, Integral, above=0)

    def _epoch(self, active: ActiveSet, step_scale: float, rng: np.random.Generator) -> Snapshot:
        problem, before, ranks = active.problem, active.snapshot, ranks_of(active.problem)
        steps, length = self._steps(problem), self._epoch_rows(active.rows)
        batch = math.ceil(length / self.batches * problem.design.shape[0] / active.rows)
        plan = Plan(self._estimate, step_scale * steps, active.spreads, batch, active.rows)

        # This rank's weight in an average, its most batches, and the rows that end the epoch.
        weight: Numbers
        if self._estimate == "sgd":
            weight, most, enough = 1 / ranks.size, self.batches, math.inf
        else:
            own = np.append(active.touches * active.spreads, problem.design.shape[0])
            weight, most, enough = own / active.rows, 2 * self.batches, length

        # Changes add up where one batch from each worker leaves most of a column's error.
        # Elsewhere every worker removes the same error, so their changes are averaged.
        curvatures = problem.loss.smoothness * np.append(problem.squares, 1.0)
        removed = COUPLING * length / self.batches * steps * curvatures
        damping = np.maximum(1 / np.maximum(removed, 1), weight)

        own_rng = np.random.default_rng([int(rng.integers(2**63)), ranks.rank])
        kind = _SagaWorker if self._estimate == "saga" else _Worker
        worker = kind(problem, before, plan, damping, weight, own_rng)
        delta = worker.work(most) if ranks.rank else worker.coordinate(most, enough)
        point = ranks.share(np.append(before.coef, before.intercept) + delta[: len(steps)])
        return problem.evaluate(problem.penalty.bounds.clip(point[:-1]), float(point[-1]))


@_documented
class DisDSAL(_Asynchronous, ShaDSAL):
    """`dis-dsal`: asynchronous sparse prox-SVRG across ranks, with gap-safe screening.

    Algorithm 4 of Bao, Wu, Xian and Huang (2022). Ranks take the full gradient and screen together.
    In the epoch that follows, each sends the change from a batch of its rows to rank 0 and gets the
    current point back, so a fast rank makes up for a slow one. An epoch fails if it does not lower
    the objective.

    Parameters
    ----------
    $stochastic
    $batches
    $checkpoint
    $comm

    Examples
    --------
    >>> from dsal.distributed import DisDSAL
    >>> solver = DisDSAL(batches=4)
    $fit
    """


@_documented
class DisDSALNaive(_Asynchronous, ShaDSALNaive):
    """`dis-dsal-naive`: DisDSAL without variance reduction.

    Algorithm 3 of Bao, Wu, Xian and Huang (2022). The step falls as 1 / epochs, so it is slow near
    the optimum: use it as a baseline. Rows that counted for more would bias the model, so all
    workers have the same averaging weight and send the same number of batches. An epoch fails as in
    ShaDSALNaive.

    Parameters
    ----------
    $stochastic
    $batches
    $checkpoint
    $comm

    Examples
    --------
    >>> from dsal.distributed import DisDSALNaive
    >>> solver = DisDSALNaive()
    $fit
    """


@_documented
class DisProxSVRG(DisDSAL):
    """`dis-prox-svrg`: asynchronous sparse prox-SVRG across ranks: DisDSAL without screening.

    Every feature stays in every epoch, so it shows what screening saves. An epoch fails if it does
    not lower the objective.

    Parameters
    ----------
    $stochastic
    $batches
    $checkpoint
    $comm

    Examples
    --------
    >>> from dsal.distributed import DisProxSVRG
    >>> solver = DisProxSVRG(batches=4)
    $fit
    """

    _screens = False


@_documented
class DisProxSAGA(DisDSAL):
    """`dis-prox-saga`: asynchronous sparse proximal SAGA across ranks, without screening.

    Each rank stores the last slope of each of its rows. With each batch it also sends the change in
    the stored gradient, which doubles the size of a message. With an intercept, a rank's slopes are
    shifted after a batch to keep their sum. All are renewed at each check of the gap. An epoch
    fails if it does not lower the objective.

    Parameters
    ----------
    $stochastic
    $batches
    $checkpoint
    $comm

    Examples
    --------
    >>> from dsal.distributed import DisProxSAGA
    >>> solver = DisProxSAGA(batches=4)
    $fit
    """

    _estimate, _screens = "saga", False


@dataclass
class _Worker:
    """One rank in one epoch. Points are held as deltas from the snapshot, the intercept last."""

    problem: Problem
    snapshot: Snapshot
    plan: Plan
    damping: Array
    averaging_weight: Numbers
    rng: np.random.Generator

    def work(self, most: int) -> Array:
        ranks, delta = ranks_of(self.problem), self._start()
        if not self.plan.length:
            ranks.send(0, IDLE)
            return delta
        for left in reversed(range(most)):
            payload = np.append(self._change(delta, self.plan.length), self.plan.length)
            ranks.send(0, CHANGE if left else LAST_CHANGE, *encode(payload), upload=True)
            if not left or (answer := ranks.receive(0)).tag == STOP:
                break
            delta = decode(answer, len(delta))[0]
        return delta

    def coordinate(self, most: int, enough: float) -> Array:
        ranks, delta = ranks_of(self.problem), self._start()
        working, visited = ranks.size - 1, 0.0
        slices = SLICES if working else 1
        slice_rows = -(-self.plan.length // slices)
        own_left = most * slices if slice_rows else 0
        while working or own_left:
            message = ranks.poll() if own_left else ranks.receive()
            if message is None:
                ranks.flush()
                delta += self._change(delta, slice_rows)
                visited += slice_rows
                own_left = own_left - 1 if visited < enough else 0
                continue
            if message.tag != IDLE:
                payload = decode(message, len(delta) + 1)[0]
                delta += payload[:-1]
                visited += payload[-1]
            if message.tag == CHANGE and visited < enough:
                ranks.send(message.source, POINT, *encode(delta))
                continue
            working -= 1
            if message.tag == CHANGE:
                ranks.send(message.source, STOP)
        return delta

    @lazy
    def slopes(self) -> Array:
        return self.snapshot.rows.slopes()

    def _start(self) -> Array:
        return np.zeros_like(self.damping)

    def _change(self, delta: Array, rows: int) -> Array:
        plan, snapshot = replace(self.plan, length=rows, first_delta=delta), self.snapshot
        end = np.append(*run_epoch(self.problem, snapshot, self.slopes, plan, self.rng))
        # Every worker may take a coefficient all the way to zero, so such changes are averaged.
        damping = np.where(end == 0, self.averaging_weight, self.damping)
        return damping * (end - (np.append(snapshot.coef, snapshot.intercept) + delta))


@dataclass
class _SagaWorker(_Worker):
    """It holds each row's last slope, and their gradient over all ranks. The change in
    that gradient follows the point in every delta, so the coordinator adds it up likewise."""

    def __post_init__(self) -> None:
        self.first_gradient, plan = self.snapshot.gradient, self.plan
        # The kernel averages stored gradients over its own rows. These units give the same steps,
        # and make that the average over all rows.
        rows = max(self.problem.design.shape[0], 1)
        share = rows / plan.row_scale
        self.plan = replace(
            plan, steps=plan.steps / share, spreads=plan.spreads * share, row_scale=rows
        )

    def _start(self) -> Array:
        return np.zeros(2 * self.problem.width + 1)

    def _change(self, delta: Array, rows: int) -> Array:
        point, drift = np.split(delta, [self.problem.width + 1])
        self.snapshot = replace(self.snapshot, gradient=self.first_gradient + drift)
        slopes, before = self.slopes, self.slopes.copy()
        change = super()._change(point, rows)
        if self.problem.fit_intercept:  # each batch takes the stored slopes to sum to zero
            slopes -= np.mean(slopes - before)
        return np.append(change, self.problem.design.correlate(slopes - before))
