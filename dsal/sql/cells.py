"""A field's coefficients as the effect of each of its cells, so that a row needs one look-up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsal._types import Array
from dsal.sql.codes import UNSEEN
from dsal.tables.factors import Factor
from dsal.tables.fields import OneHot
from dsal.tables.grids import Grid, Steps


class Bands(NamedTuple):
    """The axis of the steps in use. Its codes are the bands between their cuts, then a missing
    value, and then a later date if that counts as unseen."""

    steps: Steps
    used: Array

    @property
    def cuts(self) -> Array:
        return self.steps.cuts[self.used[self.used < len(self.steps.cuts)]]

    @property
    def latest(self) -> float | None:
        return None if self.steps.has_trend else self.steps.latest

    def features(self) -> Array:
        """A row for each code, with the value of each feature in use."""
        steps, used = self.steps, self.used
        is_above = np.arange(len(self.cuts) + 1)[:, None] > np.arange(len(used))
        missing = used == len(steps.cuts) if steps.has_missing else steps.means[used]
        later = [] if self.latest is None else [steps.means[used]]
        return np.vstack([is_above != (used < steps.below), missing, *later]).astype(float)


class Cells(NamedTuple):
    axes: Sequence[Factor | Bands]
    codes: Array  # a row for each cell, and a column for each axis
    effects: Array  # a row for each cell, and a column for each output
    otherwise: Array  # the effects of all other cells


def cells_of(field: OneHot | Grid, coefs: Array) -> Cells:
    """`coefs` has a row for each of the field's features."""
    return _of_grid(field, coefs) if isinstance(field, Grid) else _of_one_hot(field, coefs)


def _of_one_hot(field: OneHot, coefs: Array) -> Cells:
    rare = coefs[-1] if field.has_rare else np.zeros(coefs.shape[1])
    listed = np.flatnonzero((coefs != rare).any(axis=1))
    codes = np.column_stack(np.unravel_index(field.keys[listed], field.shape))
    return Cells(field.factors, codes, coefs[listed], rare)


def _of_grid(field: Grid, coefs: Array) -> Cells:
    effects = coefs.reshape(*field.sizes, -1)
    axes: list[Factor | Bands] = []
    codes = []
    for k, factor in enumerate(field.factors):
        own = np.moveaxis(effects, k, 0)
        own = own[used := np.flatnonzero(own.reshape(len(own), -1).any(axis=1))]
        if isinstance(factor, Steps):
            axes.append(axis := Bands(factor, used))
            own = np.tensordot(axis.features(), own, 1)
            codes.append(np.arange(len(own)))
        else:
            axes.append(factor)
            own = np.concatenate([own, np.tensordot(factor.means[None, used], own, 1)])
            codes.append(np.append(used, UNSEEN))
        effects = np.moveaxis(own, 0, k)
    listed = np.nonzero(effects.any(axis=-1))
    found = np.column_stack([along[at] for along, at in zip(codes, listed, strict=True)])
    return Cells(axes, found, effects[listed], np.zeros(coefs.shape[1]))
