"""A model's terms as they are shown: named, merged where equal, and the strongest first."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import numpy as np

from dsal._types import Array
from dsal.table_models.bands import Bands
from dsal.table_models.terms import Factor, Terms
from dsal.tables.columns import LEVELS, as_float
from dsal.tables.factors import shown_cuts
from dsal.tables.grids import Levels, Steps
from dsal.tables.levels import MISSING, Level, in_order, shown
from dsal.tables.words import Words

INTERCEPT, OTHER = "intercept", "<other>"
MOST_LISTED = 12  # levels with one effect; the largest such set beyond that is OTHER


@dataclass(eq=False)
class Scale:
    """One axis of an effect. A number's has the cuts between its bands, before the missing one."""

    name: str
    labels: list[str]
    cuts: Array | None = None
    kind: str = LEVELS  # of the cuts, or a part of the calendar


@dataclass(eq=False)
class Effect:
    field: str
    scales: list[Scale]
    values: Array  # with an axis for each scale, and one for the targets
    rows: Array

    @property
    def levels(self) -> list[str]:
        return list(map(" & ".join, product(*(scale.labels for scale in self.scales))))


def name_of(term: Any) -> str:
    """A number's steps and its levels are one field."""
    if isinstance(term, Steps | Words) or getattr(term, "is_second", False):
        return _shown_name(term.column)
    return " & ".join(_shown_name(x.name) for x in getattr(term, "factors", [term]))


def effects_of(terms: Terms) -> list[Effect]:
    found = [*_of_factors(terms)]
    for grid, cross in terms.crosses.items():
        scales, orders = zip(*map(_scale_of, cross.bands), strict=True)
        cells = np.ix_(*orders)
        found.append(Effect(name_of(grid), [*scales], cross.effects[cells], cross.rows[cells]))
    for field, coefs in terms.words.items():
        used = np.flatnonzero(coefs.any(axis=1))
        used = used[np.argsort(-field.shares[used] * np.sum(coefs[used] ** 2, axis=1))]
        scale = Scale(name_of(field), [field.words[place] for place in used.tolist()])
        found.append(Effect(scale.name, [scale], coefs[used], field.shares[used] * terms.rows))
    return sorted(found, key=lambda x: -np.sum(x.rows[..., None] * x.values**2))


def as_columns(terms: Terms, classes: Array | None, has_factors: bool) -> dict[str, Any]:
    """The intercept comes last. Several classes follow one another in each level."""
    last = Effect(INTERCEPT, [Scale("", [""])], terms.intercepts[None], np.array([terms.rows]))
    effects, count = [*effects_of(terms), last], len(terms.intercepts)
    columns: dict[str, Any] = {
        "field": [x.field for x in effects for _ in range(x.values.size)],
        "level": [level for x in effects for level in x.levels for _ in range(count)],
    }
    if classes is not None and count > 1:
        columns["class"] = np.resize(classes, len(columns["field"]))
    columns["effect"] = np.concatenate([x.values.ravel() for x in effects])
    if has_factors:
        columns["factor"] = np.exp(columns["effect"])
    rows = np.concatenate([x.rows.ravel() for x in effects])
    return columns | {"rows": np.rint(rows).astype(np.int64).repeat(count)}


def _of_factors(terms: Terms) -> Iterator[Effect]:
    by_name: dict[str, dict[Factor, Array]] = {}
    for factor, curve in terms.curves.items():
        by_name.setdefault(name_of(factor), {})[factor] = curve
    for name, curves in by_name.items():
        steps = next((x for x in curves if isinstance(x, Steps)), None)
        levels = next((x for x in curves if isinstance(x, Levels)), None)
        if levels is None:
            assert steps is not None
            starts = np.r_[-np.inf, steps.cuts, np.nan][: steps.size + 1]
            values, shares = curves[steps][: len(starts)], steps.shares[: len(starts)]
            yield _in_bands(name, steps.kind, starts, values, shares * terms.rows, False)
        elif levels.is_second:
            kind = terms.kinds[levels.column]
            numbers = np.array([as_float(level, kind) for level in levels.levels or ()])
            values, order = curves[levels], np.argsort(numbers)
            if steps is not None:
                bins = np.where(np.isnan(numbers), -1, steps.cuts.searchsorted(numbers, "right"))
                values = values + curves[steps][bins]
            rows = levels.shares[order] * terms.rows
            yield _in_bands(name, kind, numbers[order], values[order], rows, True)
        else:
            yield _by_level(name, levels, curves[levels], levels.shares * terms.rows)


def _in_bands(
    name: str, kind: str, starts: Array, values: Array, rows: Array, are_values: bool
) -> Effect:
    """`starts` are those of bins, or else single values; a last NaN is the missing one."""
    is_new = np.append(True, np.diff(values, axis=0).any(axis=1)) | np.isnan(starts)
    firsts, has_missing = np.flatnonzero(is_new), math.isnan(starts[-1])
    scale = _number_scale(name, kind, starts[firsts[1 : len(firsts) - has_missing]], has_missing)
    for band in np.flatnonzero(np.diff(firsts, append=len(starts)) == 1) if are_values else ():
        if band < len(firsts) - has_missing:  # an outer one too: its level ends with it
            scale.labels[band] = shown_cuts(starts[firsts[band, None]], kind)[0] or ""
    return Effect(name, [scale], values[firsts], np.add.reduceat(rows, firsts))


def _by_level(name: str, factor: Levels, values: Array, rows: Array) -> Effect:
    _, examples, bands = np.unique(values, axis=0, return_index=True, return_inverse=True)
    scale, order = _level_scale(name, factor, bands.ravel())
    return Effect(name, [scale], values[examples[order]], np.bincount(bands.ravel(), rows)[order])


def _scale_of(bands: Bands) -> tuple[Scale, Array]:
    """With the order in which it lists them."""
    factor, name = bands.factor, _shown_name(bands.factor.name)
    if isinstance(factor, Levels):
        return _level_scale(name, factor, bands.of_values(factor))
    return _number_scale(name, factor.kind, bands.cuts, factor.has_missing), np.arange(bands.count)


def _number_scale(name: str, kind: str, cuts: Array, has_missing: bool) -> Scale:
    ends = pairwise(["-inf", *shown_cuts(cuts, kind), "inf"])
    labels = [f"[{low}, {high})" for low, high in ends]
    return Scale(name, labels + [MISSING] * has_missing, cuts, kind)


def _level_scale(name: str, factor: Levels, bands: Array) -> tuple[Scale, Array]:
    """`bands` has the band of each level."""
    sizes, levels = np.bincount(bands), factor.levels or []
    other = int(sizes.argmax()) if sizes.max() > MOST_LISTED else -1
    band_of = {levels[k]: int(bands[k]) for k in np.flatnonzero(bands != other).tolist()}
    ordered = in_order(band_of) if factor.view == LEVELS else factor.possible_levels
    members: dict[int, list[Level]] = {}
    for level in (x for x in [*ordered, None] if x in band_of):
        members.setdefault(band_of[level], []).append(level)
    labels = [*map(_listed, members.values()), *[OTHER] * (other >= 0)]
    return Scale(name, labels, None, factor.view), np.array([*members, other][: len(labels)])


def _listed(levels: Sequence[Level]) -> str:
    return ", ".join(_quoted(x, x == OTHER or ", " in (x or "")) for x in levels)


def _shown_name(name: str) -> str:
    return _quoted(name, name == INTERCEPT)


def _quoted(text: Level, is_ambiguous: bool) -> str:
    is_bare = shown(text) == text
    return json.dumps(text, ensure_ascii=False) if is_ambiguous and is_bare else shown(text)
