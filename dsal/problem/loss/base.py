"""What solvers know of a loss. The defaults suit a smooth one whose margins have no unit."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from dsal._kernels import losses, products
from dsal._threads import Threads
from dsal._types import Array, Numbers, PerOutput
from dsal.problem.outputs import dot, summed
from dsal.problem.ranks import Ranks

# A change of intercept this small is applied by expansion: it saves a pass, and errs by its cube.
TAYLOR_REACH = 2e-3
FIRST_REACH = 4.0  # of a Newton step on the intercept, which may then double each time
PERFECT = 1e-28  # a squared error in the margins, relative to their size, that is only rounding


class Expansion(NamedTuple):
    """The loss to second order, at an intercept. Slopes and curvatures are weighted."""

    intercept: PerOutput
    value: PerOutput
    slopes: Array
    curvatures: Numbers
    total_curvature: PerOutput


@dataclass(frozen=True, eq=False)
class Loss:
    y: Array
    weights: Numbers  # each output's sum to 1 over all ranks
    budget: Threads
    parameter: float = 0.0

    name: ClassVar[str]
    kernel: ClassVar[str]  # its name in loss_terms.h
    smoothness: ClassVar[float]  # the largest second derivative; infinite if it has no bound
    is_quadratic: ClassVar[bool] = False
    has_kinks: ClassVar[bool] = False  # its curvature jumps
    curvature_ignores_y: ClassVar[bool] = False
    couples_outputs: ClassVar[bool] = False

    @classmethod
    def check_range(cls, y: Array, parameter: float) -> None:
        """Raises a ValueError that names the range of y."""

    @staticmethod
    def predicted(margins: Array) -> Array:
        """The inverse link: the y of least loss at each margin."""
        return margins

    def centre(self, ranks: Ranks) -> PerOutput:
        """What an intercept may take off y beforehand, to keep digits."""
        return 0.0

    def first_intercept(self, ranks: Ranks) -> PerOutput:
        """A guess at the best one without features or offsets."""
        return 0.0

    def empty_model(
        self, margins: Array | None, fit_intercept: bool, ranks: Ranks
    ) -> tuple[PerOutput, PerOutput]:
        """The intercept and the objective of the best model without features, at these offsets."""
        first, shape = self.first_intercept(ranks), self._shape
        if margins is None:
            margins = np.zeros(shape)
        else:
            first = first - self.mean(margins, ranks)
            margins = np.ascontiguousarray(np.broadcast_to(margins, shape))
        best = self.at_best_intercept(margins, first * fit_intercept, fit_intercept, ranks)
        if not np.isfinite(best.value).all():
            raise ValueError(f"The {self.name} loss overflows: offset or y spans too wide a range.")
        size = abs(best.intercept) + self.mean(np.abs(margins), ranks)
        return best.intercept, best.value * (best.value > self.rounding(best.total_curvature, size))

    def rounding(self, total_curvature: PerOutput, size: PerOutput) -> float:
        """The loss that rounding may leave in a perfect fit, with terms of this size in z."""
        return PERFECT * np.min(total_curvature * (size**2 + math.isinf(self.smoothness)))

    def expand(self, margins: Array, intercept: PerOutput) -> tuple[Array, Numbers, Array]:
        """Each row's weighted slope and curvature, and the sums of value, slope and curvature."""
        slopes = np.empty_like(margins)
        curvatures = None if self.is_quadratic else np.empty_like(margins)
        sums = losses.expand(self, margins, intercept, slopes, curvatures, int(self.budget))
        return slopes, self.weights if curvatures is None else curvatures, sums

    def conjugate(
        self, slopes: Array, scale: PerOutput, near: tuple[Array, PerOutput] | None = None
    ) -> PerOutput:
        """At least the weighted sum of the conjugate at `scale` times these weighted slopes. If it
        has no closed form, it is tight where the margins and intercept `near` have such slopes."""
        margins, intercept = near or (np.zeros_like(slopes), 0.0)
        return losses.conjugate(self, slopes, scale, margins, intercept, int(self.budget))

    def curve(self, curvatures: Numbers, change: Array) -> Array:
        """Each row's Hessian times a change in its margins."""
        return curvatures * change

    def diagonal(self, curvatures: Numbers) -> Numbers:
        """Of each row's Hessian."""
        return curvatures

    def secants(self, margins: Array, intercept: PerOutput, slopes: Array) -> Array:
        """For each row, a curvature under which a Newton step cannot go far too far."""
        return np.abs(slopes)

    def intercept_for(
        self, slope: PerOutput, curvatures: Numbers, total: PerOutput, ranks: Ranks
    ) -> PerOutput:
        """The Newton step on the intercept that cancels this sum of slopes."""
        return -slope / np.maximum(total, 1e-300)

    def mean(self, values: Array, ranks: Ranks) -> PerOutput:
        uniform = isinstance(self.weights, float)
        local = self.weights * summed(values) if uniform else dot(values, np.asarray(self.weights))
        return ranks.sum(np.array([local]))[0]

    @np.errstate(over="ignore", invalid="ignore")
    def at_best_intercept(
        self, margins: Array, intercept: PerOutput, is_free: bool, ranks: Ranks
    ) -> Expansion:
        """Newton's method within a bracket. The last step is linear, so slopes sum to zero."""
        low: PerOutput = -math.inf
        was_near: PerOutput = False
        high, reach, intercept = -low, self._first_reach, intercept + np.zeros(margins.shape[1:])
        for _ in range(200):
            slopes, curvatures, sums = self.expand(margins, intercept)
            value, slope, total = ranks.sum(sums)
            if not (is_free and np.count_nonzero(slope)):
                return Expansion(intercept, value, slopes, curvatures, total)
            step = self.intercept_for(slope, curvatures, total, ranks)
            gain, middle = -slope * step / 2, (low + high) / 2
            near, remainder, shrink = self._linear_step(step, gain, value, total)
            # A shrink loosens the gap in proportion, so one more step first tries to do without.
            near, was_near = near & (was_near | (shrink > 1 - 1e-14)), near
            near |= (intercept + step == intercept) & np.isfinite(value)
            near |= np.isfinite(middle) & ((middle == low) | (middle == high))
            if near.all():
                threads = int(self.budget)
                products.combine(shrink, slopes, shrink * step, curvatures, slopes, threads)
                value = np.maximum(value - gain + remainder, 0)
                return Expansion(intercept + step, value, slopes, curvatures, total)
            if not np.isfinite(value).all():
                break
            step, reach = self._long_step(step, slope, total, reach), 2 * reach
            low, high = np.where(step > 0, intercept, low), np.where(step > 0, high, intercept)
            inside = near | ((low < intercept + step) & (intercept + step < high))
            intercept = np.where(inside, intercept + step, (low + high) / 2)[()]
        return Expansion(intercept, np.full_like(value, np.inf)[()], slopes, curvatures, total)

    @property
    def _shape(self) -> tuple[int, ...]:
        """Of the margins."""
        return np.broadcast_shapes(self.y.shape, np.shape(self.weights))

    @property
    def _first_reach(self) -> float:
        return FIRST_REACH

    def _linear_step(
        self, step: PerOutput, gain: PerOutput, value: PerOutput, total: PerOutput
    ) -> tuple[PerOutput, PerOutput, PerOutput]:
        """Whether the expansion may stand for the loss after this step on the intercept, the most
        that its value is then too low, and a factor that keeps its slopes in their domain."""
        return abs(step) <= TAYLOR_REACH, gain * abs(step), 1.0

    def _long_step(
        self, step: PerOutput, slope: PerOutput, total: PerOutput, reach: float
    ) -> PerOutput:
        """What to take in place of Newton's step, where the expansion may not stand."""
        return np.clip(step, -reach, reach)
