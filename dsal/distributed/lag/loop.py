"""The synchronous loop: a step on the sum of the gradients held, then a call for fresh ones."""

import math
from collections.abc import Callable

import numpy as np

from dsal._types import Array
from dsal.distributed.first_order.shard import Shard
from dsal.distributed.first_order.solver import Loop
from dsal.distributed.first_order.stopping import StoppingTest
from dsal.distributed.lag.rules import AllWorkers
from dsal.distributed.packets import Message, decode, encode

POINT, CHANGE, NO_CHANGE, DIRECTION = range(4)
IDLE_WORK = 0.05  # dense rounds for an idle iteration: more finds stalls sooner but tests more


class LazyLoop(Loop):
    def __init__(
        self,
        shard: Shard,
        rng: np.random.Generator,
        step: float | None,
        make_rule: Callable[[dict[int, float]], AllWorkers],
    ) -> None:
        super().__init__(shard, rng)
        if self.workers:
            self.rule = make_rule({worker: self.smoothness[worker] for worker in self.workers})
            self.step = step or 1 / (self.rule.delay * self._whole_smoothness())

    def restart(self, gradient: Array) -> None:
        self.uploaded = gradient

    def coordinate(self, point: Array, gradient: Array, stopping: StoppingTest) -> Array:
        penalty, step = self.shard.problem.penalty, stopping.step_scale * self.step
        self.rule.restart(point)
        predicted, work = math.inf, 0.0
        while True:
            before, point = point, self.metric.descend(penalty, point, gradient, step)
            if stopping.is_due(predicted, work):
                return point
            # Measured against the full step, a shortened one also makes the rule less lazy.
            changes = self._collect(point, *self.rule.choose(point, point - before, self.step))
            for change in changes:
                gradient += self.metric.centred(change)
            predicted = stopping.predict(point, gradient)
            work = max(len(changes) / len(self.workers), IDLE_WORK)

    def answer(self, message: Message) -> None:
        payload = decode(message, self.shard.size + 1)[0]
        change = self._change(payload[:-1], payload[-1])
        if change is None:
            self.ranks.send(0, NO_CHANGE)
        else:
            self.ranks.send(0, CHANGE, *encode(change), upload=True)

    def _collect(self, point: Array, asked: list[int], threshold: float) -> list[Array]:
        """The changes that come back, in the order of the ranks, so that one seed gives one sum."""
        others, message = [rank for rank in asked if rank], encode(np.append(point, threshold))
        for rank in others:
            self.ranks.send(rank, POINT, *message)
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

        It is the curvature along the top eigenvector of the worker with the largest L, plus that
        vector's residual for the whole loss, with the workers' residuals taken to be orthogonal.
        """
        ranks, largest = self.ranks, int(np.argmax(self.smoothness))
        if len(self.workers) == 1:
            return float(self.smoothness[largest])
        direction = np.empty(self.shard.size)
        if ranks.rank == largest:
            direction = self.shard.eigenvector(self.seed, self.ritz_weights)
            if largest:
                ranks.send(0, DIRECTION, direction, upload=True)
        elif ranks.rank == 0:
            direction = ranks.receive(largest).values
        direction = ranks.share(direction)
        product = self.shard.curvature_times(direction)
        own = product @ direction
        curvature, residual = ranks.sum(np.array([own, np.sum((product - own * direction) ** 2)]))
        return float(min(curvature + math.sqrt(residual), self.smoothness.sum()))
