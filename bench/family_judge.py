"""A problem under one of the other losses, and its judge. It shares no code with any solver."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_softmax, softmax, xlogy

from dsal._types import Array

POWERS = {"poisson": 1.0, "tweedie": 1.5, "gamma": 2.0}


@dataclass(frozen=True, eq=False)
class FamilyTask:
    """Minimise the mean loss + alpha * the sum of abs(coef), with an intercept.

    coef has a row for each feature. Under "multitask" the penalty sums the norms of those rows.
    """

    X: Any
    y: Array  # a column for each task, or of 0 and 1 for each class
    loss: str
    alpha: float = 1.0
    delta: float = 1.0  # Huber's

    def at_ratio(self, alpha_ratio: float) -> "FamilyTask":
        return replace(self, alpha=alpha_ratio * self.alpha_max())

    def like(self, X: Any, signs: Array) -> "FamilyTask":
        """The same kind of task on other rows, with a y that follows their signs."""
        if self.y.ndim == 1:
            return replace(self, X=X, y=signs + 2)
        return replace(self, X=X, y=np.eye(3)[(signs > 0) + np.arange(len(signs)) % 2])

    def alpha_max(self) -> float:
        return self._largest_pull(self._slopes(self._with_best_intercept(np.zeros(self.y.shape))))

    def objective(self, coef: Array, intercept: Any) -> float:
        return self._mean_loss(self.X @ coef + intercept) + self.alpha * self._sizes(coef).sum()

    def null_objective(self) -> float:
        """The objective of the empty model: the unit of every error."""
        return self._mean_loss(self._with_best_intercept(np.zeros(self.y.shape)))

    def gap(self, coef: Array, intercept: Any) -> float:
        """An upper bound on objective(coef, intercept) less the optimum.

        A loss lies above its tangent and above 0, so above any share of the tangent. With a share
        whose pull the penalty outweighs, that linear objective is least without features.
        """
        margins = self._with_best_intercept(self.X @ coef + intercept)
        slopes = self._slopes(margins)
        share = self.alpha / max(self._largest_pull(slopes), self.alpha)
        tangent_at_zero = self._mean_loss(margins) - np.sum(slopes * margins) / len(self.y)
        return self.objective(coef, intercept) - share * tangent_at_zero

    def _sizes(self, values: Array) -> Array:
        return np.linalg.norm(values, axis=1) if self.loss == "multitask" else abs(values)

    def _largest_pull(self, slopes: Array) -> float:
        return float(self._sizes(self.X.T @ slopes).max() / len(self.y))

    def _mean_loss(self, z: Array) -> float:
        y = self.y
        match self.loss:
            case "poisson":
                terms = xlogy(y, y) - y * (z + 1) + np.exp(z)
            case "tweedie":
                terms = 2 * (np.exp(z / 4) - np.sqrt(y) * np.exp(-z / 4)) ** 2  # at power 1.5
            case "gamma":
                terms = np.expm1(np.log(y) - z) - (np.log(y) - z)
            case "huber":
                clipped = np.clip(z - y, -self.delta, self.delta)
                terms = clipped * (z - y - clipped / 2)
            case "multinomial":
                terms = -y * log_softmax(z, axis=1)
            case _:
                terms = (z - y) ** 2 / 2
        return float(terms.sum() / len(y))

    def _slopes(self, z: Array) -> Array:
        if self.loss in POWERS:
            return (np.exp(z) - self.y) * np.exp((1 - POWERS[self.loss]) * z)
        if self.loss == "huber":
            return np.clip(z - self.y, -self.delta, self.delta)
        return (softmax(z, axis=1) if self.loss == "multinomial" else z) - self.y

    def _with_best_intercept(self, z: Array) -> Array:
        """The slopes then sum to zero."""
        y = self.y
        if self.loss in POWERS:
            weights = np.exp((1 - POWERS[self.loss]) * z)
            return z + np.log(weights @ y / (weights @ np.exp(z)))
        if self.loss == "huber":
            reach = abs(y - z).max() + 1
            return z + brentq(lambda b: self._slopes(z + b).sum(), -reach, reach, xtol=1e-15)
        if self.loss == "multitask":
            return z + (y - z).mean(axis=0)
        for _ in range(10_000):  # iterative scaling
            step = np.log(y.sum(axis=0) / softmax(z, axis=1).sum(axis=0))
            z = z + step
            if abs(step).max() < 1e-12:
                break
        return z
