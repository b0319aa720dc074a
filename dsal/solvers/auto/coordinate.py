"""Coordinate descent on the quadratic model, with momentum between sweeps."""

import numpy as np

from dsal._kernels.sweeps import Sweeper
from dsal._types import Array
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.group_axes import GroupAxes
from dsal.solvers.auto.hessians import Hessians
from dsal.solvers.auto.support import support_step

FORCING = 0.01  # a model that only approximates the loss is left at this share of its unrest
FULL_EVERY = 5  # the other rounds leave the zeros alone
ENTRIES_IN_A_ROUND = 200_000
SUPPORT_FOR_A_ROUND = 8  # a factorisation costs about one round for every so many non-zeros


class CoordinateDescent:
    def __init__(
        self, problem: Problem, hessians: Hessians, rng: np.random.Generator, rounds: int = 1000
    ) -> None:
        self.problem, self.hessians, self.rng, self.rounds = problem, hessians, rng, rounds
        self.ran_out = False  # of rounds, in the last proposal
        self._axes = GroupAxes(problem.penalty)

    def propose(self, snapshot: Snapshot, calm: float) -> tuple[Array, float]:
        hessian, penalty = self.hessians.at(snapshot), self.problem.penalty
        start, width = snapshot.coef, self.problem.width
        sweeper = Sweeper(hessian, snapshot.gradient, penalty)
        everything = np.arange(penalty.blocks.count, dtype=np.int64)
        repeats = min(10, 1 + ENTRIES_IN_A_ROUND // max(hessian.columns.entries, 1))

        def model(state: Array) -> float:
            coef, image = state[:width], state[width:]
            smooth = snapshot.gradient @ (coef - start) + hessian.form(coef - start, image) / 2
            return float(smooth) + penalty.change(start, coef)

        def solved_on_support(state: Array) -> Array:
            gram, coef = np.asarray(hessian.columns.values), state[:width]
            step = support_step(gram, snapshot.gradient + state[width:], coef, penalty)
            move = np.concatenate([step, gram @ step])
            trials = (state + share * move for share in (1.0, 0.5, 0.2, 0.05, 0.01))
            return next((trial for trial in trials if model(trial) < lowest), state)

        best = np.concatenate([start, hessian.empty_image()])
        state, lowest, streak, quiet, factored = best.copy(), 0.0, 0, False, 0
        for round_ in range(self.rounds):
            self._axes.supply(sweeper, hessian)
            full = quiet or (round_ - factored) % FULL_EVERY == 0
            order = everything if full else np.flatnonzero(penalty.blocks.nonzero(state[:width]))
            seed = int(self.rng.integers(1, 2**63))
            gain = sweeper.sweep(state[:width], state[width:], order, repeats, seed) / 2
            if round_ == 0 and not self.problem.loss.is_quadratic:
                calm = max(calm, FORCING * gain)
            quiet = gain <= calm / 2
            if (value := model(state)) < lowest:
                ahead = state + streak / (streak + 3) * (state - best)
                best, state, lowest, streak = state, ahead, value, streak + 1
            else:
                quiet |= streak == 0
                state, streak = best.copy(), 0
            if quiet and full:
                break
            due = factored + 3 + np.count_nonzero(best[:width]) // SUPPORT_FOR_A_ROUND
            if hessian.sums is None and round_ >= due and not quiet:
                best = solved_on_support(best)
                state, lowest, streak, factored = best.copy(), model(best), 0, round_ + 1
        self.ran_out = not (quiet and full)
        coef = best[:width].copy()
        return coef, snapshot.intercept - float(hessian.means @ (coef - start))
