"""What a rank does between two messages: a batch of proximal steps, and the change that it sends.

Few columns move, so a point or a change is their places, with a row of values for each vector.
The first vector is the point less the snapshot, with the intercept last.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from dsal._types import Array, Numbers
from dsal.distributed.shards import Shards, most_progress
from dsal.problem.design import distinct
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.sha_dsal.epoch import Plan, run_epoch

COUPLING = 4.0  # times one column's curvature: more overshoots less on correlated ones, but slows
MOST_MOMENTUM = 0.8  # more makes up for more ranks, but their stale points then make it swing


@dataclass
class Worker:
    """One rank in one epoch."""

    problem: Problem
    snapshot: Snapshot
    plan: Plan
    shards: Shards
    rows_of_all: float  # in one batch from each rank
    batches: int
    rng: np.random.Generator
    # Momentum and corrections do not shrink with the steps, so failed epochs fade them too.
    step_scale: float

    vectors: ClassVar[int] = 1
    messages: ClassVar[int] = 1  # times those that were asked for
    is_counted: ClassVar[bool] = False  # all ranks then send as many batches, however slow

    def __post_init__(self) -> None:
        self.origin, self.slopes = self.snapshot.point, self.snapshot.rows.slopes()
        self.most_batches = self.batches * (1 if self.is_counted else 2)
        self.delta, self.steps = np.zeros_like(self.origin), self.plan.steps
        self.curvatures = self.problem.loss.smoothness * np.append(self.problem.squares, 1.0)

    def change(self, places: Array, values: Array, done: float) -> tuple[Array, Array]:
        """From the coordinator's point, when so many batches of each rank have been dealt."""
        start = self._start(places, values, done)
        plan = replace(self.plan, first_delta=start)
        self.end = end = run_epoch(self.problem, self.snapshot, self.slopes, plan, self.rng)
        has_moved = end != self.origin
        has_moved[places] = True
        moved = np.flatnonzero(has_moved)
        change, weights = end[moved] - self.origin[moved] - self.delta[moved], self._weights(moved)
        # Every worker may take a coefficient all the way to zero, so such changes are averaged.
        change *= np.where(end[moved] == 0, weights, np.maximum(self._added(moved), weights))
        return moved[change != 0], change[None, change != 0]

    def _start(self, places: Array, values: Array, done: float) -> Array:
        self.delta[places] = values[0]
        return self.delta

    def _added(self, places: Array) -> Array:
        """Changes add up where one batch from each worker leaves most of a column's error.
        Elsewhere every worker removes the same error, so their changes are averaged."""
        removed = COUPLING * self.rows_of_all * self.steps[places] * self.curvatures[places]
        return 1 / np.maximum(removed, 1)

    def _weights(self, places: Array) -> Numbers:
        return self.shards.weights[places]


class SgdWorker(Worker):
    """Rows that counted for more would bias the model, so all workers weigh the same."""

    is_counted = True

    def _weights(self, places: Array) -> Numbers:
        return 1 / self.problem.ranks.size


class MomentumWorker(Worker):
    """Averaged columns would move along flat directions no faster than on one rank. So a batch
    starts further along the way that the point came since the last, but never across zero."""

    def _start(self, places: Array, values: Array, done: float) -> Array:
        kept = np.maximum(self._added(places), self.shards.dilution[places])
        momentum = self.step_scale * np.minimum(1 - kept, MOST_MOMENTUM)
        ahead, origin = values[0] + momentum * (values[0] - self.delta[places]), self.origin[places]
        start = super()._start(places, values, done).copy()
        start[places] = np.where((origin + ahead) * (origin + values[0]) > 0, ahead, values[0])
        return start


class CorrectedWorker(MomentumWorker):
    """For unlike shards, as in shards.py. The second vector is the weighted sum of all ranks'
    corrections, which each takes off its own, so that the optimum stays where it is."""

    vectors, messages = 2, 2

    def __post_init__(self) -> None:
        super().__post_init__()
        shards, self.first_gradient = self.shards, np.append(self.snapshot.gradient, 0.0)
        self.gradient, self.correction = self.first_gradient.copy(), np.zeros_like(self.origin)
        self.steps, self.longest = self.steps.copy(), self.steps
        progress = self.rows_of_all / self.problem.ranks.size * self.steps * self.curvatures
        self.frequent = np.flatnonzero(progress > 1)
        self.progress = progress[self.frequent]
        crowding = np.maximum(shards.weights / (shards.weights[-1] or 1), 1)
        self.reach = shards.reach(self.plan.length) * crowding

    def change(self, places: Array, values: Array, done: float) -> tuple[Array, Array]:
        reach = self.steps[places] * self.reach[places]
        apart = self.end[places] - self.origin[places] - values[0] if len(places) else 0.0
        learnt = self.step_scale * apart / np.where(reach > 0, reach, np.inf)
        self.correction[places] += learnt
        self.gradient[places] = self.first_gradient[places] + self.correction[places] - values[1]
        shares = np.minimum(most_progress(done, self.batches) / self.progress, 1)
        self.steps[self.frequent] = self.longest[self.frequent] * shares
        self.snapshot = replace(self.snapshot, gradient=self.gradient[:-1])
        self.plan = replace(self.plan, steps=self.steps, intercept_gradient=self.gradient[-1])
        change = super().change(places, values, done)
        return _side_by_side(*change, places, self.shards.weights[places] * learnt)


class SagaWorker(Worker):
    """It holds each row's last slope. The second vector is the change in their gradient over all
    ranks, which the coordinator adds up likewise."""

    vectors = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        self.first_gradient, plan = self.snapshot.gradient, self.plan
        # The kernel averages stored gradients over its own rows. These units give the same steps,
        # and make that the average over all rows.
        rows = max(self.problem.design.shape[0], 1)
        share = rows / plan.row_scale
        self.plan = replace(
            plan, steps=plan.steps / share, spreads=plan.spreads * share, row_scale=rows
        )

    def change(self, places: Array, values: Array, done: float) -> tuple[Array, Array]:
        gradient, before = np.append(self.first_gradient, 0.0), self.slopes.copy()
        gradient[places] += values[1]
        self.snapshot = replace(self.snapshot, gradient=gradient[:-1])
        change = super().change(places, values, done)
        if self.problem.fit_intercept:  # each batch takes the stored slopes to sum to zero
            self.slopes -= np.mean(self.slopes - before)
        drift = self.problem.design.correlate(self.slopes - before)
        return _side_by_side(*change, np.flatnonzero(drift), drift[drift != 0])


WORKERS: dict[str, type[Worker]] = {"sgd": SgdWorker, "svrg": MomentumWorker, "saga": SagaWorker}


def _side_by_side(places: Array, first: Array, others: Array, second: Array) -> tuple[Array, Array]:
    both = distinct(np.append(places, others))
    values = np.zeros((2, len(both)))
    values[0, both.searchsorted(places)], values[1, both.searchsorted(others)] = first[0], second
    return both, values
