"""When the coordinator calls a stopping test, and what it learns from one that fails.

A test costs a dense round, so it is called when the stale gradients predict that it will pass.
Routine tests, at doubling intervals, guard the methods and settings that have no proof: wherever
one finds no progress, or the gradients blow up, the step is halved.
"""

import math
from dataclasses import replace

from dsal._types import Array
from dsal.distributed.first_order.metric import Metric
from dsal.problem.duality import estimate_error
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.run import Run

MIN_INTERVAL = 40.0  # dense rounds between routine tests: fewer find a stall sooner, but send more
MAX_HALVINGS = 8  # in a row before the run ends: more rescue a worse step, but give up later
NEAR_ROUNDING = 1e-14  # relative gap below which one halving ends the run: more gives up sooner
BLOW_UP = 100.0  # times the null loss is divergence: less reacts sooner, also to a transient


class StoppingTest:
    def __init__(
        self, problem: Problem, metric: Metric, start: Snapshot, run: Run, smoothness: float
    ) -> None:
        self.problem, self.metric, self.run = problem, metric, run
        self.tested = start
        self.step_scale = 1.0  # the share of its step that a method may take
        self.diverged = False
        self._max_gradient_square = 2 * smoothness * BLOW_UP * problem.null_objective
        self._target, self._predicted = run.tol, math.inf
        self._work, self._interval, self._halvings = 0.0, MIN_INTERVAL, 0
        self._objective, self._error = start.objective, run.certificate.error

    def predict(self, point: Array, gradient: Array) -> float:
        """About the error that a test would find, if `gradient` is about that of `point`."""
        self.diverged = not self.metric.dual_square(gradient) <= self._max_gradient_square
        if self.diverged:
            return math.inf
        coef = point[:-1]
        objective = self.tested.loss + self.problem.penalty.value(coef)
        guess = replace(self.tested, coef=coef, gradient=gradient[:-1], objective=objective)
        return estimate_error(self.problem, guess)

    def is_due(self, predicted: float, work: float) -> bool:
        """Counts an iteration, whose traffic was `work` times that of a test."""
        self.run.n_iter += 1
        self._predicted = predicted
        self._work += work
        routine = self._work >= self._interval
        return predicted < self._target or routine or self.diverged or self.run.spent

    def update(self, snapshot: Snapshot) -> None:
        """Takes in a test that did not end the run."""
        self.tested, error = snapshot, self.run.certificate.error
        if self.diverged:
            self.step_scale, self.diverged, self._work = self.step_scale / 2, False, 0.0
        elif self._work >= self._interval:
            self._check_progress(snapshot.objective, error)
        if self._predicted < self._target:
            # The prediction was too hopeful: ask more of the next, by a bounded factor.
            self._target *= min(max(self._predicted / error, 0.2), 0.7)

    @property
    def stalled(self) -> bool:
        return self._halvings >= (1 if self._error < NEAR_ROUNDING else MAX_HALVINGS)

    def _check_progress(self, objective: float, error: float) -> None:
        # Near the end the objective is flat to rounding error, and only the gap still falls.
        flat = abs(objective - self._objective) <= 1e-13 * self._objective
        if error < self._error if flat else objective < self._objective:
            self._objective, self._error = objective, error
            self._interval, self._halvings = 2 * self._interval, 0
        else:
            self._interval = max(self._interval / 2, MIN_INTERVAL)
            self._halvings += 1
            self.step_scale /= 2
        self._work = 0.0
