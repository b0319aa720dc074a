"""Who uploads in an iteration."""

from collections import deque
from itertools import cycle

import numpy as np

from dsal._types import Array
from dsal.distributed.first_order.metric import Metric


class AllWorkers:
    """Gradient descent."""

    delay = 1  # the step is 1 / (delay * L)

    def __init__(self, smoothness: dict[int, float]) -> None:
        self.smoothness, self.workers = smoothness, list(smoothness)

    def restart(self, point: Array) -> None:
        """Every worker's gradient is now that of this point."""

    def choose(self, point: Array, move: Array, step: float) -> tuple[list[int], float]:
        """The workers to ask, and the squared change up to which they keep a gradient back."""
        return self.workers, 0.0


class OneWorker(AllWorkers):
    """IAG: the workers in a cycle or, with `rng`, drawn in proportion to their smoothness."""

    def __init__(self, smoothness: dict[int, float], rng: np.random.Generator | None = None):
        super().__init__(smoothness)
        self.delay, self.rng, self.turns = len(smoothness), rng, cycle(self.workers)
        self.chances = np.array(list(smoothness.values())) / sum(smoothness.values())

    def choose(self, point: Array, move: Array, step: float) -> tuple[list[int], float]:
        worker = self.rng.choice(self.workers, p=self.chances) if self.rng else next(self.turns)
        return [int(worker)], 0.0


class WorkersDecide(AllWorkers):
    """Condition 12a: a worker keeps back a change that is small beside the latest moves."""

    def __init__(self, smoothness: dict[int, float], metric: Metric, memory: int, xi: float):
        super().__init__(smoothness)
        self.metric, self.xi = metric, xi
        self.moves: deque[float] = deque(maxlen=memory)

    def choose(self, point: Array, move: Array, step: float) -> tuple[list[int], float]:
        self.moves.append(self.metric.square(move / step))
        return self.workers, self.xi * sum(self.moves) / len(self.workers) ** 2


class ServerDecides(WorkersDecide):
    """Condition 12b: the same, with a bound on the change that needs no message from the worker."""

    def restart(self, point: Array) -> None:
        self.known = dict.fromkeys(self.workers, point)

    def choose(self, point: Array, move: Array, step: float) -> tuple[list[int], float]:
        threshold = super().choose(point, move, step)[1]
        asked = [
            worker
            for worker, known in self.known.items()
            if self.smoothness[worker] ** 2 * self.metric.square(point - known) > threshold
        ]
        self.known.update(dict.fromkeys(asked, point))
        return asked, 0.0
