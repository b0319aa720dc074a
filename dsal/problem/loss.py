"""The losses on this process's rows. Their arithmetic is in src_c/losses.h."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dsal._kernels import losses
from dsal._threads import Threads
from dsal._types import Array, Numbers, PerOutput
from dsal.problem.outputs import dot
from dsal.problem.ranks import Ranks


@dataclass(frozen=True, eq=False)
class Loss(ABC):
    y: Array
    weights: Numbers  # each output's sum to 1 over all ranks
    budget: Threads

    name: ClassVar[str]
    smoothness: ClassVar[float]  # the largest second derivative; infinite if it has no bound
    is_quadratic: ClassVar[bool]

    @abstractmethod
    def empty_model(self, fit_intercept: bool, ranks: Ranks) -> tuple[PerOutput, PerOutput]:
        """The intercept and the objective of the best model without features."""

    def expand(self, margins: Array, intercept: PerOutput) -> tuple[Array, Numbers, Array]:
        """Each row's weighted slope and curvature, and the sums of value, slope and curvature."""
        slopes = np.empty_like(margins)
        curvatures = None if self.is_quadratic else np.empty_like(margins)
        sums = losses.expand(self, margins, intercept, slopes, curvatures, int(self.budget))
        return slopes, self.weights if curvatures is None else curvatures, sums

    def conjugate(self, slopes: Array, scale: PerOutput) -> PerOutput:
        """The weighted sum of the conjugate at `scale` times these weighted slopes."""
        return losses.conjugate(self, slopes, scale, int(self.budget))

    def mean(self, values: Array, ranks: Ranks) -> PerOutput:
        uniform = isinstance(self.weights, float)
        local = (
            self.weights * values.sum(axis=0) if uniform else dot(values, np.asarray(self.weights))
        )
        return ranks.sum(np.array([local]))[0]


class Squared(Loss):
    """(y - z) ** 2 / 2. With an intercept, y comes centred."""

    name, smoothness, is_quadratic = "squared", 1.0, True

    def empty_model(self, fit_intercept: bool, ranks: Ranks) -> tuple[PerOutput, PerOutput]:
        return 0.0, self.mean(self.y**2, ranks) / 2


class Logistic(Loss):
    """log(1 + exp(-y z)), for y of -1 and 1."""

    name, smoothness, is_quadratic = "logistic", 0.25, False

    def empty_model(self, fit_intercept: bool, ranks: Ranks) -> tuple[PerOutput, PerOutput]:
        share = (1 + self.mean(self.y, ranks)) / 2 if fit_intercept else 0.5
        share = np.clip(share, 1e-16, 1 - 1e-16)
        return np.log(share / (1 - share)), -share * np.log(share) - (1 - share) * np.log1p(-share)
