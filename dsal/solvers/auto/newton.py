"""Proximal Newton steps on a working set, and the choice of a method for their models."""

from typing import Protocol

import numpy as np

from dsal._types import Array
from dsal.problem.descent import objective_change, unrest
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.coordinate import CoordinateDescent
from dsal.solvers.auto.hessians import ColumnHessians, GramHessians
from dsal.solvers.auto.stochastic import Epochs

NO_GAIN = 1e-31  # a change of this share of the objective is rounding error
WIDEST_GRAM = 1500
ROWS_FOR_EPOCHS = 10  # for each column of the working set


class Method(Protocol):
    """Minimises the quadratic model at a snapshot of one problem, roughly."""

    def propose(self, snapshot: Snapshot, calm: float) -> tuple[Array, float]:
        """Coefficients and an intercept. An unrest under `calm` is good enough."""
        ...


class Newton:
    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.slow_epochs = 0
        self._current: tuple[Problem, Method] | None = None

    def step(self, problem: Problem, snapshot: Snapshot, calm: float) -> Snapshot | None:
        """A better snapshot, or None if there is none to be found."""
        if self._current is None or self._current[0] is not problem:
            self._current = problem, self.choose(problem)
        method, snapshot = self._current[1], problem.with_diagonal(snapshot)
        better = line_search(problem, snapshot, *method.propose(snapshot, calm))
        if isinstance(method, Epochs):
            slow = better is None or unrest(problem, better) > 0.6 * unrest(problem, snapshot)
            self.slow_epochs += slow
            if self.slow_epochs >= 5:
                self.release()
            return better or self.step(problem, snapshot, calm)
        return better

    def release(self) -> None:
        """Frees what the method holds for the last working set."""
        self._current = None

    def choose(self, problem: Problem) -> Method:
        design = problem.design
        rows, width = design.shape
        pairs_per_entry = design.entries / rows / (16 if design.is_dense else 2)
        if width <= WIDEST_GRAM and pairs_per_entry <= 12 and width**2 <= 2 * design.entries:
            return CoordinateDescent(problem, GramHessians(problem), self.rng)
        tall = rows >= ROWS_FOR_EPOCHS * width and problem.penalty.blocks.starts is None
        if tall and self.slow_epochs < 5 and design.entries > 100_000:
            return Epochs(problem, self.rng)
        return CoordinateDescent(problem, ColumnHessians(problem), self.rng)


def line_search(
    problem: Problem, start: Snapshot, coef: Array, intercept: float
) -> Snapshot | None:
    """The snapshot at this point, or at one halfway back as often as needed, if that is better."""
    margins = problem.design.multiply(coef)
    for _ in range(40):
        trial = problem.evaluate(coef, intercept, margins, diagonal=True)
        change = objective_change(problem, start, trial)
        if abs(change) <= NO_GAIN * start.objective:
            break
        if change < 0:
            return trial
        coef, intercept = (start.coef + coef) / 2, (start.intercept + intercept) / 2
        problem.combine_rows(0.5, margins, 0.5, start.margins, out=margins)
    return None
