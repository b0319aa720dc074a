"""Huber's loss."""

import numpy as np

from dsal._types import Array, PerOutput
from dsal.problem.loss.base import FIRST_REACH, Loss
from dsal.problem.ranks import Ranks

SAMPLED_ROWS = 1000  # for a median that only has to lie among the bulk of y
LINEAR_REACH = 1e-6  # of delta: more would save passes over the rows, and loosen the gap


class Huber(Loss):
    """r ** 2 / 2 for a residual r within delta, which is the parameter, and linear beyond."""

    name = kernel = "huber"
    smoothness, has_kinks = 1.0, True

    def centre(self, ranks: Ranks) -> PerOutput:
        """About the median, since outliers would carry a mean away from all the other rows."""
        has_weight = np.broadcast_to(self.weights, self.shape).any(axis=(1,)[: self.y.ndim - 1])
        y = self.y[has_weight].ravel()
        own = np.sort(y[:: len(y) // SAMPLED_ROWS + 1])
        middles = ranks.gather(own[len(own) // 2 :][:1])
        return np.median(np.concatenate(middles))

    def secants(self, margins: Array, intercept: PerOutput, slopes: Array) -> Array:
        """Those of iteratively reweighted least squares, whose steps always descend."""
        distances = np.abs(margins + intercept - self.y)
        return self.weights * self.parameter / np.maximum(distances, self.parameter, out=distances)

    def _newton_step(self, slope: PerOutput, total: PerOutput) -> PerOutput:
        """Where all rows are clipped, rounding in a sum that balances must not move it."""
        balances = (total < 1e-11) & (abs(slope) <= 1e-14 * self.parameter)
        return super()._newton_step(slope, total) * ~balances

    @property
    def _first_reach(self) -> float:
        return FIRST_REACH * self.parameter

    def _linear_step(
        self, step: PerOutput, gain: PerOutput, value: PerOutput, total: PerOutput, slack: PerOutput
    ) -> tuple[PerOutput, PerOutput, PerOutput]:
        share, remainder = abs(step) / self.parameter, step**2 * np.maximum(1 - total, 0) / 2
        near = (share <= LINEAR_REACH) & (remainder <= LINEAR_REACH**2 * value)
        return near & (gain <= value / 2), remainder, 1 / (1 + share)
