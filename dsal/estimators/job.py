"""One call to fit, to a path function or to alpha_max: its checked data, and its solver."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from dsal._kernels.products import lanes
from dsal._lazy import lazy
from dsal._threads import running_fit
from dsal._warnings import warn
from dsal.estimators.build import Data, Matrix, ProblemBuilder
from dsal.estimators.progress import Progress, display
from dsal.estimators.solver_names import as_solver
from dsal.estimators.spec import ModelSpec
from dsal.inputs.bounds import sides_of
from dsal.inputs.frames import check_order
from dsal.inputs.matrices import training_design
from dsal.inputs.vectors import as_weights
from dsal.problem.ranks import Ranks
from dsal.solvers.base import ModelKind, Solver
from dsal.solvers.run import Run

Item = TypeVar("Item")


def in_even_parts(items: Sequence[Item], most: int) -> list[list[Item]]:
    count = math.ceil(len(items) / most)
    cuts = [len(items) * part // count for part in range(count + 1)]
    return [list(items[cuts[part] : cuts[part + 1]]) for part in range(count)]


@dataclass(eq=False)
class Job:
    spec: ModelSpec
    data: Data
    solver: Solver
    seed: int
    started: float
    shortfalls: list[tuple[float, bool]] = field(default_factory=list)  # (error, stalled)
    bar: Progress | None = None  # while one is open

    @lazy
    def builder(self) -> ProblemBuilder:
        return ProblemBuilder(self.data, self.spec, self.solver._needs_plain_columns)

    @property
    def max_iter(self) -> int:
        return self.spec.max_iter or self.solver._default_max_iter

    @contextmanager
    def progress(self, title: str, parts: int, is_estimate: bool = False) -> Iterator[Progress]:
        """A bar that hears from every solve which classes it is at, if they take turns."""
        targets, ranks = self.data.targets, self.data.ranks
        classes = 0 if targets.classes is None or targets.is_coupled else len(targets.classes)
        draw = display(title, bool(self.spec.verbose) and ranks.rank == 0)
        with Progress(parts, draw, is_estimate, classes) as self.bar:
            yield self.bar
        self.bar = None

    def batches(self, outputs: Sequence[Item], most: int = lanes) -> list[list[Item]]:
        """The outputs, in even batches that are solved as one problem each."""
        if self.data.targets.is_coupled:
            return [list(outputs)]
        return in_even_parts(outputs, most if self.solver._takes_outputs else 1)

    def new_run(
        self, rough_tol: float | None = None, show: Callable[[Run, float], None] | None = None
    ) -> Run:
        tol = self.spec.tol if rough_tol is None else max(self.spec.tol, 1e-300)
        rng = np.random.default_rng(self.seed)
        return Run(tol, self.max_iter, rng, self.started, show, rough_tol)

    def warn_unless_converged(self) -> None:
        """One warning for all the solves that fell short, with the worst of them."""
        if not self.shortfalls:
            return
        error, stalled = max(self.shortfalls)
        count = len(self.shortfalls)
        subject = "The fit" if count == 1 else f"{count} fits"
        cause = "rounding error stopped it" if stalled else f"max_iter={self.max_iter} ran out"
        warn(
            f"{subject} did not converge: {cause} at a relative error of {error:.2e}, "
            f"above tol={self.spec.tol:g}. Raise {'tol' if stalled else 'max_iter or tol'}.",
            ConvergenceWarning,
        )


@contextmanager
def start_job(
    spec: ModelSpec,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    offset: Any = None,
    read: Callable[[Any, int | None, Ranks], Matrix] = training_design,
) -> Iterator[Job]:
    """Surrounds all the work, from the checks of its input onwards."""
    started, solver = time.perf_counter(), as_solver(spec.solver)
    with solver._ranks() as ranks, running_fit():
        spec.check()
        solver._check_settings()
        ranks.require_same(spec.common_settings())
        if y is None:
            raise ValueError("The fit requires y to be passed, but the target y is None.")
        design = read(X, spec.n_jobs, ranks)
        check_order("weights", spec.weights, X, spec.groups)
        for name, side in sides_of(spec.bounds).items():
            check_order(name, side, X)
        weights = as_weights("sample_weight", sample_weight, design.shape[0], "row")
        targets = spec.targets(y, design.shape[0], weights, ranks).with_offset(offset, ranks)
        has_groups = spec.groups is not None
        solver._check_model(ModelKind(targets.loss, spec.l1_ratios, has_groups, targets.is_coupled))
        seed = spec.random_state
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31)
        yield Job(spec, Data(design, targets, ranks), solver, ranks.gather(seed)[0], started)
