"""Proximal Newton steps on a working set, and the choice of a method for their models."""

from functools import partial
from typing import Protocol

import numpy as np

from dsal._lazy import lazy
from dsal._types import Array, PerOutput
from dsal.problem.coded import CodedMatrix
from dsal.problem.problem import Problem, Snapshot
from dsal.problem.view import View
from dsal.solvers.auto.active_set import ActiveSet
from dsal.solvers.auto.coordinate import MOST_SWEEPS, CoordinateDescent
from dsal.solvers.auto.coupled.flat import FlatDescent
from dsal.solvers.auto.coupled.hessians import SharedGram, by_columns
from dsal.solvers.auto.coupled.sweeps import CoupledSweeps
from dsal.solvers.auto.damping import Damping
from dsal.solvers.auto.hessians import GramCache, column_hessian
from dsal.solvers.auto.line_search import gradient_step, line_search
from dsal.solvers.auto.quadratic import Quadratic
from dsal.solvers.auto.sampled_epochs import SampledEpochs, share_that_fits
from dsal.solvers.auto.stochastic import Epochs
from dsal.solvers.run import Run

# Up to so many coefficients, a Gram matrix is always formed (TINY), may be larger than the data
# (SMALL_GRAM), or is considered at all (WIDEST_GRAM). It makes sweeps free of the rows.
TINY, SMALL_GRAM, WIDEST_GRAM = 64, 300, 1500
PASSES_FOR_A_GRAM = 12  # what it may cost in one fit: about what the other methods would
FINE_PATH = 20  # with more alphas they lie close, so a roomier working set serves for several
ROWS_BEYOND_THE_CACHE = 50_000  # with fewer, sweeps are as quick as epochs on one thread
# There epochs win by their threads alone, given this many entries and rows for each column.
ENTRIES_FOR_PARALLEL_EPOCHS, ROWS_FOR_PARALLEL_EPOCHS = 1_000_000, 5
THREADS_FOR_COUPLED_EPOCHS = 4  # on such data they do about twice the work of coupled sweeps
# By what epochs were chosen for: the more they save over sweeps, the later they are given up.
SLOW_EPOCHS = {"tall": 40, "outputs": 15, "threads": 3}


class Method(Protocol):
    """Minimises the quadratic models of one problem, roughly."""

    def propose(self, model: Quadratic, tolerance: PerOutput, guess: Array | None) -> Array:
        """The coefficients and then the intercept. `tolerance` is on the model's KKT violation."""
        ...


class Newton:
    """Solves the small problems of one driver, which expects about `n_alphas` alphas."""

    # Blocks that a working set takes beyond its likely need, and that it may always add.
    spare_blocks, least_room = 40, 100  # more make steps dearer, and rounds fewer
    widest_plain_gram = TINY  # it is formed whatever it costs

    def __init__(self, n_alphas: int) -> None:
        self.n_alphas, self.grams = n_alphas, GramCache()
        self._current: tuple[Problem, Method] | None = None

    def begin(self, problem: Problem, run: Run) -> None:
        """Starts on a new alpha. Ranks draw different amounts, so each has its own generator."""
        self.rng = np.random.default_rng([int(run.rng.integers(2**63)), problem.ranks.rank])
        self._epochs_failed = self._sweeps_failed = False
        self._damping, self._is_rough = Damping(problem.loss), run.rough_tol is not None

    def step(
        self, problem: Problem, snapshot: Snapshot, tolerance: PerOutput, guess: Array | None = None
    ) -> Snapshot | None:
        """A better snapshot, or None if there is none to be found. Methods may start at `guess`."""
        if isinstance(problem.source, CodedMatrix):
            if not ActiveSet.can_take(problem, snapshot.coef):
                return None  # it has outgrown that, and needs a working set
            self._current = problem, self._active_set
        elif self._current is None or self._current[0] is not problem:
            self._current = problem, self.choose(problem)
        method = self._current[1]
        point = method.propose(Quadratic(problem, snapshot, self._damping.share), tolerance, guess)
        better, is_full = line_search(problem, snapshot, point, self._is_rough)
        is_large = better is not None and bool(
            np.any(better.objective < 0.999 * snapshot.objective)
        )
        self.took_full_step, self.uses_epochs = is_full, isinstance(method, Epochs)
        may_retry = self._damping.learn(is_full, is_large, self.uses_epochs)
        if may_retry:
            self.grams.expire()
        if isinstance(method, ActiveSet) and not is_full:
            method.expire()
        if isinstance(method, Epochs):
            if not method.learn(snapshot, better, is_full, is_excused=may_retry):
                self._epochs_failed = True
                self.release()
            may_retry = True
        elif getattr(method, "ran_out", False) and not self._sweeps_failed:
            self._sweeps_failed = True
            self.release()
        if better is None and may_retry:
            return self.step(problem, snapshot, tolerance)
        return better or gradient_step(problem, snapshot)

    def release(self) -> None:
        """Frees what the method holds for the last working set."""
        self._current = None
        vars(self).pop("_active_set", None)

    @lazy
    def _active_set(self) -> ActiveSet:
        """It keeps its Gram matrices from one alpha to the next."""
        return ActiveSet(self.rng)

    def choose(self, problem: Problem) -> Method:
        """A Gram matrix where that is cheap, epochs where they suit, and otherwise sweeps."""
        if isinstance(view := problem.source, View):  # of a coded table
            may_sample = problem.ranks.size == 1 and not self._epochs_failed
            if may_sample and Epochs.can_take(problem) and share_that_fits(view) < 1:
                shares = np.maximum(view.counts, 1) / view.shape[0]
                return SampledEpochs(problem, shares, self.rng, SLOW_EPOCHS["tall"])
            problem.source = view.copy()
        design, width = problem.design, self._gram_width(problem)
        # In passes over the rows, a Gram matrix costs half a row's length, or far less by BLAS.
        sizes = design.shape[0], design.entries, design.entries / (64 if design.is_dense else 2)
        rows, entries, pairs = problem.ranks.sum(np.array(sizes, np.float64))
        passes, hessians = pairs / rows, self.grams.count(problem)
        copies = hessians * problem.ranks.size
        cheap = copies * problem.width**2 <= max(2 * entries, SMALL_GRAM**2)
        # Along a path it is used again, and for the squared loss it only gains a few columns.
        reuse = self.n_alphas ** (0.5 if problem.loss.is_quadratic else 0.25)
        if self._is_rough and self.n_alphas <= FINE_PATH and rows >= ROWS_BEYOND_THE_CACHE:
            reuse = reuse if problem.loss.is_quadratic else 0.25  # a few epochs will do
        cheap &= hessians * passes <= PASSES_FOR_A_GRAM * reuse
        widest = WIDEST_GRAM if cheap or self._sweeps_failed else self.widest_plain_gram
        if width <= widest and (method := self._on_a_gram(problem, passes)):
            return method
        if Epochs.can_take(problem) and (method := self._by_epochs(problem, rows, entries)):
            return method
        return self._by_sweeps(problem, passes)

    def _gram_width(self, problem: Problem) -> int:
        return problem.width

    def _by_epochs(self, problem: Problem, rows: float, entries: float) -> Method | None:
        """None if they do not suit."""
        design, width = problem.design, problem.width
        tall = rows >= max(ROWS_BEYOND_THE_CACHE, width)
        parallel = design.threads > 1 and rows >= ROWS_FOR_PARALLEL_EPOCHS * width
        if problem.is_coupled:
            parallel &= design.threads >= THREADS_FOR_COUPLED_EPOCHS
        elif problem.outputs:  # sweeps use all threads too, but only epochs share work among folds
            parallel = problem.has_one_target
        parallel &= entries >= ENTRIES_FOR_PARALLEL_EPOCHS and not design.is_dense
        if self._epochs_failed or not (tall or parallel):
            return None
        patience = SLOW_EPOCHS["tall" if tall else "outputs" if problem.outputs else "threads"]
        return Epochs(problem, np.maximum(design.counts, 1) / rows, self.rng, patience)

    def _by_sweeps(self, problem: Problem, passes: float) -> Method:
        width, hessians = problem.width, self.grams.count(problem)
        # Once sweeps have cost as much as the Gram matrix, it is formed.
        if problem.is_coupled:
            most = 30 + int(hessians * passes / problem.outputs[0])
            most = most if width * problem.outputs[0] <= WIDEST_GRAM else MOST_SWEEPS
            return CoupledSweeps(problem, by_columns, self.rng, most)
        most = 15 + int(passes) if width <= WIDEST_GRAM else MOST_SWEEPS
        return CoordinateDescent(problem, column_hessian, self.rng, most)

    def _on_a_gram(self, problem: Problem, passes: float) -> Method | None:
        """None if the loss couples too many coefficients."""
        hessian_at = partial(self.grams.hessian, passes)
        if not problem.is_coupled:
            return CoordinateDescent(problem, hessian_at, self.rng)
        size, is_shared = problem.width * problem.outputs[0], problem.loss.is_quadratic
        if size <= (WIDEST_GRAM if self._sweeps_failed else TINY if is_shared else SMALL_GRAM):
            return FlatDescent(problem, self.rng)
        if not is_shared:
            return None
        most = 30 + size // 4 if size <= WIDEST_GRAM else MOST_SWEEPS
        return CoupledSweeps(problem, partial(SharedGram.of, hessian_at), self.rng, most)
