"""What solvers know of a loss. The defaults suit a smooth one whose margins have no unit."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from dsal._kernels import losses
from dsal._threads import Threads
from dsal._types import Array, Numbers, PerOutput
from dsal.problem.ranks import Ranks

# A change of intercept this small is applied by expansion: it saves a pass, and errs by its cube.
TAYLOR_REACH = 2e-3
FIRST_REACH = 4.0  # of a Newton step on the intercept, which may then double each time
PERFECT = 1e-28  # a squared error in the margins, relative to their size, that is only rounding


@dataclass(frozen=True, eq=False)
class Expansion:
    """The loss to second order, at these margins and their best intercept. What else belongs to a
    row is worked out when it is asked for, so that only the margins take memory."""

    loss: "Loss"
    margins: Array
    value: PerOutput
    total_curvature: PerOutput
    # It was evaluated at an intercept of `start`, and followed from there to first order.
    start: PerOutput
    step: PerOutput = 0.0
    shrink: PerOutput = 1.0  # keeps the slopes in their domain

    @property
    def intercept(self) -> PerOutput:
        return self.start + self.step

    def slopes(self) -> Array:
        """Weighted. With an intercept they sum to zero over all ranks."""
        at = self.margins, self.start, self.step, self.shrink
        return losses.slopes(self.loss, *at, int(self.loss.budget))

    def curvatures(self) -> Numbers:
        """Weighted."""
        if self.loss.is_quadratic:
            return self.loss.weights
        return losses.curvatures(self.loss, self.margins, self.start, int(self.loss.budget))


@dataclass(frozen=True, eq=False)
class Loss:
    y: Array
    row_weights: Numbers
    budget: Threads
    parameter: float = 0.0
    # For folds: a row for each output, of how often it uses each row, and a factor for each.
    uses: Array | None = None
    scales: PerOutput = 1.0

    name: ClassVar[str]
    kernel: ClassVar[str] = "squared"  # its name in loss_terms.h
    smoothness: ClassVar[float]  # the largest second derivative; infinite if it has no bound
    is_quadratic: ClassVar[bool] = False
    has_kinks: ClassVar[bool] = False  # its curvature jumps
    curvature_ignores_y: ClassVar[bool] = False
    couples_outputs: ClassVar[bool] = False

    @property
    def weights(self) -> Numbers:
        """Each output's sum to 1 over all ranks. Those of folds are made anew each time."""
        if self.uses is None:
            return self.row_weights
        squared = self._of_squares(self.y)  # whose curvatures they are
        return losses.curvatures(squared, np.zeros(self.shape), 0.0, int(self.budget))

    @property
    def has_shared_weights(self) -> bool:
        """Whether they are the same for all outputs."""
        return self._weights_shape[1:] in ((), (1,))

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the margins."""
        return np.broadcast_shapes(self.y.shape, self._weights_shape)

    def on_folds(self, uses: Array, ranks: Ranks) -> "Loss":
        """With an output for each row of `uses`, whose weights are that and these, normalised."""
        weights = self.row_weights
        totals = [
            own.sum() * weights if isinstance(weights, float) else own @ weights.ravel()
            for own in uses
        ]
        return replace(self, uses=uses, scales=1 / ranks.sum(np.array(totals, np.float64)))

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
        first, shape = self.first_intercept(ranks), self.shape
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

    def sums(self, margins: Array, intercept: PerOutput) -> Array:
        """Of the values, the slopes and the curvatures of this rank's rows."""
        return losses.sums(self, margins, intercept, int(self.budget))

    def expand(self, margins: Array, intercept: PerOutput) -> tuple[Array, Array, Array]:
        """Each row's weighted slope and curvature, and those sums."""
        by_row = np.empty(margins.shape), np.empty(margins.shape)
        return *by_row, losses.sums(self, margins, intercept, int(self.budget), *by_row)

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
        return self._newton_step(slope, total)

    def mean(self, values: Array, ranks: Ranks) -> PerOutput:
        zeros = np.zeros(np.broadcast_shapes(values.shape, self.shape))
        return -ranks.sum(self._of_squares(values).sums(zeros, 0.0)[1:2])[0]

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
        """Newton's method within a bracket. The last step is linear, so slopes sum to zero.

        The `sums` at the first intercept save a pass, and so may a `slack`: an error in the value
        that would do no harm.
        """
        low: PerOutput = -math.inf
        was_near: PerOutput = False
        high, reach, intercept = -low, self._first_reach, intercept + np.zeros(margins.shape[1:])
        for _ in range(200):
            value, slope, total = ranks.sum(self.sums(margins, intercept) if sums is None else sums)
            sums = None
            if not (is_free and np.count_nonzero(slope)):
                return Expansion(self, margins, value, total, intercept)
            step = self._newton_step(slope, total)
            gain, middle = -slope * step / 2, (low + high) / 2
            near, remainder, shrink = self._linear_step(step, gain, value, total, slack)
            # A shrink loosens the gap in proportion, so one more step first tries to do without.
            near, was_near = near & (was_near | (shrink > 1 - 1e-14)), near
            near |= (intercept + step == intercept) & np.isfinite(value)
            near |= np.isfinite(middle) & ((middle == low) | (middle == high))
            if near.all():
                value = np.maximum(value - gain + remainder, 0)
                return Expansion(self, margins, value, total, intercept, step, shrink)
            if not np.isfinite(value).all():
                break
            step, reach = self._long_step(step, slope, total, reach), 2 * reach
            low, high = np.where(step > 0, intercept, low), np.where(step > 0, high, intercept)
            inside = near | ((low < intercept + step) & (intercept + step < high))
            intercept = np.where(inside, intercept + step, (low + high) / 2)[()]
        return Expansion(self, margins, np.full_like(value, np.inf)[()], total, intercept)

    @property
    def _weights_shape(self) -> tuple[int, ...]:
        if self.uses is None:
            return np.shape(self.row_weights)
        return self.uses.T.shape[: 1 + (len(self.uses) > 1)]

    def _of_squares(self, y: Array) -> "Loss":
        y = np.ascontiguousarray(y, np.float64)
        return Loss(y, self.row_weights, self.budget, 0.0, self.uses, self.scales)

    def _newton_step(self, slope: PerOutput, total: PerOutput) -> PerOutput:
        return -slope / np.maximum(total, 1e-300)

    @property
    def _first_reach(self) -> float:
        return FIRST_REACH

    def _linear_step(
        self, step: PerOutput, gain: PerOutput, value: PerOutput, total: PerOutput, slack: PerOutput
    ) -> tuple[PerOutput, PerOutput, PerOutput]:
        """Whether the expansion may stand for the loss after this step on the intercept, the most
        that its value is then too low, and a factor that keeps its slopes in their domain."""
        remainder = gain * abs(step)
        reach = np.where(remainder <= slack, 100 * TAYLOR_REACH, TAYLOR_REACH)
        return abs(step) <= reach, remainder, 1.0

    def _long_step(
        self, step: PerOutput, slope: PerOutput, total: PerOutput, reach: float
    ) -> PerOutput:
        """What to take in place of Newton's step, where the expansion may not stand."""
        return np.clip(step, -reach, reach)
