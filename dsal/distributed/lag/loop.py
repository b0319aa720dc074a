"""The synchronous loop: a step on the sum of the gradients held, then a call for fresh ones."""

import math
from collections.abc import Callable

import numpy as np

from dsal._types import Array
from dsal.distributed.first_order.lookout import Lookout
from dsal.distributed.first_order.shard import Shard
from dsal.distributed.first_order.solver import Loop
from dsal.distributed.lag.rules import Everyone
from dsal.distributed.packets import Message
from dsal.distributed.wire import decode, encode

POINT, CHANGE, NO_CHANGE, DIRECTION = range(4)
IDLE_WORK = 0.05  # so that iterations without an upload also lead to a routine test


class LazyLoop(Loop):
    def __init__(
        self,
        shard: Shard,
        rng: np.random.Generator,
        step: float | None,
        make_rule: Callable[[dict[int, float]], Everyone],
    ) -> None:
        super().__init__(shard, rng)
        if self.workers:
            self.rule = make_rule({worker: self.smoothness[worker] for worker in self.workers})
            self.step = step or 1 / (self.rule.delay * self._whole_smoothness())

    def restart(self, gradient: Array) -> None:
        self.uploaded = gradient

    def coordinate(self, point: Array, gradient: Array, lookout: Lookout) -> Array:
        penalty, step = self.shard.problem.penalty, lookout.pace * self.step
        self.rule.restart(point)
        predicted, work = math.inf, 0.0
        while True:
            before, point = point, self.metric.descend(penalty, point, gradient, step)
            if lookout.calls_test(predicted, work):
                return point
            # Measured against the full step, a shortened one also makes the rule less lazy.
            changes = self._collect(point, *self.rule.choose(point, point - before, self.step))
            for change in changes:
                gradient += self.metric.centred(change)
            predicted = lookout.predict(point, gradient)
            work = max(len(changes) / len(self.workers), IDLE_WORK)

    def answer(self, letter: Message) -> None:
        news = decode(letter, self.shard.size + 1)[0]
        change = self._change(news[:-1], news[-1])
        if change is None:
            self.ranks.send(0, NO_CHANGE)
        else:
            self.ranks.send(0, CHANGE, *encode(change), upload=True)

    def _collect(self, point: Array, asked: list[int], threshold: float) -> list[Array]:
        """The changes that come back, in the order of the ranks, so that one seed gives one sum."""
        others, letter = [rank for rank in asked if rank], encode(np.append(point, threshold))
        for rank in others:
            self.ranks.send(rank, POINT, *letter)
        self.ranks.flush()
        own = self._change(point, threshold) if 0 in asked else None
        replies = [self.ranks.receive(rank) for rank in others]
        changes = [decode(reply, self.shard.size)[0] for reply in replies if reply.tag == CHANGE]
        return changes if own is None else [own, *changes]

    def _change(self, point: Array, threshold: float) -> Array | None:
        gradient = self.shard.gradient(point)
        change = gradient - self.uploaded
        if threshold and self.metric.dual_square(self.metric.centred(change)) <= threshold:
            return None
        self.uploaded = gradient
        return change

    def _whole_smoothness(self) -> float:
        """About the L of the whole loss, for one upload where power iterations take many rounds.

        It is the curvature along the stiffest worker's stiffest direction, plus the residual of
        that direction as an eigenvector, with the workers' residuals taken to be orthogonal.
        """
        ranks, stiffest = self.ranks, int(np.argmax(self.smoothness))
        if len(self.workers) == 1:
            return float(self.smoothness[stiffest])
        direction = np.empty(self.shard.size)
        if ranks.rank == stiffest:
            direction = self.shard.direction(self.seed, self.eigenvector)
            if stiffest:
                ranks.send(0, DIRECTION, direction, upload=True)
        elif ranks.rank == 0:
            direction = ranks.receive(stiffest).values
        direction = ranks.share(direction)
        product = self.shard.curvature_times(direction)
        own = product @ direction
        curvature, residual = ranks.sum(np.array([own, np.sum((product - own * direction) ** 2)]))
        return float(min(curvature + math.sqrt(residual), self.smoothness.sum()))
