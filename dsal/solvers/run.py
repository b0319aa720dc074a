"""One run of a solver: when it ends, and the record of how it went."""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dsal._types import Array, PerOutput
from dsal.problem.duality import Certificate, certify, screen_blocks
from dsal.problem.outputs import nonzeros
from dsal.problem.problem import Problem, Snapshot


@dataclass(eq=False, repr=False)
class Run:
    tol: float
    max_iter: int
    rng: np.random.Generator
    started: float
    show: Callable[["Run", float], None] | None
    # For a model that is only scored: it will do if about this share of its objective is left.
    rough_tol: float | None

    error: PerOutput = field(init=False)  # what `tol` bounds, from the latest check of either kind
    certificate: Certificate = field(init=False)  # from the latest check that was not rough
    survivors: Array = field(init=False)  # a mask of the blocks that no check has screened out
    n_iter: int = 0  # solvers count their steps here
    stalled: bool = False  # and say here that rounding error stops further progress
    n_active: int = 0
    # The size of the empty model's gradient, which tells one fold or data set from another.
    signature: PerOutput = 0.0
    on_record: Callable[[Problem, Snapshot], None] | None = None
    _bound: PerOutput = -math.inf
    _history: dict[str, list[PerOutput]] = field(default_factory=lambda: defaultdict(list))

    @property
    def converged(self) -> bool:
        return bool(self.error.max() <= self.tol)

    @property
    def spent(self) -> bool:
        return self.stalled or self.n_iter >= self.max_iter

    def go_on_with_more_columns(self) -> None:
        """Keeps the count of steps and the history, but nothing proved of the narrower problem."""
        vars(self).pop("survivors", None)
        self.stalled, self._bound = False, -math.inf
        self._history["dual_gap"] = list(self._history["objective"])

    def history(self, k: int) -> dict[str, Array]:
        """The record of output k."""
        columns = {name: np.array(column) for name, column in self._history.items()}
        return {name: rows if rows.ndim == 1 else rows[:, k] for name, rows in columns.items()}

    def check(self, problem: Problem, snapshot: Snapshot, screen: bool = True) -> bool:
        """Certifies and records a snapshot of the whole problem. True if the run is over."""
        self.certificate = certify(problem, snapshot)
        self.error, blocks = self.certificate.error, problem.penalty.blocks
        if not hasattr(self, "survivors"):
            self.survivors, self.n_active = np.ones(blocks.count, bool), blocks.width
        if screen:
            screen_blocks(problem, self.certificate, self.survivors)
            self.n_active = min(self.n_active, int(np.count_nonzero(blocks.spread(self.survivors))))
        self.record(problem, snapshot, self.error, self.certificate.gap)
        return self.converged or self.spent

    def check_roughly(self, snapshot: Snapshot, excess: PerOutput) -> bool:
        """True if the run is over by an estimate of its excess objective. It certifies nothing."""
        self.error = self.rough_error(snapshot, excess)
        return self.converged or self.spent

    def rough_error(self, snapshot: Snapshot, excess: PerOutput) -> PerOutput:
        """In the units of `tol`. Like a gap, it is about the root of the excess."""
        assert self.rough_tol is not None
        enough = (self.rough_tol + 1e-28) * snapshot.objective + 1e-300
        return self.tol * np.sqrt(excess / enough)

    def record(
        self, problem: Problem, snapshot: Snapshot, error: PerOutput, gap: PerOutput = None
    ) -> None:
        """Adds a row to the history. Without a gap of its own, it takes the best dual so far."""
        if gap is None:
            gap = np.maximum(snapshot.objective - self._bound, 0.0)
        self._bound = np.maximum(snapshot.objective - gap, self._bound)
        counts = np.bincount(nonzeros(snapshot.coef)[1], minlength=np.size(snapshot.intercept))
        row = {
            "seconds": time.perf_counter() - self.started,
            "iteration": self.n_iter,
            "objective": snapshot.objective,
            "dual_gap": gap,
            "n_active": self.n_active,
            "n_nonzero": np.atleast_1d(problem.pooled(counts)),
            **problem.ranks.traffic(),
        }
        for name, value in row.items():
            self._history[name].append(value)
        if self.on_record:
            self.on_record(problem, snapshot)
        if self.show:
            self.show(self, float(np.max(error)))
