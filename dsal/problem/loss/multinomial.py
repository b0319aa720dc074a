"""The softmax loss, whose outputs are the classes."""

import math
from dataclasses import dataclass

import numpy as np

from dsal._kernels import losses
from dsal._types import Array, Numbers, PerOutput
from dsal.problem.loss.base import FIRST_REACH, TAYLOR_REACH, Expansion, Loss
from dsal.problem.ranks import Ranks


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredExpansion(Expansion):
    """The step of the intercepts needs every row's Hessian, so they are at hand anyway."""

    by_row: tuple[Array, Array]

    def slopes(self) -> Array:
        return self.by_row[0]

    def curvatures(self) -> Numbers:
        return self.by_row[1]


class Multinomial(Loss):
    """logsumexp(z) - y @ z, for a one-hot y.

    A row's curvatures c are its weighted probabilities, and its Hessian is diag(c) - c c' / sum(c).
    """

    name = kernel = "multinomial"
    smoothness, curvature_ignores_y, couples_outputs = 0.5, True, True

    def first_intercept(self, ranks: Ranks) -> PerOutput:
        logs = np.log(np.maximum(self.mean(self.y, ranks), 1e-300))
        return logs - logs.mean()

    def sums(self, margins: Array, intercept: PerOutput) -> Array:
        return super().sums(losses.log_softmax(self, margins, intercept, int(self.budget)), 0.0)

    def expand(self, margins: Array, intercept: PerOutput) -> tuple[Array, Array, Array]:
        return super().expand(losses.log_softmax(self, margins, intercept, int(self.budget)), 0.0)

    def curve(self, curvatures: Numbers, change: Array) -> Array:
        result = curvatures * change
        result -= curvatures * (_row_sums(result) * inverse_sums(curvatures))[:, None]
        return result

    def diagonal(self, curvatures: Numbers) -> Numbers:
        shares = curvatures * inverse_sums(curvatures)[:, None]
        return np.multiply(curvatures, np.maximum(1 - shares, 1e-16, out=shares), out=shares)

    def intercept_for(
        self, slope: PerOutput, curvatures: Numbers, total: PerOutput, ranks: Ranks
    ) -> PerOutput:
        return -solve_without_shift(intercept_hessian(curvatures, ranks), slope)

    @np.errstate(over="ignore", invalid="ignore")
    def at_best_intercept(
        self,
        margins: Array,
        intercept: PerOutput,
        is_free: bool,
        ranks: Ranks,
        sums: Array | None = None,
        slack: PerOutput = 0.0,
    ) -> Expansion:
        """Newton's method on all classes at once, going back halfway if the loss has risen."""
        intercept = intercept + np.zeros(margins.shape[1])
        lowest, best, reach = math.inf, intercept, FIRST_REACH
        for _ in range(200):
            slopes, curvatures, sums = self.expand(margins, intercept)
            values, slope, total = ranks.sum(sums)
            if not math.isfinite(value := values.sum()):
                break
            if value > lowest * (1 + 1e-12):
                intercept, reach = (best + intercept) / 2, np.ptp(intercept - best) / 2
                continue
            hessian = intercept_hessian(curvatures, ranks)
            step = -solve_without_shift(hessian, slope) * is_free
            if (spread := np.ptp(step)) <= TAYLOR_REACH:
                slopes += self.curve(curvatures, step) if spread else 0.0
                value = np.maximum(value + slope @ step / 2 * (1 - spread), 0)
                intercept = intercept + step
                intercept -= intercept.mean()
                found = value, hessian.diagonal().copy(), intercept
                return StoredExpansion(self, margins, *found, by_row=(slopes, curvatures))
            lowest, best, reach = value, intercept, 2 * reach
            intercept = intercept + step * min(1, reach / 2 / spread)
        found = np.float64(math.inf), total, intercept
        return StoredExpansion(self, margins, *found, by_row=(slopes, curvatures))


def inverse_sums(curvatures: Numbers) -> Array:
    return 1 / np.maximum(_row_sums(curvatures), 1e-300)


def intercept_hessian(curvatures: Numbers, ranks: Ranks) -> Array:
    """The sum of the rows' Hessians. Its rows sum to zero, so the diagonal need not cancel."""
    scaled = curvatures * np.sqrt(inverse_sums(curvatures))[:, None]
    hessian = -ranks.sum(scaled.T @ scaled)
    np.fill_diagonal(hessian, 0)
    np.fill_diagonal(hessian, -hessian.sum(axis=1))
    return hessian


def solve_without_shift(hessian: Array, sums: Array) -> Array:
    """Solves with that Hessian, which cannot see a shift of all classes: one stays where it is."""
    diagonal = hessian.diagonal()
    scales = 1 / np.sqrt(diagonal + 1e-14 * diagonal.max() + 1e-200)
    scales[np.argmax(diagonal)] = 0
    scaled = hessian * np.outer(scales, scales)
    np.fill_diagonal(scaled, 1 + 1e-14)
    return (scales * np.linalg.solve(scaled, (scales * sums.T).T).T).T


def _row_sums(array: Numbers) -> Array:
    return np.asarray(array) @ np.ones(np.shape(array)[1])  # several times as fast as sum()
