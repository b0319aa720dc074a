"""A table model as a sum of terms, each of which means what it seems to.

Whatever part of a cross is a sum of effects of its single factors belongs with those, as in a
functional analysis of variance on the fit's rows (Hooker, 2007). Every term but words then has a
mean of zero there, and the intercept is the rest.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from dsal._types import Array
from dsal.table_models.bands import Bands, Counts, values_on
from dsal.tables.encoder import TableEncoder
from dsal.tables.fields import Batch, placed, words_and_others
from dsal.tables.grid_rows import GridRows
from dsal.tables.grids import Grid, Levels, Steps

# Backfitting a cross ends at this share of its size, or after so many rounds. More rounds leave
# less of closely related columns' effects in their cross. The sum is exact either way.
ACCURACY, MOST_ROUNDS = 1e-9, 200

Factor = Steps | Levels


@dataclass(eq=False)
class Cross:
    """Arrays of effects have a last axis for the targets."""

    bands: list[Bands]
    rows: Array
    effects: Array  # without the next two
    shares: list[Array]  # of each factor, by its bands
    mean: Array


class Terms:
    def __init__(
        self,
        encoder: TableEncoder,
        coefs: Array,
        intercepts: Array,
        counts: Counts,
        directions: dict[str, int],
    ) -> None:
        if not np.isin(np.flatnonzero(coefs.any(axis=1)), counts.support).all():
            raise ValueError(
                "coef_ was given other features after the fit, so fit the model again."
            )
        self.rows, self.intercepts = counts.rows, np.ravel(intercepts) + 0.0
        self._coefs, self.kinds, fields = coefs, encoder._kinds, placed(encoder._fields)
        own = {x: coefs[first : first + x.width] for x, first in fields.items()}
        self.fields = {x: first for x, first in fields.items() if own[x].any()}
        self.words = {field: own[field] for field in words_and_others(self.fields)[0]}
        grids = words_and_others(fields)[1]
        self._singles = {x.factors[0].name: x for x in grids if len(x.factors) == 1}
        self._means: dict[str, Array] = {}
        # For each factor in use: its effect by level, or by bin and then for missing values.
        self.curves: dict[Factor, Array] = {}
        for name, grid in self._singles.items():
            if grid in self.fields:
                curve = _curve(factor := grid.factors[0], own[grid])
                self._means[name] = factor.shares @ curve / factor.shares.sum()
                self._add(name, curve - self._means[name])
                self.intercepts += self._means[name]
        self.crosses: dict[Grid, Cross] = {}
        for grid, (bands, rows) in counts.by_cross(grids).items():
            signs = [directions.get(x.factor.name, 0) for x in bands]
            cross = self.crosses[grid] = _purified(bands, rows, values_on(bands, own[grid]), signs)
            self.intercepts += cross.mean
            for part, share in zip(bands, cross.shares, strict=True):
                whole = self._singles[part.factor.name].factors[0]
                self._add(whole.name, share[part.of_values(whole)])

    def of_rows(self, batch: Batch) -> dict[Any, Array]:
        """Each term's part of the rows' margins, under its factor or its field."""
        parts: dict[Any, Array] = {x: batch.words(x) @ coefs for x, coefs in self.words.items()}
        if not (grids := words_and_others(self.fields)[1]):
            return parts
        rows = GridRows(grids, len(self._coefs), batch)
        for grid, values in zip(grids, rows.by_field(self._coefs), strict=True):
            if cross := self.crosses.get(grid):
                shares = [
                    np.vstack([share, 0 * share[:1]])[bands.of_rows(rows.axes[bands.factor])]
                    for bands, share in zip(cross.bands, cross.shares, strict=True)
                ]
                parts[grid] = values - cross.mean - sum(shares)
            else:
                shares = [values - self._means[grid.factors[0].name]]
            for factor, share in zip(grid.factors, shares, strict=True):
                whole = self._singles[factor.name].factors[0]
                parts[whole] = parts.get(whole, 0.0) + share
        return parts

    def _add(self, name: str, curve: Array) -> None:
        factor = self._singles[name].factors[0]
        self.curves[factor] = self.curves.get(factor, 0.0) + curve


def _curve(factor: Factor, coefs: Array) -> Array:
    if isinstance(factor, Levels):
        return coefs
    under, over = coefs[: factor.below], coefs[factor.below : len(factor.cuts)]
    nothing = np.zeros((1, coefs.shape[1]))
    missing = coefs[-1:] if factor.has_missing else nothing
    return np.vstack([under[::-1].cumsum(axis=0)[::-1], nothing, over.cumsum(axis=0), missing])


def _purified(bands: list[Bands], rows: Array, values: Array, directions: list[int]) -> Cross:
    """Backfitting. A monotone column's share stays monotone, which related columns could upset."""
    weights, axes = rows[..., None], range(rows.ndim)
    mean = (weights * values).sum(axis=tuple(axes)) / rows.sum()
    values, enough = values - mean, ACCURACY * np.abs(values).max()
    shares = [np.zeros((size, len(mean))) for size in rows.shape]
    for _ in range(MOST_ROUNDS):
        largest = 0.0
        for axis, (share, direction) in enumerate(zip(shares, directions, strict=True)):
            others = tuple(k for k in axes if k != axis)
            totals = weights.sum(axis=others) + 1e-300
            better = share + (weights * values).sum(axis=others) / totals
            if direction:
                own = slice(len(bands[axis].cuts) + 1)
                found = isotonic_regression(direction * better[own, 0], weights=totals[own, 0])
                better[own, 0] = direction * found.x
            values -= np.expand_dims(change := better - share, others)
            share[:], largest = better, max(largest, np.abs(change).max())
        if largest <= enough:
            break
    return Cross(bands, rows, values, shares, mean)
