"""The losses with a log link: Tweedie's, and its two ends, Poisson and Gamma."""

import math

import numpy as np

from dsal._types import Array, PerOutput
from dsal.problem.loss.base import Loss
from dsal.problem.ranks import Ranks

REMAINDER = 1e-8  # of the loss: more would save passes over the rows, and overstate the objective


class Tweedie(Loss):
    """Half the deviance at the mean exp(z). The parameter is the power, from 1 to 2."""

    name = kernel = "tweedie"
    smoothness = math.inf

    @classmethod
    def check_range(cls, y: Array, parameter: float) -> None:
        if (least := y.min(initial=math.inf)) < 0 or (least == 0 and parameter == 2):
            allowed = "above 0 (y > 0)" if parameter == 2 else "non-negative (y >= 0)"
            raise ValueError(
                f"y is out of the valid range of the {cls.name} loss: it must be {allowed}, "
                f"but holds {least:g}."
            )

    @staticmethod
    def predicted(margins: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(margins)

    def first_intercept(self, ranks: Ranks) -> PerOutput:
        if not np.all((mean := self.mean(self.y, ranks)) > 0):
            raise ValueError(
                f"The {self.name} loss needs some y above 0, but y is all zero in the rows with "
                "weight or, in cross-validation, in those that a fold trains on."
            )
        return np.log(mean)

    def _linear_step(
        self, step: PerOutput, gain: PerOutput, value: PerOutput, total: PerOutput, slack: PerOutput
    ) -> tuple[PerOutput, PerOutput, PerOutput]:
        """On large counts, the remainder of even a short step can outweigh the loss."""
        near, remainder, shrink = super()._linear_step(step, gain, value, total, slack)
        near &= remainder <= REMAINDER * np.maximum(value, gain)  # value may be all rounding
        return near, remainder, shrink

    def _long_step(
        self, step: PerOutput, slope: PerOutput, total: PerOutput, reach: float
    ) -> PerOutput:
        """The exact one: the slope is a sum that grows with the intercept less one that falls."""
        falling, rising = total - (2 - self.parameter) * slope, total + (self.parameter - 1) * slope
        least = 1e-12 * total + 1e-300  # either may have been lost in rounding
        return np.log(np.maximum(falling, least)) - np.log(np.maximum(rising, least))


class Poisson(Tweedie):
    name = "poisson"


class Gamma(Tweedie):
    name = "gamma"
