"""The logistic loss."""

import numpy as np

from dsal._types import Array, PerOutput
from dsal.problem.loss.base import Loss
from dsal.problem.ranks import Ranks


class Logistic(Loss):
    """log(1 + exp(-y z)), for y of -1 and 1."""

    name = kernel = "logistic"
    smoothness, curvature_ignores_y = 0.25, True

    def empty_model(
        self, margins: Array | None, fit_intercept: bool, ranks: Ranks
    ) -> tuple[PerOutput, PerOutput]:
        if margins is not None:
            return super().empty_model(margins, fit_intercept, ranks)
        share = (1 + self.mean(self.y, ranks)) / 2 if fit_intercept else 0.5
        share = np.clip(share, 1e-16, 1 - 1e-16)
        return np.log(share / (1 - share)), -share * np.log(share) - (1 - share) * np.log1p(-share)
