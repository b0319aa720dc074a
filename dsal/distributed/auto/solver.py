"""The choice of a method for each working set, from counts over all ranks."""

import math
from functools import partial

import numpy as np

from dsal._docstrings import documented
from dsal._types import Array, PerOutput
from dsal.distributed._shared_docs import CHECKPOINT, COMM, FIT_ON_RANKS
from dsal.distributed.auto.accelerated import AcceleratedSteps
from dsal.distributed.auto.averaged import AveragedEpochs
from dsal.distributed.auto.gram import DescentOnRankZero, GramOnRankZero
from dsal.distributed.resumable import ResumableSolver
from dsal.problem.descent import kkt_violation
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.coordinate import CoordinateDescent
from dsal.solvers.auto.coupled.flat import FlatDescent
from dsal.solvers.auto.coupled.hessians import SharedGram
from dsal.solvers.auto.coupled.sweeps import CoupledSweeps
from dsal.solvers.auto.driver import Driver
from dsal.solvers.auto.newton import PASSES_FOR_A_GRAM, SMALL_GRAM, WIDEST_GRAM, Method, Newton
from dsal.solvers.auto.stochastic import Epochs
from dsal.solvers.base import Solve

LAST_RESORT_GRAM = 5000  # columns: 200 MB on rank 0, where nothing else converges
ROWS_FOR_EPOCHS = 10  # for each column of the working set; with fewer, shards overfit and drift
# So many steps in a row that each leave this share of the KKT violation rule a method out.
MOST_SLOW_STEPS, SLOW = 3, 0.6


@documented(checkpoint=CHECKPOINT, comm=COMM, fit=FIT_ON_RANKS)
class AutoMPI(ResumableSolver):
    """`mpi`: working sets and Newton steps, as in `auto`, on the rows of all ranks.

    Parameters
    ----------
    $checkpoint
    $comm

    Examples
    --------
    >>> from dsal.distributed import AutoMPI
    >>> solver = AutoMPI()
    $fit
    """

    _default_max_iter = 2000
    _takes_outputs = _takes_any_model = True

    @property
    def _needs_all_columns(self) -> bool:
        return self.checkpoint is not None

    def _method(self, n_alphas: int) -> Solve:
        return Driver(NewtonOnRanks(n_alphas)).solve


class NewtonOnRanks(Newton):
    """A method that keeps overshooting or crawling gives way to a surer and dearer one."""

    spare_blocks, least_room = 10, 50  # more cost more traffic than the rounds that they save

    def __init__(self, n_alphas: int) -> None:
        super().__init__(n_alphas)
        self.grams = GramOnRankZero()
        self._ruled_out: set[str] = set()
        self._chosen, self._slow_steps = "gram", 0

    def step(
        self, problem: Problem, snapshot: Snapshot, tolerance: PerOutput, guess: Array | None = None
    ) -> Snapshot | None:
        better = super().step(problem, snapshot, tolerance, guess)
        if self._chosen == "accelerated" and "accelerated" not in self._ruled_out:
            ends = snapshot, better or snapshot
            before, after = (problem.total(kkt_violation(problem, end)) for end in ends)
            self._slow_steps = self._slow_steps + 1 if after > SLOW * before else 0
            if better is None or self._slow_steps >= MOST_SLOW_STEPS:
                self._ruled_out.add("accelerated")
                self.release()
                return better or self.step(problem, snapshot, tolerance)
        return better

    def _gram_steps(self, problem: Problem) -> Method:
        hessian_at = partial(self.grams.hessian, PASSES_FOR_A_GRAM)  # sending it costs as much
        if not problem.is_coupled:
            return DescentOnRankZero(CoordinateDescent(problem, hessian_at, self.rng))
        if self._gram_width(problem) == problem.width * problem.outputs[0]:
            return DescentOnRankZero(FlatDescent(problem, self.rng))
        shared = partial(SharedGram.of, hessian_at)
        return DescentOnRankZero(CoupledSweeps(problem, shared, self.rng))

    @staticmethod
    def _gram_width(problem: Problem) -> int:
        """That of the matrix which rank 0 would solve with."""
        size = problem.width * math.prod(problem.outputs)
        is_flat = problem.loss.couples_outputs or (problem.is_coupled and size <= WIDEST_GRAM)
        return size if is_flat else problem.width

    def choose(self, problem: Problem) -> Method:
        design, width, ruled_out = problem.design, self._gram_width(problem), self._ruled_out
        if self._epochs_failed:
            ruled_out.add(self._chosen)
        self._chosen, self._epochs_failed = "gram", False
        if width <= SMALL_GRAM:
            return self._gram_steps(problem)
        effort = design.entries / (16 if design.is_dense else 2)  # BLAS makes dense pairs cheap
        entries, effort = problem.ranks.sum(np.array([design.entries, effort], np.float64))
        rows = np.max(problem.n_samples)
        effort *= self.grams.count(problem) if problem.loss.couples_outputs else 1
        tall = rows >= ROWS_FOR_EPOCHS * problem.width and entries > 100_000
        epochs = tall and problem.penalty.blocks.starts is None and "heterogeneous" not in ruled_out
        epochs &= Epochs.can_take(problem)
        cheap = effort <= PASSES_FOR_A_GRAM * rows and problem.ranks.size * width**2 <= 2 * entries
        widest = LAST_RESORT_GRAM if "accelerated" in ruled_out else WIDEST_GRAM
        if width <= widest and (cheap or not epochs):
            return self._gram_steps(problem)
        if epochs:
            method = AveragedEpochs(problem, self.rng, heterogeneous="homogeneous" in ruled_out)
            self._chosen = "heterogeneous" if method.heterogeneous else "homogeneous"
            return method
        self._chosen = "accelerated"
        return AcceleratedSteps(problem)
