"""The interval that each column's coefficients must stay in."""

import math
from dataclasses import dataclass

import numpy as np

from dsal._lazy import lazy
from dsal._types import Array, Numbers
from dsal.problem.outputs import ROUNDING, part_of


@dataclass(frozen=True, eq=False)
class Bounds:
    """Each side is one number or one for each column, and all outputs share it. Zero is inside."""

    lower: Numbers = -math.inf
    upper: Numbers = math.inf

    @lazy
    def any(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    @lazy
    def limits_sizes(self) -> bool:
        """And not only signs, as bounds of 0 do."""
        return any(np.any(np.isfinite(side) & (side != 0)) for side in (self.lower, self.upper))

    def select(self, columns: Array) -> "Bounds":
        if isinstance(self.lower, float) and isinstance(self.upper, float):
            return self
        return Bounds(part_of(self.lower, columns), part_of(self.upper, columns))

    def over(self, scales: Array) -> "Bounds":
        """Those of the coefficients of columns that are multiplied by these scales."""
        return Bounds(self.lower / scales, self.upper / scales) if self.limits_sizes else self

    def clip(self, coef: Array) -> Array:
        """What is beyond a bound goes to it, and so does what only rounding keeps from it."""
        if not self.any:
            return coef
        lower, upper = self._sides(coef)
        coef = np.where(coef < lower * (1 - ROUNDING), lower, coef)
        return np.where(coef > upper * (1 - ROUNDING), upper, coef)

    def are_met(self, coef: Array) -> Array:
        """A mask of the coefficients that are at a bound."""
        lower, upper = self._sides(coef)
        return (coef == lower) | (coef == upper)

    def facing(self, gradient: Array) -> Array:
        """The bound that each coefficient is pulled towards."""
        return np.where(gradient >= 0, *self._sides(gradient))

    def unblocked(self, gradient: Array, coef: Numbers = 0.0) -> Array:
        """The gradient, with zeros where it presses `coef` against a bound."""
        return np.where(self.facing(gradient) == coef, 0.0, gradient) if self.any else gradient

    def are_near(self, coef: Array, gradient: Array) -> Array:
        """A mask of the coefficients that have come most of the way to the bound they face."""
        return np.abs(self.facing(gradient) - coef) <= np.abs(coef) / 2

    def _sides(self, like: Array) -> list[Array]:
        return [np.reshape(side, (-1, 1)[: like.ndim]) for side in (self.lower, self.upper)]
