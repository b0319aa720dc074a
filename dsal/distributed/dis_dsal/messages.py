"""One asynchronous epoch: workers send changes, which rank 0 adds up before it answers."""

from dataclasses import replace

import numpy as np

from dsal._types import Array
from dsal.distributed.dis_dsal.workers import Worker
from dsal.distributed.packets import Message
from dsal.distributed.ranks import MPIRanks

CHANGE, LAST_CHANGE, IDLE, POINT, STOP = range(5)


def work(ranks: MPIRanks, worker: Worker) -> None:
    if not worker.plan.length:
        return ranks.send(0, IDLE)
    places, values, done = np.empty(0, np.intp), np.empty((worker.vectors, 0)), 0.0
    for left in reversed(range(worker.most_batches)):
        tag, change = CHANGE if left else LAST_CHANGE, worker.change(places, values, done)
        ranks.send(0, tag, *_packed(*change, worker.plan.length), upload=True)
        if not left or (answer := ranks.receive(0)).tag == STOP:
            return
        places, values, done = _unpacked(answer, worker.vectors)


class Coordinator:
    """Rank 0. It answers workers from within its own batches, so that none waits for those."""

    def __init__(self, ranks: MPIRanks, worker: Worker) -> None:
        self._ranks, self._worker, self._working = ranks, worker, ranks.size - 1
        self._sums = np.zeros((worker.vectors, worker.problem.width + 1))
        self._has_moved = np.zeros(worker.problem.width + 1, bool)
        self._dealt = 1.0  # in batches from every rank

    def run(self) -> Array:
        """The sum of all changes."""
        worker, rows = self._worker, self._worker.plan.length
        worker.plan = replace(worker.plan, attend=self._attend if self._working else None)
        for batch in range(worker.most_batches if rows else 0):
            if batch and not self._deal(rows):
                break
            self._add(*worker.change(*self._point()))
        while self._working:
            self._answer(self._ranks.receive())
        worker.plan = replace(worker.plan, attend=None)  # the cycle would keep its arrays alive
        return self._sums[0]

    def _attend(self) -> None:
        while self._working and (message := self._ranks.poll()):
            self._answer(message)
            self._ranks.flush()

    def _answer(self, message: Message) -> None:
        if message.tag != IDLE:
            places, values, rows = _unpacked(message, self._worker.vectors)
            self._add(places, values)
            if message.tag == CHANGE and self._deal(rows):
                return self._ranks.send(message.source, POINT, *_packed(*self._point()))
        self._working -= 1
        if message.tag == CHANGE:
            self._ranks.send(message.source, STOP)

    def _add(self, places: Array, values: Array) -> None:
        self._sums[:, places] += values
        self._has_moved[places] = True

    def _deal(self, rows: float) -> bool:
        """Whether the epoch has room for a further batch of so many rows."""
        share = rows / self._worker.rows_of_all
        if has_room := self._worker.is_counted or self._dealt + share / 2 <= self._worker.batches:
            self._dealt += share
        return has_room

    def _point(self) -> tuple[Array, Array, float]:
        places = np.flatnonzero(self._has_moved)
        return places, self._sums[:, places], self._dealt - 1


def _packed(places: Array, values: Array, number: float) -> tuple[Array, Array]:
    return np.append(values, number), places.astype(np.min_scalar_type(places.max(initial=0)))


def _unpacked(message: Message, vectors: int) -> tuple[Array, Array, float]:
    places = message.integers.astype(np.intp)
    return places, message.values[:-1].reshape(vectors, len(places)), float(message.values[-1])
