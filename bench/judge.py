"""A problem to solve, and the judge of an answer. It shares no code with any solver."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import entr, expit

from dsal._types import Array


@dataclass(frozen=True, eq=False)
class Task:
    """Minimise the mean loss + l1 * the sum of the groups' norms + l2 / 2 * sum(coef ** 2)."""

    X: Any
    y: Array  # -1 and 1 for the logistic loss
    loss: str = "squared"
    intercept: bool = True
    alpha: float = 1.0
    l1_ratio: float = 1.0
    group_size: int = 1  # groups are adjacent columns, and the last may be smaller

    @property
    def l1(self) -> float:
        return self.alpha * self.l1_ratio

    @property
    def l2(self) -> float:
        return self.alpha * (1 - self.l1_ratio)

    @property
    def group_starts(self) -> Array:
        return np.arange(0, self.X.shape[1], self.group_size)

    @property
    def group_sizes(self) -> list[int]:
        return np.diff(self.group_starts, append=self.X.shape[1]).tolist()

    def at_ratio(self, alpha_ratio: float) -> "Task":
        """This task at a share of alpha_max. That of a model with an intercept serves for both."""
        return replace(self, alpha=alpha_ratio * replace(self, intercept=True).alpha_max())

    def like(self, X: Any, signs: Array) -> "Task":
        """The same kind of task on other rows, with a y that follows their signs."""
        return replace(self, X=X, y=signs)

    def alpha_max(self) -> float:
        gradient = self.X.T @ self._residuals(np.zeros(len(self.y))) / len(self.y)
        return float(self._norms(gradient).max() / self.l1_ratio)

    def objective(self, coef: Array, intercept: float) -> float:
        coef = np.asarray(coef, np.float64)
        penalty = self.l1 * self._norms(coef).sum() + self.l2 / 2 * coef @ coef
        return self._mean_loss(self.X @ coef + intercept) + float(penalty)

    def null_objective(self) -> float:
        """The objective of the empty model: the unit of every error."""
        return self._mean_loss(self._with_best_intercept(np.zeros(len(self.y))))

    def gap(self, coef: Array, intercept: float) -> float:
        """An upper bound on objective(coef, intercept) less the optimum."""
        residuals = self._residuals(self.X @ np.asarray(coef, np.float64))
        pulls = self._norms(self.X.T @ residuals / len(self.y))
        bound = self._dual_loss(residuals * self.l1 / max(pulls.max(), self.l1))
        if self.l2:  # every point is then feasible, at a price
            price = np.sum(np.maximum(pulls - self.l1, 0) ** 2) / (2 * self.l2)
            bound = max(bound, self._dual_loss(residuals) - price)
        return self.objective(coef, intercept) - bound

    def _norms(self, values: Array) -> Array:
        return np.sqrt(np.add.reduceat(values**2, self.group_starts))

    def _mean_loss(self, margins: Array) -> float:
        if self.loss == "squared":
            return float(np.mean((self.y - margins) ** 2) / 2)
        return float(np.mean(np.logaddexp(0, -self.y * margins)))

    def _dual_loss(self, residuals: Array) -> float:
        if self.loss == "squared":
            return float(np.mean(residuals * (self.y - residuals / 2)))
        return float(np.mean(entr(abs(residuals)) + entr(1 - abs(residuals))))

    def _residuals(self, margins: Array) -> Array:
        """Minus the loss's slopes. With an intercept they sum to zero, as a dual point must."""
        margins = self._with_best_intercept(margins)
        return self.y - margins if self.loss == "squared" else self.y * expit(-self.y * margins)

    def _with_best_intercept(self, margins: Array) -> Array:
        if not self.intercept:
            return margins
        if self.loss == "squared":
            return margins + np.mean(self.y - margins)
        share, reach = np.mean(self.y > 0), abs(margins).max() + 40
        root = brentq(lambda b: expit(margins + b).mean() - share, -reach, reach, xtol=1e-15)
        return margins + root
