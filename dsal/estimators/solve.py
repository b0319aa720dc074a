"""Takes problems from alpha to alpha. A fit is the shortest such path."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsal._types import Array, PerOutput
from dsal.estimators.job import Job
from dsal.estimators.size_screen import SizeScreen
from dsal.problem.constant_columns import without_constant_columns
from dsal.problem.duality import largest_slope
from dsal.problem.outputs import nonzeros
from dsal.problem.problem import Snapshot
from dsal.problem.sparse_model import SparseModel
from dsal.solvers.run import Run


class Solution(NamedTuple):
    """A point of a path's current problem, with X @ coef + offset."""

    coef: Array
    intercept: PerOutput
    margins: Array


def paths_of(job: Job) -> Iterator["PathSolver"]:
    """The paths that fit all targets to all rows."""
    for targets in job.batches(range(len(job.data.targets))):
        yield PathSolver(job, targets)


class PathSolver:
    """One problem, solved at one alpha after another, each from where the last ended.

    `uses` is as in ProblemBuilder.problem, and `rough_tol` as in Run.
    """

    def __init__(
        self,
        job: Job,
        targets: list[int],
        uses: Array | None = None,
        rough_tol: float | None = None,
    ) -> None:
        self.job, self.targets, self.rough_tol = job, targets, rough_tol
        self.whole, self._view, self.y_shift = job.builder.problem(targets, uses)
        self._screen, self._n_alphas = SizeScreen.where_it_pays(job.builder, self.whole), 1
        self.problem = self.whole if self._screen is None else self._screen.problem()
        self.snapshot, self._solve = self.problem.empty_snapshot(), job.solver._start(1)
        self._signature = abs(self.snapshot.gradient).sum(axis=0)
        self._largest_slope: float | None = None

    @property
    def solution(self) -> Solution:
        return Solution(self.snapshot.coef, self.snapshot.intercept, self.snapshot.rows.margins)

    def expect(self, n_alphas: int) -> None:
        """Tells the solver how many alphas will share what it sets up."""
        self._n_alphas, self._solve = n_alphas, self.job.solver._start(n_alphas)

    def cover(self, l1: PerOutput) -> bool:
        """Takes in the columns that the last slopes could bring in at this l1. True if none."""
        if self._screen is None:
            return True
        if self._largest_slope is None:
            self._largest_slope = largest_slope(self.problem, self.snapshot.rows.slopes())
        if not self._screen.widen(l1, self._largest_slope):
            return True
        columns, penalty = self.problem.columns, self.problem.penalty
        self.expect(self._n_alphas)
        wider = self.problem = self._screen.problem()
        wider.penalty = replace(wider.penalty, l1=penalty.l1, l2=penalty.l2)
        assert wider.columns is not None and columns is not None
        self.snapshot = wider.lift(self.snapshot, np.searchsorted(wider.columns, columns))
        return False

    def solve(
        self,
        alpha: PerOutput,
        l1_ratio: float,
        guesses: Sequence[SparseModel | None] = (),
        show: Callable[[Run, float], None] | None = None,
    ) -> Run:
        """`guesses` has an item for each output, on all ranks or on none."""
        strength = np.float64(alpha) * float(l1_ratio), np.float64(alpha) * (1 - float(l1_ratio))
        if self.job.bar:
            self.job.bar.show_targets(self.targets)
        self.cover(strength[0])
        run = self.job.new_run(self.rough_tol, show)
        run.signature = self._signature
        while True:
            self.problem, self.snapshot = self.problem.with_strength(*strength, self.snapshot)
            if guesses:
                self._try_guesses(guesses)
            self.snapshot = self._solve(self.problem, self._give_up_snapshot(), run)
            self._largest_slope = run.certificate.largest_slope if self.rough_tol is None else None
            if self.cover(strength[0]):
                break
            run.go_on_with_more_columns()
            guesses = ()
        self.snapshot = without_constant_columns(self.problem, self.snapshot)
        errors = np.ravel(run.error).tolist()
        self.job.shortfalls.extend((error, run.stalled) for error in errors if not error <= run.tol)
        return run

    def models(self, solution: Solution | None = None) -> list[SparseModel]:
        """Each output's model, on the caller's columns."""
        coef, intercepts, _ = solution or self.solution
        (columns, outputs), values = nonzeros(coef), coef[coef != 0]
        columns = columns if self.problem.columns is None else self.problem.columns[columns]
        own = (
            SparseModel(columns[outputs == k], values[outputs == k], intercept)
            for k, intercept in enumerate(np.ravel(intercepts + self.y_shift).tolist())
        )
        return [self.job.builder.view.to_source(self._unscaled(model)) for model in own]

    def _unscaled(self, model: SparseModel) -> SparseModel:
        """A bound that is scaled and scaled back must come out as it was."""
        model = self._view.to_source(model)
        bounds = self.job.builder.penalty.bounds.select(model.columns)
        return model._replace(values=bounds.clip(model.values))

    def _give_up_snapshot(self) -> Snapshot:
        """So that its memory is freed as soon as the solver has moved on."""
        return vars(self).pop("snapshot")

    def _try_guesses(self, guesses: Sequence[SparseModel | None]) -> None:
        """Moves each output to rank 0's guess, if it has one and that is better."""
        problem, start = self.problem, self.snapshot
        point = np.zeros((problem.width + 1, len(guesses)))
        squares = np.broadcast_to(problem.squares.reshape(problem.width, -1), point[:-1].shape)
        for k, guess in enumerate(guesses):
            if guess is not None:
                found = self._view.from_source(self.job.builder.view.from_source(guess))
                found = found if problem.columns is None else found.among(problem.columns)
                columns, values, point[-1, k] = found
                is_allowed = np.isfinite(values) & (squares[columns, k] > 0)
                point[columns[is_allowed], k] = values[is_allowed]
        point[:-1] = problem.penalty.bounds.clip(point[:-1])
        point[-1] = np.nan_to_num(point[-1], posinf=0.0, neginf=0.0)
        point = problem.ranks.share(point.reshape(-1, *problem.outputs))
        if not (coef := point[:-1]).any():
            return
        can_gain = problem.penalty.least_subgradient(start.coef, start.gradient).any(axis=0)
        if not np.any(can_gain := problem.pooled(can_gain, np.logical_or)):
            return
        point[-1] = (point[-1] - self.y_shift) * problem.fit_intercept
        old_point, old_objective = start.point, start.objective
        del start, self.snapshot  # two would take twice the memory
        self.snapshot = problem.evaluate(coef, point[-1], problem.margins(coef))
        if not np.all(is_better := can_gain & (self.snapshot.objective < old_objective)):
            point = np.where(is_better, self.snapshot.point, old_point)
            self.snapshot = problem.evaluate(point[:-1], point[-1])
