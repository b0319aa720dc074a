"""A fit as stretches of cheap messages between stopping tests.

A test leaves each rank with its own gradient at the tested point, and the coordinator with their
sum. Each stretch starts from those, so no test is wasted and rounding errors do not pile up.
"""

from abc import ABC, abstractmethod
from numbers import Real
from typing import Any

import numpy as np

from dsal._checks import check_flag, check_number
from dsal._types import Array
from dsal.distributed.base import DistributedSolver, ranks_of
from dsal.distributed.first_order.lookout import Lookout
from dsal.distributed.first_order.metric import Metric
from dsal.distributed.first_order.shard import Shard
from dsal.distributed.packets import Message
from dsal.distributed.wire import decode, encode
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.run import Run

TEST = 255  # the tag of the letter that ends a stretch


class Loop(ABC):
    """Both sides of a family's exchange. All ranks make it together."""

    def __init__(self, shard: Shard, rng: np.random.Generator) -> None:
        self.shard, self.metric, self.ranks = shard, shard.metric, ranks_of(shard.problem)
        self.seed = int(rng.integers(2**63))
        smoothness, self.eigenvector = shard.stiffest(self.seed)
        self.smoothness = np.array(self.ranks.gather(smoothness))  # of each rank's part of the loss
        self.workers: list[int] = np.flatnonzero(self.smoothness > 0).tolist()

    @abstractmethod
    def restart(self, gradient: Array) -> None:
        """On every rank: the coordinator now holds this gradient of the shard's."""

    @abstractmethod
    def coordinate(self, point: Array, gradient: Array, lookout: Lookout) -> Array:
        """On rank 0: steps until a test is due, and leaves no letter unanswered."""

    @abstractmethod
    def answer(self, letter: Message) -> None:
        """On the other ranks."""


class FirstOrderSolver(DistributedSolver):
    _default_max_iter = 100_000

    def __init__(
        self, *, step: float | None = None, precondition: bool = True, comm: Any = None
    ) -> None:
        self.step = step
        self.precondition = precondition
        self.comm = comm

    @abstractmethod
    def _loop(self, shard: Shard, rng: np.random.Generator) -> Loop: ...

    def _check_settings(self) -> None:
        check_number("step", self.step, Real, above=0, optional=True)
        check_flag("precondition", self.precondition)

    def _solve(self, problem: Problem, snapshot: Snapshot, run: Run) -> Snapshot:
        if run.check(problem, snapshot, screen=False):
            return snapshot
        if self.precondition:
            metric = Metric.standardised(problem, snapshot)
        else:
            metric = Metric.plain(problem)
        loop = self._loop(Shard(problem, metric), run.rng)
        if not loop.workers:  # no row has an entry, so there is nothing to learn
            run.stalled = True
            return snapshot
        lookout = Lookout(problem, metric, snapshot, run, loop.smoothness.sum())
        while True:
            loop.restart(loop.shard.correlate(snapshot.slopes))
            with np.errstate(over="ignore", invalid="ignore"):  # the lookout notices
                news = _lead(loop, lookout) if loop.ranks.rank == 0 else _follow(loop)
            coef, (intercept, n_iter, stalled) = news[:-3], news[-3:].tolist()
            run.n_iter, run.stalled = int(n_iter), bool(stalled)
            snapshot = problem.evaluate(coef, intercept)
            if run.check(problem, snapshot, screen=False):
                return snapshot
            lookout.review(snapshot)


def _lead(loop: Loop, lookout: Lookout) -> Array:
    """Runs a stretch, and tells every rank the model to test and the state of the run."""
    start, gradient = loop.metric.point(lookout.tested), np.append(lookout.tested.gradient, 0.0)
    point = loop.coordinate(start.copy(), gradient, lookout)
    if lookout.diverged:
        point = start
    state = loop.metric.intercept(point), lookout.run.n_iter, lookout.stalled
    news = np.append(point[:-1], state)
    letter = encode(news)
    for rank in range(1, loop.ranks.size):
        loop.ranks.send(rank, TEST, *letter)
    loop.ranks.flush()
    return news


def _follow(loop: Loop) -> Array:
    while (letter := loop.ranks.receive(0)).tag != TEST:
        loop.answer(letter)
    return decode(letter, loop.shard.size + 2)[0]
