"""The solver "mpi", and the forms that the methods take on ranks."""

import math
from functools import partial

import numpy as np

from dsal._docstrings import documented
from dsal._types import Array, PerOutput
from dsal.distributed._shared_docs import CHECKPOINT, COMM, FIT_ON_RANKS
from dsal.distributed.auto.accelerated import AcceleratedSteps
from dsal.distributed.auto.averaged import AveragedEpochs
from dsal.distributed.base import ResumableSolver, ranks_of
from dsal.problem.descent import kkt_violation
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.coordinate import CoordinateDescent
from dsal.solvers.auto.coupled.flat import FlatDescent
from dsal.solvers.auto.coupled.hessians import SharedGram
from dsal.solvers.auto.coupled.sweeps import CoupledSweeps
from dsal.solvers.auto.driver import Driver
from dsal.solvers.auto.hessians import GramCache
from dsal.solvers.auto.newton import PASSES_FOR_A_GRAM, SMALL_GRAM, WIDEST_GRAM, Method, Newton
from dsal.solvers.auto.quadratic import Quadratic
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
    def _needs_plain_columns(self) -> bool:
        return self.checkpoint is not None

    def _method(self, n_alphas: int) -> Solve:
        return Driver(NewtonOnRanks(n_alphas)).solve


class NewtonOnRanks(Newton):
    """A method that keeps overshooting or crawling gives way to a surer and dearer one."""

    spare_blocks, least_room = 10, 50  # more cost more traffic than the rounds that they save
    widest_plain_gram = SMALL_GRAM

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

    def _on_a_gram(self, problem: Problem, passes: float) -> Method:
        self._chosen = "gram"
        hessian_at = partial(self.grams.hessian, PASSES_FOR_A_GRAM)  # sending it costs as much
        if not problem.is_coupled:
            return DescentOnRankZero(CoordinateDescent(problem, hessian_at, self.rng))
        if self._gram_width(problem) == problem.width * problem.outputs[0]:
            return DescentOnRankZero(FlatDescent(problem, self.rng))
        shared = partial(SharedGram.of, hessian_at)
        return DescentOnRankZero(CoupledSweeps(problem, shared, self.rng))

    def _gram_width(self, problem: Problem) -> int:
        """That of the matrix which rank 0 would solve with."""
        size = problem.width * math.prod(problem.outputs)
        is_flat = problem.loss.couples_outputs or (problem.is_coupled and size <= WIDEST_GRAM)
        return size if is_flat else problem.width

    def _by_epochs(self, problem: Problem, rows: float, entries: float) -> Method | None:
        tall = rows >= ROWS_FOR_EPOCHS * problem.width and entries > 100_000
        has_groups = problem.penalty.blocks.starts is not None
        if not tall or has_groups or "heterogeneous" in self._ruled_out:
            return None
        method = AveragedEpochs(problem, self.rng, heterogeneous="homogeneous" in self._ruled_out)
        self._chosen = "heterogeneous" if method.heterogeneous else "homogeneous"
        return method

    def _by_sweeps(self, problem: Problem, passes: float) -> Method:
        """A sweep would take a round for each column, so there are two stand-ins."""
        widest = LAST_RESORT_GRAM if "accelerated" in self._ruled_out else WIDEST_GRAM
        if self._gram_width(problem) <= widest:
            return self._on_a_gram(problem, passes)
        self._chosen = "accelerated"
        return AcceleratedSteps(problem)

    def release(self) -> None:
        if self._epochs_failed:
            self._ruled_out.add(self._chosen)
        self._epochs_failed = False
        super().release()


class GramOnRankZero(GramCache):
    def _add_up(self, problem: Problem, gram: Array, known: Array) -> None:
        """Sends one triangle. The other ranks keep their own matrix, and never use it."""
        wanted = np.tri(problem.width, dtype=bool)
        wanted[np.ix_(known, known)] = False
        total = ranks_of(problem).reduce(gram[wanted])
        if problem.ranks.rank == 0:
            gram[wanted] = gram.T[wanted] = total


class DescentOnRankZero:
    """For small working sets: rank 0 gets the whole Hessian, and solves the model alone."""

    def __init__(self, descent: CoordinateDescent | CoupledSweeps | FlatDescent) -> None:
        self.descent = descent

    def propose(self, model: Quadratic, tolerance: PerOutput, guess: Array | None) -> Array:
        ranks = model.problem.ranks
        if ranks.rank == 0:
            return ranks.share(self.descent.propose(model, tolerance, guess))
        self.descent.hessian_for(model)
        return ranks.share(model.snapshot.point)
