"""The asynchronous loop: the coordinator answers whichever worker is ready, and only that one."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dsal._types import Array
from dsal.distributed.first_order.lookout import Lookout
from dsal.distributed.first_order.shard import Shard
from dsal.distributed.first_order.solver import Loop
from dsal.distributed.packets import Message
from dsal.distributed.spy.inbox import Inbox
from dsal.distributed.spy.masks import Whole
from dsal.distributed.spy.rules import Direct
from dsal.distributed.wire import decode, encode

MASKED, WHOLE, CHANGE = range(3)


class Order(NamedTuple):
    """What a worker is asked for: an update at `point`, in these columns, by these shares."""

    point: Array
    columns: Array
    shares: Array


class AsynchronousLoop(Loop):
    """Workers are weighted by their smoothness, not by their rows. The papers' f_i are then all
    equally smooth, and a small or a stiff shard does not shorten everyone's step."""

    def __init__(
        self,
        shard: Shard,
        rng: np.random.Generator,
        masks: Whole,
        make_rule: Callable[[float], Direct],
        continuation: float | None,
        warm_up: float | None,
    ) -> None:
        super().__init__(shard, rng)
        smoothness = float(self.smoothness.sum())
        self.masks, self.own_rule = masks, make_rule(smoothness)
        self.rule = (
            Direct(self.metric, smoothness, self.own_rule.step) if warm_up else self.own_rule
        )
        self.continuation, self.warm_up = continuation, warm_up
        self.generators = {rank: np.random.default_rng([self.seed, rank]) for rank in self.workers}
        self.rule.penalty = shard.problem.penalty
        self.is_new = True

    def restart(self, gradient: Array) -> None:
        self.uploaded = self.metric.centred(gradient)

    def coordinate(self, point: Array, gradient: Array, lookout: Lookout) -> Array:
        if self.is_new and self.continuation and self.rule.penalty.l1:
            self._set_l1(self.continuation * self.rule.penalty.dual(gradient[:-1])[0])
        self.is_new = False
        with ThreadPoolExecutor(1) as thread:
            inbox = Inbox(self.ranks, thread if len(self.workers) > 1 else None)
            return self._exchange(point, gradient, lookout, inbox)

    def answer(self, letter: Message) -> None:
        blocks = self.metric.blocks
        point, flips = decode(letter, self.shard.size, blocks.count)
        order = self._order(self.ranks.rank, letter.tag, point, blocks.nonzero(point[:-1]) ^ flips)
        self.ranks.send(0, CHANGE, *encode(self._change(order)), upload=True)

    def _exchange(self, point: Array, gradient: Array, lookout: Lookout, inbox: Inbox) -> Array:
        weights = self.smoothness / self.smoothness.sum()
        mean, seen = point.copy(), {worker: point.copy() for worker in self.workers}
        self.rule.resume(point, gradient, lookout.pace)
        point = self.rule.next_point(mean, gradient)
        orders = {worker: self._ask(worker, point, inbox) for worker in reversed(self.workers)}
        # An epoch ends when every worker has answered a point that was sent during it.
        owed, values = dict.fromkeys(self.workers, 1), 0
        while True:
            worker, order, change = self._hear(inbox, orders)
            move = order.shares * (order.point[order.columns] - seen[worker][order.columns])
            seen[worker][order.columns] += move
            mean[order.columns] += weights[worker] * move
            gradient[order.columns] += change
            point = self.rule.next_point(mean, gradient)
            values += len(change) + int(np.count_nonzero(order.point))
            owed[worker] -= 1
            if max(owed.values()) <= 0:
                if self._end_epoch(point, gradient, lookout, values):
                    break
                owed, values = dict.fromkeys(orders, 2) | {worker: 1}, 0
                point = self.rule.next_point(mean, gradient)
            orders[worker] = self._ask(worker, point, inbox)
        while orders:
            self._hear(inbox, orders)
        return point

    def _end_epoch(self, point: Array, gradient: Array, lookout: Lookout, values: int) -> bool:
        """True if a test is due."""
        predicted = lookout.predict(point, gradient)
        if lookout.calls_test(predicted, values / (2 * self.shard.size * len(self.workers))):
            return True
        if self.warm_up and predicted <= self.warm_up:
            self.own_rule.penalty = self.rule.penalty
            self.rule, self.warm_up = self.own_rule, None
            self.rule.resume(point, gradient, lookout.pace)
            return False
        if self.continuation:
            self._set_l1(self.continuation * self.rule.penalty.l1)
        return self.rule.end_epoch(point, gradient)

    def _set_l1(self, l1: float) -> None:
        penalty = self.shard.problem.penalty
        self.rule.penalty = replace(penalty, l1=max(l1, penalty.l1))

    def _ask(self, worker: int, point: Array, inbox: Inbox) -> Order:
        tag, support = WHOLE if self.warm_up else MASKED, self.rule.support(point)
        if worker:
            flips = support ^ self.metric.blocks.nonzero(point[:-1])
            self.ranks.send(worker, tag, *encode(point, flips))
        order = self._order(worker, tag, point, support)
        if not worker:
            inbox.start_own(partial(self._change, order))
        return order

    def _hear(self, inbox: Inbox, orders: dict[int, Order]) -> tuple[int, Order, Array]:
        answer = inbox.take()
        if not isinstance(answer, Message):
            return 0, orders.pop(0), answer
        order = orders.pop(answer.source)
        return answer.source, order, decode(answer, len(order.columns))[0]

    def _order(self, worker: int, tag: int, point: Array, support: Array) -> Order:
        masks, blocks = Whole() if tag == WHOLE else self.masks, self.metric.blocks
        sure, drawn, share = masks.draw(support, self.generators[worker])
        sure = np.append(blocks.spread(sure), self.shard.problem.fit_intercept)
        columns = np.flatnonzero(sure | np.append(blocks.spread(drawn), False))
        return Order(point, columns, np.where(sure[columns], share, 1.0))

    def _change(self, order: Order) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):  # a thread does not inherit this
            gradient = self.metric.centred(self.shard.gradient(order.point))
            change = order.shares * (gradient[order.columns] - self.uploaded[order.columns])
            self.uploaded[order.columns] += change
        return change
