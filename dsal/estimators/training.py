"""Checked data with a model's settings: where fits, paths and folds get their problems."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from dsal.estimators.assembly import Assembly
from dsal.estimators.constant_columns import without_constant_columns
from dsal.estimators.targets import Targets
from dsal.problem.coordinates import Coordinates
from dsal.problem.design import Design
from dsal.problem.problem import Problem, Snapshot
from dsal.problem.ranks import Ranks
from dsal.solvers.base import Solve, Solver
from dsal.solvers.run import Run


@dataclass(frozen=True, eq=False)
class Training:
    design: Design  # in the caller's coordinates
    targets: Targets
    ranks: Ranks
    shape: dict[str, Any]  # the settings of an Assembly
    solver: Solver
    tol: float
    max_iter: int
    seed: int
    started: float
    shortfalls: list[tuple[float, bool]] = field(default_factory=list)  # (error, stalled)

    @cached_property
    def assembly(self) -> Assembly:
        return Assembly(self.design, self.targets.weights, self.ranks, **self.shape)

    def problems(self, alpha: float, l1_ratio: float) -> Iterator[tuple[Problem, Coordinates]]:
        """One for each class, or for each column of y."""
        for y in self.targets:
            yield self.assembly.problem(self.targets.loss, y, alpha, l1_ratio)

    def solve(
        self,
        problem: Problem,
        start: Snapshot,
        show: Callable[[Run, float], None] | None = None,
        method: Solve | None = None,
    ) -> tuple[Snapshot, Run]:
        run = Run(self.tol, self.max_iter, np.random.default_rng(self.seed), self.started, show)
        end = (method or self.solver._solve)(problem, start, run)
        if not run.converged:
            self.shortfalls.append((run.certificate.error, run.stalled))
        return without_constant_columns(problem, end), run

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
