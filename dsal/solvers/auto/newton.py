"""Proximal Newton steps on a working set, and the choice of a method for their models."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from dsal._types import Array
from dsal.problem.descent import objective_change
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.coordinate import CoordinateDescent
from dsal.solvers.auto.hessians import ColumnHessians, GramHessians
from dsal.solvers.auto.stochastic import Epochs
from dsal.solvers.epoch import column_counts

NO_GAIN = 1e-31  # a change of this share of the objective is rounding error
MOST_TRIALS = 8  # in a line search
LEAST_BEND = 0.3  # a stiffened row's curvature, over its slope
LARGE_GAIN = 1e-3  # of the objective
TINY = 64  # columns: always solved whole, on their Gram matrix
SMALL_GRAM, WIDEST_GRAM = 300, 1500
PASSES_FOR_A_GRAM = 12
ROWS_BEYOND_THE_CACHE = 50_000  # with fewer, sweeps are as quick as epochs on one thread
# There epochs win by their threads alone, given this many entries and rows for each column.
ENTRIES_FOR_PARALLEL_EPOCHS, ROWS_FOR_PARALLEL_EPOCHS = 1_000_000, 5


class Method(Protocol):
    """Minimises the quadratic model at a snapshot of one problem, roughly."""

    def propose(self, snapshot: Snapshot, calm: float) -> tuple[Array, float]:
        """Coefficients and an intercept. An unrest under `calm` is good enough."""
        ...


class Newton:
    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self._epochs_failed = self._sweeps_failed = self._stiff = False
        self._current: tuple[Problem, Method] | None = None

    def step(self, problem: Problem, snapshot: Snapshot, calm: float) -> Snapshot | None:
        """A better snapshot, or None if there is none to be found."""
        if self._current is None or self._current[0] is not problem:
            self._current = problem, self.choose(problem)
        method, snapshot = self._current[1], problem.with_diagonal(snapshot)
        if isinstance(method, Epochs) or problem.loss.is_quadratic:
            better = line_search(problem, snapshot, *method.propose(snapshot, calm))
        else:
            better = self._damped_step(problem, snapshot, method, calm)
        if isinstance(method, CoordinateDescent) and method.ran_out and not self._sweeps_failed:
            self._sweeps_failed = True
            self.release()
        if not isinstance(method, Epochs):
            return better
        if not method.learn(snapshot, better):
            self._epochs_failed = True
            self.release()
        return better or self.step(problem, snapshot, calm)

    def _damped_step(
        self, problem: Problem, snapshot: Snapshot, method: Method, calm: float
    ) -> Snapshot | None:
        """After a step that went too far, the model is stiffened for as long as gains are large."""
        was_stiff = self._stiff
        model = stiffened(problem, snapshot) if was_stiff else snapshot
        coef, intercept = method.propose(model, calm)
        better = line_search(problem, snapshot, coef, intercept)
        self._stiff = better is None or better.coef is not coef
        if better is None:
            return None if was_stiff else self._damped_step(problem, snapshot, method, calm)
        self._stiff |= was_stiff and better.objective < (1 - LARGE_GAIN) * snapshot.objective
        return better

    def release(self) -> None:
        """Frees what the method holds for the last working set."""
        self._current = None

    def choose(self, problem: Problem) -> Method:
        design = problem.design
        rows, width = design.shape
        passes = design.entries / rows / (64 if design.is_dense else 2)  # to form the Gram matrix
        cheap = width**2 <= max(2 * design.entries, SMALL_GRAM**2) and passes <= PASSES_FOR_A_GRAM
        if width <= TINY or (width <= WIDEST_GRAM and (cheap or self._sweeps_failed)):
            return CoordinateDescent(problem, GramHessians(problem), self.rng)
        tall = rows >= max(ROWS_BEYOND_THE_CACHE, width)
        parallel = design.threads > 1 and design.entries >= ENTRIES_FOR_PARALLEL_EPOCHS
        parallel &= rows >= ROWS_FOR_PARALLEL_EPOCHS * width and not design.is_dense
        if (tall or parallel) and not self._epochs_failed:
            shares = np.maximum(column_counts(problem), 1) / rows
            return Epochs(problem, shares, self.rng, patience=15 if tall else 3)
        if width <= WIDEST_GRAM:  # once sweeps have cost as much as the Gram matrix, it is formed
            return CoordinateDescent(problem, ColumnHessians(problem), self.rng, 15 + int(passes))
        return CoordinateDescent(problem, ColumnHessians(problem), self.rng)


def stiffened(problem: Problem, snapshot: Snapshot) -> Snapshot:
    """Gives some curvature to rows so far on the wrong side that their loss is nearly straight.
    Their columns would otherwise take steps far too long, or too long for any line search."""
    curvatures = np.maximum(snapshot.curvatures, LEAST_BEND * np.abs(snapshot.slopes))
    diagonal = problem.design.moments(0.0, curvatures)[1]
    sums = problem.ranks.sum(np.append(diagonal, curvatures.sum()))
    return replace(snapshot, curvatures=curvatures, diagonal=sums[:-1], total_curvature=sums[-1])


def line_search(
    problem: Problem, start: Snapshot, coef: Array, intercept: float
) -> Snapshot | None:
    """The snapshot at this point, or at one on the way to it, if that is better than `start`."""
    margins = None
    for _ in range(MOST_TRIALS):
        slope = start.gradient @ (coef - start.coef) + problem.penalty.change(start.coef, coef)
        if not slope < -NO_GAIN * start.objective:
            break
        trial = problem.evaluate(coef, intercept, margins, diagonal=True)
        change = objective_change(problem, start, trial)
        if change < 0:
            return trial
        share = max(0.1, float(-slope / (change - slope) / 2))  # the low point of a parabola
        coef = start.coef + share * (coef - start.coef)
        intercept = start.intercept + share * (intercept - start.intercept)
        margins = problem.combine_rows(
            share, trial.margins, 1 - share, start.margins, trial.margins
        )
    return None
