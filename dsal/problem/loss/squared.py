"""The squared loss."""

import numpy as np

from dsal._types import Array, PerOutput
from dsal.problem.loss.base import Loss
from dsal.problem.ranks import Ranks


class Squared(Loss):
    """(y - z) ** 2 / 2. With an intercept, y comes centred, though not for each fold."""

    name = kernel = "squared"
    smoothness, is_quadratic, curvature_ignores_y = 1.0, True, True

    def centre(self, ranks: Ranks) -> PerOutput:
        """The weighted mean, exact if y is constant: it is taken about one of y's own values."""
        y, weights, own = self.y, self.weights, np.full(self.shape[1:], np.nan)
        if len(y) and isinstance(weights, float):
            own = y[0]
        elif len(y):
            heaviest = np.argmax(weights, axis=0, keepdims=True)
            picked = (np.take_along_axis(values, heaviest, 0)[0] for values in (weights, y))
            own = np.where(next(picked) > 0, next(picked), np.nan)
        value = np.nanmax(ranks.gather(own), axis=0)
        return value + self.mean(y - value, ranks)

    def empty_model(
        self, margins: Array | None, fit_intercept: bool, ranks: Ranks
    ) -> tuple[PerOutput, PerOutput]:
        if margins is not None or self.uses is not None:
            return super().empty_model(margins, fit_intercept, ranks)
        return 0.0, self.mean(self.y**2, ranks) / 2

    def _linear_step(
        self, step: PerOutput, gain: PerOutput, value: PerOutput, total: PerOutput, slack: PerOutput
    ) -> tuple[PerOutput, PerOutput, PerOutput]:
        return gain <= value / 2, 0.0, 1.0  # it is exact, but for the digits that cancel

    def _long_step(
        self, step: PerOutput, slope: PerOutput, total: PerOutput, reach: float
    ) -> PerOutput:
        return step
