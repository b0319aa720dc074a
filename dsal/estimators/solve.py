"""Takes problems from alpha to alpha. A fit is the shortest such path."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from dsal._kernels.products import lanes
from dsal._types import Array, PerOutput
from dsal.estimators.build import Data, ProblemBuilder
from dsal.estimators.progress import Progress, progress
from dsal.estimators.size_screen import SizeScreen
from dsal.inputs.targets import Targets
from dsal.problem.constant_columns import without_constant_columns
from dsal.problem.coordinates import SparseModel
from dsal.problem.outputs import nonzeros
from dsal.problem.problem import Snapshot
from dsal.solvers.base import Solver
from dsal.solvers.run import Run

Item = TypeVar("Item")


def in_even_parts(items: Sequence[Item], most: int) -> list[list[Item]]:
    count = math.ceil(len(items) / most)
    cuts = [len(items) * part // count for part in range(count + 1)]
    return [list(items[cuts[part] : cuts[part + 1]]) for part in range(count)]


@dataclass(frozen=True, eq=False)
class Job:
    """The solver of one call to fit or to a path function, with its stopping rule."""

    solver: Solver
    tol: float
    max_iter: int
    seed: int
    started: float
    rough_tol: float | None = None  # see Run
    shortfalls: list[tuple[float, bool]] = field(default_factory=list)  # (error, stalled)
    bars: list[Progress] = field(default_factory=list)  # the open one; copies of a job share it

    @contextmanager
    def progress(
        self, title: str, parts: int, verbose: int, data: Data, is_estimate: bool = False
    ) -> Iterator[Progress]:
        """A bar that hears from every solve which classes it is at, if they take turns."""
        targets = data.targets
        classes = 0 if targets.classes is None or targets.is_coupled else len(targets.classes)
        with progress(title, parts, verbose, data.ranks, is_estimate, classes) as bar:
            self.bars.append(bar)
            try:
                yield bar
            finally:
                self.bars.pop()

    def batches(self, outputs: Sequence[Item], most: int = lanes) -> list[list[Item]]:
        """The outputs, in even batches that are solved as one problem each."""
        return in_even_parts(outputs, most if self.solver._takes_outputs else 1)

    def target_batches(self, targets: Targets) -> list[list[int]]:
        every = list(range(len(targets)))
        return [every] if targets.is_coupled else self.batches(every)

    def paths(self, builder: ProblemBuilder) -> Iterator["PathSolver"]:
        """The paths that fit all targets to all rows."""
        for targets in self.target_batches(builder.data.targets):
            yield PathSolver(self, builder, targets)

    def new_run(self, show: Callable[[Run, float], None] | None = None) -> Run:
        rng = np.random.default_rng(self.seed)
        return Run(self.tol, self.max_iter, rng, self.started, show, self.rough_tol)

    def warn_unless_converged(self, stacklevel: int) -> None:
        """One warning for all the solves that fell short, with the worst of them."""
        if not self.shortfalls:
            return
        error, stalled = max(self.shortfalls)
        count = len(self.shortfalls)
        subject = "The fit" if count == 1 else f"{count} fits"
        cause = "rounding error stopped it" if stalled else f"max_iter={self.max_iter} ran out"
        warnings.warn(
            f"{subject} did not converge: {cause} at a relative error of {error:.2e}, "
            f"above tol={self.tol:g}. Raise {'tol' if stalled else 'max_iter or tol'}.",
            ConvergenceWarning,
            stacklevel=stacklevel + 1,
        )


class PathSolver:
    """One problem, solved at one alpha after another, each from where the last ended."""

    def __init__(
        self,
        job: Job,
        builder: ProblemBuilder,
        targets: list[int],
        counts: Array | None = None,
    ) -> None:
        self.job, self.builder, self.targets = job, builder, targets
        self._whole, self._y_shift = builder.problem(targets, counts)
        self._screen, self._n_alphas = SizeScreen.where_it_pays(builder, self._whole, job.solver), 1
        self.problem = self._whole if self._screen is None else self._screen.problem()
        self.snapshot, self._solve = self.problem.empty_snapshot(), job.solver._start(1)

    def expect(self, n_alphas: int) -> None:
        """Tells the solver how many alphas will share what it sets up."""
        self._n_alphas, self._solve = n_alphas, self.job.solver._start(n_alphas)

    def cover(self, l1: PerOutput, slopes: Array) -> bool:
        """Takes in the columns that could enter at this l1 and these slopes. True if none can."""
        if self._screen is None or not self._screen.widen(l1, slopes, self._n_alphas):
            return True
        columns, penalty = self.problem.columns, self.problem.penalty
        self.problem = self._whole  # the old copy is freed before the next is made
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
        for bar in self.job.bars:
            bar.show_targets(self.targets)
        self.cover(strength[0], self.snapshot.slopes)
        run = self.job.new_run(show)
        while True:
            self.problem, self.snapshot = self.problem.with_strength(*strength, self.snapshot)
            if guesses:
                self._try_guesses(guesses)
            self.snapshot = self._solve(self.problem, self._give_up_snapshot(), run)
            if self.cover(strength[0], run.certificate.slopes):
                break
            run.go_on_with_more_columns()
            guesses = ()
        self.snapshot = without_constant_columns(self.problem, self.snapshot)
        errors = np.ravel(run.certificate.error).tolist()
        self.job.shortfalls.extend((error, run.stalled) for error in errors if not error <= run.tol)
        return run

    def models(self) -> list[SparseModel]:
        """Each output's model, in the caller's coordinates."""
        coef, to_caller = self.snapshot.coef, self.builder.coordinates.to_caller
        (columns, outputs), values = nonzeros(coef), coef[coef != 0]
        columns = columns if self.problem.columns is None else self.problem.columns[columns]
        return [
            to_caller(columns[outputs == k], values[outputs == k], intercept)
            for k, intercept in enumerate(
                np.ravel(self.snapshot.intercept + self._y_shift).tolist()
            )
        ]

    def predictions(self, rows: Array, k: int) -> Array:
        """Output k's margins on these rows, whatever their weight. They cost no pass."""
        margins = self.snapshot.margins.reshape(-1, len(self.targets))
        return margins[rows, k] + np.ravel(self.snapshot.intercept + self._y_shift)[k]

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
                found = self.builder.coordinates.from_caller(guess)
                found = found if problem.columns is None else found.among(problem.columns)
                columns, values, point[-1, k] = found
                is_allowed = np.isfinite(values) & (squares[columns, k] > 0)
                is_allowed &= (values > 0) | (not problem.penalty.positive)
                point[columns[is_allowed], k] = values[is_allowed]
        point[-1] = np.nan_to_num(point[-1], posinf=0.0, neginf=0.0)
        point = problem.ranks.share(point.reshape(-1, *problem.outputs))
        if not (coef := point[:-1]).any():
            return
        warm = problem.evaluate(coef, (point[-1] - self._y_shift) * problem.fit_intercept)
        is_better = warm.objective < start.objective
        can_gain = problem.penalty.least_subgradient(start.coef, start.gradient).any(axis=0)
        is_better &= problem.pooled(can_gain, np.logical_or)
        if is_better.all():
            self.snapshot = warm
        elif is_better.any():
            point = np.where(is_better, warm.point, start.point)
            self.snapshot = problem.evaluate(point[:-1], point[-1])
