"""One row, given as a mapping. Arrays would cost a hundred times what its few values do."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from dsal._types import Array
from dsal.tables.columns import DATE, FIRST_SECOND, LAST_SECOND, LEVELS, Markers, as_float
from dsal.tables.factors import CALENDAR, Factor, calendar_codes
from dsal.tables.fields import Field, Number, OneHot
from dsal.tables.grids import Grid, Levels, Steps
from dsal.tables.levels import Level, spelled
from dsal.tables.libraries import Table
from dsal.tables.words import Words


class Row:
    """What is unusual or wrong is left to a table of one row, so that both say the same."""

    def __init__(self, values: Mapping[Any, Any], markers: Markers) -> None:
        self._values, self._markers = values, markers
        self._numbers: dict[str, float] = {}

    def number(self, column: str, kind: str) -> float:
        if (number := self._numbers.get(column)) is None:
            try:
                number = as_float(self._value(column), kind)
            except (KeyError, TypeError, ValueError, OverflowError):
                number = math.inf
            is_far = kind == DATE and (number < FIRST_SECOND or number > LAST_SECOND)
            if math.isinf(number) or is_far:
                number = self._table[column].floats(kind)[0]
            self._numbers[column] = number
        return number

    def level(self, column: str) -> Level:
        try:
            return spelled(self._value(column))
        except (KeyError, TypeError):
            codes, levels = self._table[column].coded()
            return [*levels, None][codes[0]]

    def term(self, factor: Factor) -> int:
        if factor.view == LEVELS:
            return factor.term(self.level(factor.column))
        number = self.number(factor.column, DATE if factor.view in CALENDAR else factor.view)
        if math.isnan(number):
            return factor.term(None)
        if factor.cuts is not None:
            return factor.term(factor.possible_levels[bisect_right(factor.cuts, number)])
        value = self._values.get(factor.column, "")
        if getattr(value, "tzinfo", None) or (isinstance(value, str) and len(value) != 10):
            number = self._table[factor.column].local_seconds(factor.zone)[0]
        return factor.term(factor.possible_levels[calendar_codes(number, factor.view)])

    def _value(self, column: str) -> Any:
        value = self._values[column]
        return None if self._markers.texts and value in self._markers else value

    @property
    def _table(self) -> Table:
        return Table(self._values, self._markers)


def encoded(row: Row, fields: Sequence[Field]) -> Any:
    """Under an encoder with neither steps nor hashing."""
    entries: dict[int, float] = {}
    terms: dict[Factor, int] = {}
    first = 0
    for field in fields:
        if isinstance(field, OneHot):
            key = 0
            for factor in field.factors:
                if (term := terms.get(factor)) is None:
                    term = terms[factor] = row.term(factor)
                key = -1 if key < 0 or term < 0 else key * len(factor.levels or ()) + term
            place = int(field.keys.searchsorted(key))
            if place < len(field.keys) and field.keys[place] == key:
                entries[first + place] = 1.0
            elif field.has_rare:
                entries[first + len(field.keys)] = 1.0
        elif isinstance(field, Words):
            own = field.entries_of(row.level(field.column))
            entries.update((first + place, own[place]) for place in sorted(own))
        elif isinstance(field, Number):
            if not math.isnan(number := row.number(field.column, field.kind)):
                entries[first] = (number / 2 - field.mean / 2) / (field.deviation or math.inf)
            elif field.has_missing:
                entries[first + 1] = 1.0
        first += field.width
    index_type = np.int32 if first < 2**31 else np.int64
    indices, indptr = (np.array(x, index_type) for x in (list(entries), [0, len(entries)]))
    return sparse.csr_matrix((np.array(list(entries.values())), indices, indptr), (1, first))


class RowModel:
    """A model with steps, laid out for one row. A feature in use is a product of conditions, each
    of which is a range of one factor's codes."""

    def __init__(self, fields: dict[Any, int], coefs: Array) -> None:
        used = np.flatnonzero(coefs.any(axis=1))
        self._words = [(x, coefs[at:]) for x, at in fields.items() if isinstance(x, Words)]
        grids = {x: at for x, at in fields.items() if isinstance(x, Grid)}
        self._factors = list(dict.fromkeys(factor for x in grids for factor in x.factors))
        starts = np.cumsum([1, *(factor.size for factor in self._factors)])
        firsts = dict(zip(self._factors, starts, strict=False))
        order = max([1, *(len(grid.factors) for grid in grids)])
        features, members = [used[:0]], [np.zeros((order, 0), np.intp)]  # 0 always holds
        for grid, first in grids.items():
            features.append(used[slice(*used.searchsorted([first, first + grid.width]))])
            members.append(np.zeros((order, len(features[-1])), np.intp))
            for axis, places in enumerate(np.unravel_index(features[-1] - first, grid.sizes)):
                members[-1][axis] = firsts[grid.factors[axis]] + places
        self._coefs, listed = coefs[np.concatenate(features)], np.hstack(members)
        conditions, places = np.unique(np.append(0, listed), return_inverse=True)
        self._members = places[1:].reshape(listed.shape)
        self._owners = starts.searchsorted(conditions, "right")
        ranges = np.hstack([np.c_[[0, 0, 1.0]], *map(_ranges, self._factors)])
        self._lows, self._highs, self._means = ranges[:, conditions]

    def margins(self, row: Row) -> Array:
        codes = np.array([0, *(_code(row, factor) for factor in self._factors)])[self._owners]
        holds = np.where(codes < 0, self._means, (self._lows <= codes) & (codes <= self._highs))
        margins = holds.take(self._members).prod(axis=0) @ self._coefs
        for field, coefs in self._words:
            entries = field.entries_of(row.level(field.column))
            margins += np.array(list(entries.values())) @ coefs[list(entries)]
        return margins


def _code(row: Row, factor: Steps | Levels) -> int:
    """A level's place, or a bin's with the missing one last. -1 if the fit never saw the value."""
    if isinstance(factor, Levels):
        return row.term(factor)
    if math.isnan(number := row.number(factor.column, factor.kind)):
        return len(factor.cuts) + 1 if factor.has_missing else -1
    is_unknown = not factor.has_trend and factor.latest is not None and number > factor.latest
    return -1 if is_unknown else int(factor.cuts.searchsorted(number, "right"))


def _ranges(factor: Steps | Levels) -> Array:
    """For each feature: the first and the last code that it holds, and its mean."""
    lows = highs = places = np.arange(factor.size)
    if isinstance(factor, Steps):
        lows = np.where(places < factor.below, 0, places + 1)
        highs = np.where(places < factor.below, places, np.maximum(lows, len(factor.cuts)))
    return np.array([lows, highs, factor.means])
