"""The bands and levels of a cross that a model tells apart, and the fit's rows in them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsal._lazy import lazy
from dsal._threads import Threads
from dsal._types import Array
from dsal.problem.coded import Axis, CodedMatrix
from dsal.tables.grid_plan import GridPlan
from dsal.tables.grids import Grid, Levels, Steps


@dataclass(eq=False)
class Bands:
    """A factor's values, merged where none of its `used` features parts them. A number's bands are
    in order, with the missing one last; a category's levels in use come before all the others."""

    factor: Steps | Levels
    size: int  # of its axis
    used: Array

    @lazy
    def of_code(self) -> Array:
        """The band of each of the axis's codes."""
        if isinstance(self.factor, Levels):
            bands = np.full(self.size + 1, len(self.used))
            bands[self.used] = np.arange(len(self.used))
            return np.minimum(bands, self.count - 1)
        by_bin = np.append(self.used.searchsorted(np.arange(len(self.factor.cuts) + 1)), 0)
        by_bin[-1] = self.count - 1
        bands = np.empty(self.size + 2, np.intp)
        bands[self.factor.codes] = by_bin
        return bands[:-1]

    @property
    def cuts(self) -> Array:
        assert isinstance(self.factor, Steps)
        return self.factor.cuts[self.used[self.used < len(self.factor.cuts)]]

    @property
    def count(self) -> int:
        if isinstance(self.factor, Steps):
            return len(self.cuts) + 1 + self.factor.has_missing
        return min(len(self.used) + 1, self.factor.size)

    def of_rows(self, axis: Axis) -> Array:
        """-1 for a value that the fit never saw."""
        bands = self.of_code[np.minimum(axis.codes, self.size)]
        return np.where(axis.codes > self.factor.size, -1, bands)

    def of_values(self, whole: Steps | Levels) -> Array:
        """For each level, or for each of the finest bins and then the missing one."""
        if isinstance(whole, Levels):
            return self.of_code[np.minimum(np.arange(whole.size), self.size)]
        return np.r_[0, self.cuts.searchsorted(whole.cuts, "right"), self.count - 1]


def bands_of(grid: Grid, places: Array) -> list[Bands]:
    along = zip(grid.factors, grid.sizes, np.unravel_index(places, grid.sizes), strict=True)
    return [Bands(factor, size, np.unique(own)) for factor, size, own in along]


def crosses_in_use(fields: dict[Any, int], support: Array) -> Iterator[tuple[Grid, list[Bands]]]:
    for field, first in fields.items():
        own = support[slice(*support.searchsorted([first, first + field.width]))]
        if len(own) and len(field.columns) > 1:
            yield field, bands_of(field, own - first)


def values_on(bands: list[Bands], coefs: Array) -> Array:
    """A cross's part of the margins, with an axis for each factor and one for the targets."""
    examples = (np.unique(own.of_code, return_index=True)[1] for own in bands)
    cells = np.meshgrid(*examples, indexing="ij")
    axes = []
    for own, codes in zip(bands, cells, strict=True):
        steps = (
            (own.factor.below, len(own.factor.cuts)) if isinstance(own.factor, Steps) else (0, 0)
        )
        axes.append(Axis(codes.ravel().astype(np.uint32), *steps, own.size))
    values = CodedMatrix([axes], cells[0].size, Threads(1)).multiply(coefs)
    return values.reshape(*cells[0].shape, -1)


@dataclass(eq=False)
class Counts:
    """What a fit keeps of its rows, for `effects`."""

    rows: float
    support: Array  # the features that were in use
    cells: Array  # the rows in the bands of one cross after another

    @classmethod
    def of_fit(cls, plan: GridPlan, fields: dict[Any, int], support: Array) -> "Counts":
        parts: list[Array] = [np.empty(0)]
        crosses = dict(crosses_in_use(fields, support))
        for bands, counts in zip(crosses.values(), plan.histograms(list(crosses)), strict=True):
            shape = [own.count for own in bands]
            places = np.ravel_multi_index(np.ix_(*(own.of_code for own in bands)), shape)
            parts.append(np.bincount(places.ravel(), counts, math.prod(shape)))
        return cls(plan.total, support, plan.ranks.sum(np.concatenate(parts)))

    def by_cross(self, fields: dict[Any, int]) -> dict[Grid, tuple[list[Bands], Array]]:
        found, start = {}, 0
        for grid, bands in crosses_in_use(fields, self.support):
            shape = [own.count for own in bands]
            own, start = self.cells[start : (end := start + math.prod(shape))], end
            found[grid] = bands, own.reshape(shape)
        return found
