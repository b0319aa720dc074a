"""Dis-DSAL (Bao, Wu, Xian and Huang, 2022, Algorithms 3 and 4) and its baselines.

Snapshots, the gap and screening are those of Sha-DSAL, in step. In the epochs between them, a
worker takes a batch of proximal steps from the coordinator's point and sends the change, which the
coordinator only adds before it answers that worker. The paper's batch is one row.
"""

import math
from dataclasses import dataclass
from numbers import Integral
from weakref import WeakKeyDictionary

import numpy as np

from dsal._checks import check_number
from dsal._docstrings import documented
from dsal._limits import MOST_BATCHES, check_limit
from dsal.distributed._shared_docs import CHECKPOINT, COMM, FIT_ON_RANKS
from dsal.distributed.base import ResumableSolver, ranks_of
from dsal.distributed.dis_dsal.messages import Coordinator, work
from dsal.distributed.dis_dsal.pace import Pace
from dsal.distributed.dis_dsal.workers import WORKERS, CorrectedWorker, MomentumWorker
from dsal.problem.problem import Snapshot
from dsal.solvers._shared_docs import STOCHASTIC
from dsal.solvers.sha_dsal.active_set import ActiveSet
from dsal.solvers.sha_dsal.epoch import Plan
from dsal.solvers.sha_dsal.solvers import ShaDSAL, ShaDSALNaive, _LockFree

_PACES: WeakKeyDictionary[ActiveSet, Pace] = WeakKeyDictionary()  # since a solver keeps no state

_BATCHES = """
    batches : int, default=8
        About how many messages a worker sends in an epoch, or half of them under SVRG on shards
        that are unlike. More keep the workers' points fresher.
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

    @np.errstate(over="ignore", invalid="ignore")  # an epoch that diverges merely fails
    def _epoch(self, active: ActiveSet, step_scale: float, rng: np.random.Generator) -> Snapshot:
        problem, before, ranks = active.problem, active.snapshot, ranks_of(active.problem)
        pace = _PACES.setdefault(active, Pace())
        shards, length = pace.shards_of(active), self._epoch_rows(active.rows)
        kind = WORKERS[self._estimate]
        kind = CorrectedWorker if kind is MomentumWorker and shards.are_unlike else kind
        batches = self.batches * kind.messages if ranks.size > 1 else 1
        batch = math.ceil(length / batches * shards.weights[-1])
        steps = self._steps(problem, step_scale * pace.lengthening)
        plan = Plan(self._estimate, steps, active.spreads, batch, active.rows)
        own_rng = np.random.default_rng([int(rng.integers(2**63)), ranks.rank])
        worker = kind(problem, before, plan, shards, length / batches, batches, own_rng, step_scale)
        point = before.point
        if ranks.rank:
            work(ranks, worker)
        else:
            point += Coordinator(ranks, worker).run()
        point, is_paced = ranks.share(point), ranks.size > 1 and self._estimate != "sgd"
        if is_paced and step_scale < 1:
            # Stale workers each shrink a coefficient, and together pass zero, at any step size.
            point[:-1][point[:-1] * before.coef < 0] = 0.0
        after = problem.evaluate(problem.penalty.bounds.clip(point[:-1]), float(point[-1]))
        if not is_paced:
            return after
        return pace.adapted(problem, before, after, may_lengthen=self.step is None)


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
