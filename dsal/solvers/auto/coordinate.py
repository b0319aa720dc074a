"""Coordinate descent on the quadratic model. The sweeps themselves are in src_c/sweeps.c."""

from collections.abc import Callable, Iterable

import numpy as np

from dsal._kernels.sweeps import Sweeper
from dsal._types import Array, PerOutput
from dsal.problem.outputs import by_output
from dsal.problem.penalty import Penalty
from dsal.problem.problem import Problem
from dsal.solvers.auto.group_axes import GroupAxes
from dsal.solvers.auto.hessians import Hessian
from dsal.solvers.auto.quadratic import FORCING, Quadratic
from dsal.solvers.auto.support import support_step

MOST_SWEEPS = 1000  # on one model, before its step is checked against the loss itself
SUPPORT_FOR_A_SWEEP = 8  # a factorisation costs about one sweep for every so many non-zeros
ENTRIES_IN_A_CALL = 200_000  # sweeps over so many cost about what a call from Python does


class CoordinateDescent:
    """Outputs go side by side on threads. Each may take about `most_sweeps` in a proposal."""

    def __init__(
        self,
        problem: Problem,
        hessian_at: Callable[[Quadratic], Hessian] | None,  # which only `propose` needs
        rng: np.random.Generator,
        most_sweeps: int = MOST_SWEEPS,
        penalty: Penalty | None = None,  # in place of the problem's
    ) -> None:
        self.problem, self.hessian_at, self.rng = problem, hessian_at, rng
        self.most_sweeps, self.ran_out = most_sweeps, False
        self.penalty = penalty or problem.penalty
        self._axes = GroupAxes(self.penalty)
        self._hessian: Hessian | None = None

    def propose(self, model: Quadratic, tolerance: PerOutput, guess: Array | None) -> Array:
        hessian, start = self.hessian_for(model), by_output(model.coef)
        guesses = () if guess is None else by_output(guess[:-1])
        coefs = self.minimise(hessian, start, by_output(model.gradient), tolerance, guesses)
        intercepts = model.intercept + hessian.intercept_change(coefs - start)
        return np.vstack([coefs.T, intercepts]).reshape(-1, *self.problem.outputs).copy()

    def hessian_for(self, model: Quadratic) -> Hessian:
        assert self.hessian_at
        if self._hessian is None or not self._hessian.is_exact:
            self._hessian = self.hessian_at(model)
        return self._hessian

    def minimise(
        self,
        hessian: Hessian,
        start: Array,
        gradient: Array,
        tolerance: PerOutput,
        guesses: Iterable[Array] = (),
    ) -> Array:
        """Its arrays have a row for each output."""
        # Where sweeps are cheap beside a Newton step, it pays to solve the model more closely.
        repeats = min(10, 1 + ENTRIES_IN_A_CALL // max(hessian.columns.entries, 1))
        tolerances = np.ravel(tolerance) / repeats, (not hessian.is_exact) * FORCING / repeats
        seed = int(self.rng.integers(2**62))
        sweeper = Sweeper(
            hessian, start, gradient, self.penalty, *tolerances, 2 * repeats - 1, seed
        )
        for k, coef in enumerate(guesses):
            sweeper.try_point(k, coef)
        coefs = sweeper.best[:, : start.shape[1]]
        unfinished, factored = {0: 0}, np.zeros(len(start), int)
        while unfinished and max(unfinished.values()) < repeats * self.most_sweeps:
            self._axes.supply(sweeper, hessian)
            unfinished = sweeper.descend(5 * repeats, int(self.penalty.budget))
            for k, sweeps in unfinished.items() if hessian.grams else ():
                due = repeats * (3 + np.count_nonzero(coefs[k]) // SUPPORT_FOR_A_SWEEP)
                if sweeps >= factored[k] + due:
                    self._solve_on_support(sweeper, hessian, k, gradient[k])
                    factored[k] = sweeps
        self.ran_out = bool(unfinished)
        return coefs

    def _solve_on_support(
        self, sweeper: Sweeper, hessian: Hessian, k: int, gradient: Array
    ) -> None:
        assert hessian.grams
        own, width = k % len(hessian.grams), len(gradient)
        coef, image = sweeper.best[k, :width].copy(), sweeper.best[k, width:]
        sums, inverse_total = hessian.sums[own], hessian.inverse_totals[own]
        gradient = gradient + (image[:-1] - sums * (inverse_total * image[-1]))
        centring, penalty = sums * np.sqrt(inverse_total), self.penalty.of_output(k)
        step = support_step(hessian.grams[own], centring, gradient, coef, penalty)
        for share in 1.0, 0.5, 0.2, 0.05, 0.01:
            if sweeper.try_point(k, penalty.bounds.clip(coef + share * step)):
                return
