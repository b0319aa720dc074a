"""Coordinate descent with momentum. The sweeps themselves are in src_c/coupled_sweep.c."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsal._kernels import coupled_sweep, products
from dsal._types import Array, PerOutput
from dsal.problem.design import distinct
from dsal.problem.outputs import stacked
from dsal.problem.problem import Problem
from dsal.solvers.auto.coordinate import MOST_SWEEPS
from dsal.solvers.auto.coupled.hessians import CoupledHessian
from dsal.solvers.auto.quadratic import FORCING, Quadratic

FULL_EVERY = 5  # other sweeps skip the zeros: quicker, but late to see one move
# A class leaves a block to the next model if its gradient is under this share of the threshold.
# Less makes full sweeps dearer, and Newton steps fewer.
NEAR = 0.6


class Iterate(NamedTuple):
    point: Array  # the coefficients, and then the change in the intercept
    image: Array


class CoupledSweeps:
    """It may take about `most_sweeps` in a proposal."""

    def __init__(
        self,
        problem: Problem,
        hessian_at: Callable[[Quadratic], CoupledHessian],
        rng: np.random.Generator,
        most_sweeps: int = MOST_SWEEPS,
    ) -> None:
        self.problem, self.hessian_at, self.rng = problem, hessian_at, rng
        self.most_sweeps, self.ran_out = most_sweeps, False
        self._hessian: CoupledHessian | None = None
        self._stiffness = np.ones((problem.penalty.blocks.count, *problem.outputs))

    def propose(self, model: Quadratic, tolerance: PerOutput, guess: Array | None) -> Array:
        problem, start = self.problem, stacked(model.coef, 0.0)
        hessian, threads = self.hessian_for(model), problem.design.threads
        best = Iterate(start.copy(), hessian.empty_image())
        now, lowest, streak, is_quiet = Iterate(*map(np.copy, best)), 0.0, 0, False
        self.ran_out, candidates = True, self._candidates(model)
        for count in range(self.most_sweeps):
            is_full = is_quiet or count % FULL_EVERY == 0
            gain = self._sweep(model, now, candidates if is_full else False)
            if not (count or problem.loss.is_quadratic):
                tolerance = max(tolerance, FORCING * gain)
            step = now.point - start
            value = np.vdot(model.gradient, step[:-1]) + hessian.square(step, now.image) / 2
            value += problem.penalty.change(model.coef, now.point[:-1])
            is_quiet = gain <= tolerance / 2 or not (value < lowest or streak)
            if value < lowest:
                momentum, lowest, streak = streak / (streak + 3), value, streak + 1
                for new, old in zip(map(np.ravel, now), map(np.ravel, best), strict=True):
                    products.combine(1 + momentum, new, -momentum, old, old, threads)
                best, now = now, best
            else:
                now, streak = Iterate(*map(np.copy, best)), 0
            if is_quiet and is_full:
                self.ran_out = False
                break
        change = hessian.intercept_change(best.point - start)
        return stacked(best.point[:-1], model.intercept + change)

    def hessian_for(self, model: Quadratic) -> CoupledHessian:
        if self._hessian is None or not self.problem.loss.is_quadratic:
            self._hessian = self.hessian_at(model)
        return self._hessian

    def _candidates(self, model: Quadratic) -> Array | bool:
        """A mask of the blocks and classes that a full sweep visits, beside those in use."""
        penalty = self.problem.penalty
        if penalty.joins_outputs:
            return True
        return penalty.blocks.norms(model.gradient) >= NEAR * penalty.thresholds[:, None]

    def _sweep(self, model: Quadratic, now: Iterate, candidates: Array | bool) -> float:
        """In a random order, and then the intercept. Classes that move alone take turns."""
        assert self._hessian
        penalty, outputs = self.problem.penalty, self.problem.outputs[0]
        places = np.flatnonzero((penalty.blocks.largest(now.point[:-1] != 0)) | candidates)
        last = penalty.blocks.count * outputs + np.flatnonzero(self._hessian.metric[-1])
        if penalty.joins_outputs:
            places, last = (distinct(x - x % outputs) for x in (places, last))
        order = np.append(self.rng.permutation(places), last)
        order = order[np.argsort(self.rng.permutation(outputs)[order % outputs], kind="stable")]
        given = self._hessian, penalty, model.gradient, self._stiffness
        return coupled_sweep.run(*given, *now, order)
