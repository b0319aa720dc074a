"""The choice of a method for each working set, from counts over all ranks."""

import numpy as np

from dsal.distributed.auto.accelerated import AcceleratedSteps
from dsal.distributed.auto.averaged import AveragedEpochs
from dsal.distributed.auto.gram import GramSteps, KnownGram
from dsal.distributed.resumable import ResumableSolver
from dsal.problem.descent import unrest
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.newton import Method, Newton
from dsal.solvers.auto.search import Search
from dsal.solvers.run import Run

SMALL_GRAM = 250  # columns: always cheap
WIDEST_GRAM = 1500
LAST_RESORT_GRAM = 5000
ROWS_FOR_EPOCHS = 10  # for each column of the working set
SLOW = 0.6  # a step that leaves this share of the unrest
MOST_SLOW_STEPS = 3  # in a row


class AutoMPI(ResumableSolver):
    """Working sets and Newton steps, as in Auto, on the rows of all ranks.

    With a `checkpoint` path, rank 0 saves the fit there every `checkpoint_seconds` and at the end.
    If that file exists, the fit resumes from it. `comm` is by default COMM_WORLD.
    """

    _default_max_iter = 2000

    def _advance(self, problem: Problem, snapshot: Snapshot, run: Run) -> Snapshot:
        # Ranks draw different amounts, so they must not draw from the run's generator.
        rng = np.random.default_rng([int(run.rng.integers(2**63)), problem.ranks.rank])
        return SearchOnRanks(problem, snapshot, run, NewtonOnRanks(rng)).finish()


class SearchOnRanks(Search):
    least_room, spare = 50, 10  # a larger working set costs more traffic than the rounds it saves


class NewtonOnRanks(Newton):
    """A method that keeps overshooting or crawling gives way to a surer and dearer one."""

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng)
        self._known = KnownGram()
        self._ruled_out: set[str] = set()
        self._chosen, self._slow_steps = "gram", 0

    def step(self, problem: Problem, snapshot: Snapshot, calm: float) -> Snapshot | None:
        better = super().step(problem, snapshot, calm)
        if self._chosen == "accelerated" and "accelerated" not in self._ruled_out:
            slow = better and unrest(problem, better) > SLOW * unrest(problem, snapshot)
            self._slow_steps = self._slow_steps + 1 if slow else 0
            if better is None or self._slow_steps >= MOST_SLOW_STEPS:
                self._ruled_out.add("accelerated")
                self.release()
                return better or self.step(problem, snapshot, calm)
        return better

    def choose(self, problem: Problem) -> Method:
        design, width, ruled_out = problem.design, problem.width, self._ruled_out
        if self._epochs_failed:
            ruled_out.add(self._chosen)
        self._chosen, self._epochs_failed = "gram", False
        if width <= SMALL_GRAM:
            return GramSteps(problem, self._known, self.rng)
        effort = design.entries / (16 if design.is_dense else 2)  # BLAS makes dense pairs cheap
        entries, effort = problem.ranks.sum(np.array([design.entries, effort], np.float64))
        tall = problem.n_samples >= ROWS_FOR_EPOCHS * width and entries > 100_000
        epochs = tall and problem.penalty.blocks.starts is None and "wary" not in ruled_out
        cheap = effort <= 12 * problem.n_samples and problem.ranks.size * width**2 <= 2 * entries
        widest = LAST_RESORT_GRAM if "accelerated" in ruled_out else WIDEST_GRAM
        if width <= widest and (cheap or not epochs):
            return GramSteps(problem, self._known, self.rng)
        if epochs:
            method = AveragedEpochs(problem, self.rng, wary="bold" in ruled_out)
            self._chosen = "wary" if method.wary else "bold"
            return method
        self._chosen = "accelerated"
        return AcceleratedSteps(problem)
