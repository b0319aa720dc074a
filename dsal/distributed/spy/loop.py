"""The asynchronous loop: the coordinator answers whichever worker is ready, and only that one."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dsal._types import Array
from dsal.distributed.first_order.shard import Shard
from dsal.distributed.first_order.solver import Loop
from dsal.distributed.first_order.stopping import StoppingTest
from dsal.distributed.packets import Message, decode, encode
from dsal.distributed.polling import BACKOFF, MAX_SLEEP_SECONDS
from dsal.distributed.ranks import MPIRanks
from dsal.distributed.spy.masks import Full
from dsal.distributed.spy.rules import Direct

MASKED, FULL, CHANGE = range(3)


class Task(NamedTuple):
    """What a worker is asked for: an update at `point`, in these columns, by these shares."""

    point: Array
    columns: Array
    shares: Array


class Inbox:
    """The answers that reach the coordinator, from other ranks and from its own rows. It works on
    those in a thread, so that they hold up nobody however many they are."""

    def __init__(self, ranks: MPIRanks, thread: ThreadPoolExecutor | None) -> None:
        self._ranks, self._thread = ranks, thread
        self._own: Future[Array] | None = None

    def start_own(self, work: Callable[[], Array]) -> None:
        if self._thread:
            self._own = self._thread.submit(work)
        else:
            self._own = Future()
            self._own.set_result(work())

    def take(self) -> Message | Array:
        """Whichever comes first: a message, or the result of the own work."""
        if self._own is None:
            return self._ranks.receive()
        started = time.perf_counter()
        while not self._own.done():
            if message := self._ranks.poll():
                return message
            waited = time.perf_counter() - started
            wait([self._own], min(BACKOFF * waited + 5e-5, MAX_SLEEP_SECONDS))
        own, self._own = self._own, None
        return own.result()


class AsynchronousLoop(Loop):
    """Workers are weighted by their smoothness, not by their rows. The papers' f_i are then all
    equally smooth, and a small or a badly scaled shard does not shorten everyone's step."""

    def __init__(
        self,
        shard: Shard,
        rng: np.random.Generator,
        masks: Full,
        make_rule: Callable[[float], Direct],
        continuation: float | None,
        warm_up: float | None,
    ) -> None:
        super().__init__(shard, rng)
        smoothness = float(self.smoothness.sum())
        self.masks, self.own_rule = masks, make_rule(smoothness)
        direct = Direct(self.metric, smoothness, self.own_rule.step)
        self.rule = direct if warm_up else self.own_rule
        self.continuation, self.warm_up = continuation, warm_up
        self.generators = {rank: np.random.default_rng([self.seed, rank]) for rank in self.workers}
        self.rule.penalty = shard.problem.penalty
        self.is_new = True

    def restart(self, gradient: Array) -> None:
        self.uploaded = self.metric.centred(gradient)

    def coordinate(self, point: Array, gradient: Array, stopping: StoppingTest) -> Array:
        if self.is_new and self.continuation and self.rule.penalty.l1:
            self._set_l1(self.continuation * self.rule.penalty.dual(gradient[:-1])[0])
        self.is_new = False
        with ThreadPoolExecutor(1) as thread:
            inbox = Inbox(self.ranks, thread if len(self.workers) > 1 else None)
            return self._phase(point, gradient, stopping, inbox)

    def answer(self, message: Message) -> None:
        blocks = self.metric.blocks
        point, flips = decode(message, self.shard.size, blocks.count)
        task = self._task(self.ranks.rank, message.tag, point, blocks.nonzero(point[:-1]) ^ flips)
        self.ranks.send(0, CHANGE, *encode(self._change(task)), upload=True)

    def _phase(self, point: Array, gradient: Array, stopping: StoppingTest, inbox: Inbox) -> Array:
        weights = self.smoothness / self.smoothness.sum()
        mean, seen = point.copy(), {worker: point.copy() for worker in self.workers}
        self.rule.resume(point, gradient, stopping.step_scale)
        point = self.rule.next_point(mean, gradient)
        tasks = {worker: self._ask(worker, point, inbox) for worker in reversed(self.workers)}
        # An epoch ends when every worker has answered a point that was sent during it.
        awaited, sent = dict.fromkeys(self.workers, 1), 0
        while True:
            worker, task, change = self._receive(inbox, tasks)
            move = task.shares * (task.point[task.columns] - seen[worker][task.columns])
            seen[worker][task.columns] += move
            mean[task.columns] += weights[worker] * move
            gradient[task.columns] += change
            point = self.rule.next_point(mean, gradient)
            sent += len(change) + int(np.count_nonzero(task.point))
            awaited[worker] -= 1
            if max(awaited.values()) <= 0:
                if self._end_epoch(point, gradient, stopping, sent):
                    break
                awaited, sent = dict.fromkeys(tasks, 2) | {worker: 1}, 0
                point = self.rule.next_point(mean, gradient)
            tasks[worker] = self._ask(worker, point, inbox)
        while tasks:
            self._receive(inbox, tasks)
        return point

    def _end_epoch(self, point: Array, gradient: Array, stopping: StoppingTest, sent: int) -> bool:
        """True if a test is due, after an epoch that `sent` this many values."""
        predicted = stopping.predict(point, gradient)
        if stopping.is_due(predicted, sent / (2 * self.shard.size * len(self.workers))):
            return True
        if self.warm_up and predicted <= self.warm_up:
            self.own_rule.penalty = self.rule.penalty
            self.rule, self.warm_up = self.own_rule, None
            self.rule.resume(point, gradient, stopping.step_scale)
            return False
        if self.continuation:
            self._set_l1(self.continuation * self.rule.penalty.l1)
        return self.rule.end_epoch(point, gradient)

    def _set_l1(self, l1: float) -> None:
        penalty = self.shard.problem.penalty
        self.rule.penalty = replace(penalty, l1=max(l1, penalty.l1))

    def _ask(self, worker: int, point: Array, inbox: Inbox) -> Task:
        tag, support = FULL if self.warm_up else MASKED, self.rule.support(point)
        if worker:
            flips = support ^ self.metric.blocks.nonzero(point[:-1])
            self.ranks.send(worker, tag, *encode(point, flips))
        task = self._task(worker, tag, point, support)
        if not worker:
            inbox.start_own(partial(self._change, task))
        return task

    def _receive(self, inbox: Inbox, tasks: dict[int, Task]) -> tuple[int, Task, Array]:
        answer = inbox.take()
        if not isinstance(answer, Message):
            return 0, tasks.pop(0), answer
        task = tasks.pop(answer.source)
        return answer.source, task, decode(answer, len(task.columns))[0]

    def _task(self, worker: int, tag: int, point: Array, support: Array) -> Task:
        masks, blocks = Full() if tag == FULL else self.masks, self.metric.blocks
        certain, drawn, share = masks.draw(support, self.generators[worker])
        certain = np.append(blocks.spread(certain), self.shard.problem.fit_intercept)
        columns = np.flatnonzero(certain | np.append(blocks.spread(drawn), False))
        return Task(point, columns, np.where(certain[columns], share, 1.0))

    def _change(self, task: Task) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):  # a thread does not inherit this
            gradient = self.metric.centred(self.shard.gradient(task.point))
            change = task.shares * (gradient[task.columns] - self.uploaded[task.columns])
            self.uploaded[task.columns] += change
        return change
