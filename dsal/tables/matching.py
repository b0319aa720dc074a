"""Finds one fit's features among another's, so that a warm start can follow them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dsal._types import Array
from dsal.tables.factors import Factor
from dsal.tables.fields import Field, Number, OneHot, placed, starts_of
from dsal.tables.grids import Steps
from dsal.tables.words import Words


@dataclass(eq=False)
class Features:
    fields: list[Field]

    def places_of(self, earlier: "Features", columns: Array) -> Array:
        """Of the earlier fit's columns; -1 for those that are gone."""
        starts, found = starts_of(earlier.fields), np.full(len(columns), -1)
        known = {_name(field): (field, first) for field, first in placed(self.fields).items()}
        owners = starts.searchsorted(columns, "right") - 1
        for k in np.unique(owners).tolist():
            if (name := _name(old := earlier.fields[k])) in known:
                (new, first), own = known[name], owners == k
                places = _places(old, new, columns[own] - starts[k])
                found[own] = np.where(places < 0, -1, first + places)
        return found


@dataclass(eq=False)
class Label:
    """Tells an estimator which features a matrix has. A pickle of the matrix goes without."""

    features: Features

    def __reduce__(self) -> Any:
        return type(None), ()


def _name(field: Any) -> tuple[Any, ...]:
    if isinstance(field, Number | Words):
        return type(field), field.column
    return type(field), *((type(x), x.name, x.cuts is None) for x in field.factors)


def _places(old: Any, new: Any, places: Array) -> Array:
    if isinstance(old, Number):
        return np.where(places < new.width, places, -1)
    if isinstance(old, Words):
        return np.array([new.places.get(old.words[place], -1) for place in places.tolist()])
    if not isinstance(old, OneHot):
        return _moved(old, new, places, old.sizes, new.sizes)
    is_rare, found = places == len(old.keys), np.full(len(places), -1)
    keys = _moved(old, new, old.keys[places[~is_rare]], old.shape, new.shape)
    at = new.keys.searchsorted(keys)
    found[~is_rare] = np.where(np.append(new.keys, -2)[at] == keys, at, -1)
    return np.where(is_rare & new.has_rare, len(new.keys), found)


def _moved(old: Any, new: Any, keys: Array, before: Any, after: Any) -> Array:
    """Places in an array with an axis for each factor."""
    axes = zip(old.factors, new.factors, np.unravel_index(keys, before), strict=True)
    along = np.array([_along(*axis) for axis in axes], np.intp)
    is_there = np.all((along >= 0) & (after > along.T).T, axis=0)
    return np.where(is_there, np.ravel_multi_index(tuple(along), after, "clip"), -1)


def _along(old: Steps | Factor, new: Any, places: Array) -> Any:
    """Quantiles move from day to day, so a step follows the nearest cut, and a bin its rank."""
    if isinstance(old, Steps):
        nearest = ((new.cuts[1:] + new.cuts[:-1]) / 2).searchsorted(old.cuts)
        is_alike = (nearest < new.below) == (np.arange(len(old.cuts)) < old.below)
        return np.append(np.where(is_alike, nearest, -1), len(new.cuts))[places]
    levels = [(old.levels or [])[place] for place in places.tolist()]
    if old.cuts is not None:
        renamed = dict(zip(old.possible_levels, new.possible_levels, strict=False))
        levels = [renamed.get(level, level) for level in levels]
    return [new.term(level) for level in levels]
