"""Coordinate descent on the quadratic model, with momentum between sweeps."""

import numpy as np

from dsal._kernels.sweeps import Sweeper
from dsal._types import Array
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.hessians import Hessians

FORCING = 0.01  # a model that only approximates the loss is left at this share of its unrest
MOST_ROUNDS = 1000
FULL_EVERY = 5  # the other rounds leave the zeros alone
LAG = 3
ENTRIES_IN_A_ROUND = 50_000


class CoordinateDescent:
    def __init__(self, problem: Problem, hessians: Hessians, rng: np.random.Generator) -> None:
        self.problem, self.hessians, self.rng = problem, hessians, rng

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

        best = np.concatenate([start, hessian.empty_image()])
        state, lowest, streak, quiet = best.copy(), 0.0, 0, False
        for round_ in range(MOST_ROUNDS):
            full = quiet or round_ % FULL_EVERY == 0
            order = everything if full else np.flatnonzero(penalty.blocks.nonzero(state[:width]))
            seed = int(self.rng.integers(1, 2**63))
            gain = sweeper.sweep(state[:width], state[width:], order, repeats, seed) / 2
            if round_ == 0 and not self.problem.loss.is_quadratic:
                calm = max(calm, FORCING * gain)
            quiet = gain <= calm / 2
            if (value := model(state)) < lowest:
                ahead = state + streak / (streak + LAG) * (state - best)
                best, state, lowest, streak = state, ahead, value, streak + 1
            else:
                quiet |= streak == 0
                state, streak = best.copy(), 0
            if quiet and full:
                break
        coef = best[:width].copy()
        return coef, snapshot.intercept - float(hessian.means @ (coef - start))
