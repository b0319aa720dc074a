"""A fit as phases of cheap messages between stopping tests.

A test leaves each rank with its own gradient at the tested point, and the coordinator with their
sum. Each phase starts from those, so no test is wasted and rounding errors do not pile up.
"""

from abc import ABC, abstractmethod
from numbers import Real
from typing import Any

import numpy as np

from dsal._checks import check_flag, check_number
from dsal._types import Array
from dsal.distributed.base import DistributedSolver, ranks_of
from dsal.distributed.first_order.metric import Metric
from dsal.distributed.first_order.shard import Shard
from dsal.distributed.first_order.stopping import StoppingTest
from dsal.distributed.packets import Message, decode, encode
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.run import Run

TEST = 255  # the tag of the message that ends a phase


class Loop(ABC):
    """Both sides of a family's exchange. All ranks make it together."""

    def __init__(self, shard: Shard, rng: np.random.Generator) -> None:
        self.shard, self.metric, self.ranks = shard, shard.metric, ranks_of(shard.problem)
        self.seed = int(rng.integers(2**63))
        smoothness, self.ritz_weights = shard.top_eigenpair(self.seed)
        self.smoothness = np.array(self.ranks.gather(smoothness))  # of each rank's part of the loss
        self.workers: list[int] = np.flatnonzero(self.smoothness > 0).tolist()

    @abstractmethod
    def restart(self, gradient: Array) -> None:
        """On every rank: the coordinator now holds this gradient of the shard's."""

    @abstractmethod
    def coordinate(self, point: Array, gradient: Array, stopping: StoppingTest) -> Array:
        """On rank 0: steps until a test is due, and leaves no message unanswered."""

    @abstractmethod
    def answer(self, message: Message) -> None:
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
        metric = Metric.of(problem, snapshot, self.precondition)
        loop = self._loop(Shard(problem, metric), run.rng)
        if not loop.workers:  # no row has an entry, so there is nothing to learn
            run.stalled = True
            return snapshot
        stopping = StoppingTest(problem, metric, snapshot, run, loop.smoothness.sum())
        while True:
            loop.restart(loop.shard.correlate(snapshot.rows.slopes()))
            with np.errstate(over="ignore", invalid="ignore"):  # the stopping test notices
                payload = _coordinate(loop, stopping) if loop.ranks.rank == 0 else _work(loop)
            coef, (intercept, n_iter, stalled) = payload[:-3], payload[-3:].tolist()
            run.n_iter, run.stalled = int(n_iter), bool(stalled)
            snapshot = problem.evaluate(coef, intercept)
            if run.check(problem, snapshot, screen=False):
                return snapshot
            stopping.update(snapshot)


def _coordinate(loop: Loop, stopping: StoppingTest) -> Array:
    """Runs a phase, and tells every rank the model to test and the state of the run."""
    start, gradient = loop.metric.point(stopping.tested), np.append(stopping.tested.gradient, 0.0)
    point = loop.coordinate(start.copy(), gradient, stopping)
    if stopping.diverged:
        point = start
    state = loop.metric.intercept(point), stopping.run.n_iter, stopping.stalled
    payload = np.append(point[:-1], state)
    message = encode(payload)
    for rank in range(1, loop.ranks.size):
        loop.ranks.send(rank, TEST, *message)
    loop.ranks.flush()
    return payload


def _work(loop: Loop) -> Array:
    while (message := loop.ranks.receive(0)).tag != TEST:
        loop.answer(message)
    return decode(message, loop.shard.size + 2)[0]
