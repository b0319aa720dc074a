"""What a fitted TableEncoder has learnt, as plain data, and back."""

import math
from dataclasses import fields
from types import NoneType
from typing import Any

import numpy as np

from dsal._limits import MOST_HASH_BITS, MOST_NAMES
from dsal._types import Array
from dsal.tables.columns import DATE, LEVELS, NUMBER
from dsal.tables.encoder import TableEncoder
from dsal.tables.factors import CALENDAR, Factor
from dsal.tables.fields import MOST_KEYS, Field, Number, OneHot, factors_of
from dsal.tables.grids import MOST_CUTS, Grid, Levels, Steps
from dsal.tables.text import FEW_LEVELS
from dsal.tables.words import Words
from dsal.tables.zones import UTC, as_zone


def encoder_state(encoder: TableEncoder) -> dict[str, Any]:
    """Keys are one array, since each array is a member of the archive."""
    others = [field for field in encoder._fields if not isinstance(field, Words)]
    if encoder._has_steps:
        return _common_state(encoder) | _grids_state(others)
    one_hots = [field for field in encoder._fields if isinstance(field, OneHot)]
    factors = factors_of(encoder._fields)
    places = {factor: place for place, factor in enumerate(factors)}

    def described(field: Any) -> dict[str, Any]:
        if isinstance(field, Number):
            return _plain(field)
        members = [places[factor] for factor in field.factors]
        return {"factors": members, "n_keys": len(field.keys), "has_rare": field.has_rare}

    return _common_state(encoder) | {
        "factors": list(map(_plain, factors)),
        "fields": list(map(described, others)),
        "keys": np.concatenate([np.empty(0, np.int64), *(field.keys for field in one_hots)]),
    }


def _common_state(encoder: TableEncoder) -> dict[str, Any]:
    return {
        "columns": list(encoder._kinds.items()),
        "has_names": hasattr(encoder, "feature_names_in_"),
        "hash_bits": encoder._hash_bits,
        "words": [_plain(field) for field in encoder._fields if isinstance(field, Words)],
    }


def _grids_state(grids: list[Any]) -> dict[str, Any]:
    factors = dict.fromkeys(factor for grid in grids for factor in grid.factors)
    places = {factor: place for place, factor in enumerate(factors)}
    return {
        "factors": [_plain(factor) | {"shares": factor.shares.tolist()} for factor in factors],
        "grids": [{"factors": [places[x] for x in g.factors], "sizes": g.sizes} for g in grids],
    }


def from_format_2(state: dict[str, Any], min_count: int) -> dict[str, Any]:
    """Its calendars were UTC's. It does not say how many rows had a scarce level, so that is put
    high wherever there may have been many."""

    def migrated(factor: dict[str, Any]) -> dict[str, Any]:
        has_scarce = min_count > 1 or len(factor["levels"] or ()) > FEW_LEVELS
        return factor | {"zone": UTC, "unseen_share": 0.4 * has_scarce, "hashes": None}

    return state | {"factors": list(map(migrated, state["factors"]))}


def restore_encoder(encoder: TableEncoder, state: dict[str, Any]) -> None:
    """Checks all that the kernel would otherwise have to trust."""
    kinds, bits = dict(state["columns"]), state["hash_bits"]
    is_known = all(type(x) is str and k in (LEVELS, NUMBER, DATE) for x, k in kinds.items())
    _require(is_known and len(kinds) == len(state["columns"]), "columns")
    most_bits = 0 if "grids" in state else MOST_HASH_BITS
    _require(type(bits) is int and 0 <= bits <= most_bits, "hash_bits")
    found: list[Field] = [_words(stored, kinds) for stored in state.get("words", [])]
    _require(not (found and bits), "words")
    found += _grids(state, kinds) if "grids" in state else _fields(state, kinds)
    _require(found, "fields")
    encoder._keep(found, kinds, bits, bool(state["has_names"]))


def _fields(state: dict[str, Any], kinds: dict[str, str]) -> list[Field]:
    _require(_is_vector(keys := state["keys"], np.int64), "keys")
    factors = [_factor(x, kinds, bool(state["hash_bits"])) for x in state["factors"]]
    found: list[Field] = []
    for stored in state["fields"]:
        if "factors" in stored:
            found.append(_one_hot(stored, factors, keys))
            keys = keys[stored["n_keys"] :]
        else:
            found.append(_number(stored, kinds))
    _require(not len(keys), "fields")
    return found


def _grids(state: dict[str, Any], kinds: dict[str, str]) -> list[Field]:
    factors = [_grid_factor(stored, kinds) for stored in state["factors"]]
    found: list[Any] = []
    for stored in state["grids"]:
        members, sizes = _members(stored["factors"], factors), stored["sizes"]
        _require(type(sizes) is list and len(sizes) == len(members), "grids")
        for factor, size in zip(members, sizes, strict=True):
            least = factor.size if isinstance(factor, Steps) else 1
            _require(type(size) is int and 0 < least <= size <= factor.size, "grids")
        found.append(Grid(members, sizes))
    alone = {grid.factors[0].name for grid in found if len(grid.factors) == 1}
    _require(all(factor.name in alone for factor in factors), "grids")
    _require(sum(grid.cells for grid in found) <= MOST_NAMES, "grids")
    return found


def _grid_factor(stored: dict[str, Any], kinds: dict[str, str]) -> Steps | Levels:
    _require(all(type(x) is float and 0 <= x <= 1 for x in stored["shares"]), "shares")
    stored = stored | {"shares": np.array(stored["shares"], np.float64)}
    if "levels" in stored:
        levels = _factor(stored, kinds, False, Levels)
        _require(len(levels.shares) == len(levels.levels) and levels.cuts is None, "shares")
        _require(type(levels.is_second) is bool, "factors")
        return levels
    steps = _built(Steps, stored)
    _require(steps.kind in (NUMBER, DATE) and steps.kind == kinds.get(steps.column), "steps")
    _require(
        _is_vector(steps.cuts, np.float64) and _rises(-math.inf, steps.cuts, math.inf), "steps"
    )
    _require(len(steps.shares) == len(steps.cuts) + 2 <= MOST_CUTS + 2, "shares")
    _require(type(steps.latest) in (float, NoneType) and type(steps.has_trend) is bool, "steps")
    return steps


def _members(places: Any, factors: list[Any]) -> list[Any]:
    _require(places and all(type(k) is int and 0 <= k < len(factors) for k in places), "fields")
    return [factors[place] for place in places]


def _factor(
    stored: dict[str, Any], kinds: dict[str, str], is_hashed: bool, form: type = Factor
) -> Any:
    factor = _built(form, stored)
    kind, cuts, levels = kinds.get(factor.column), factor.cuts, factor.levels
    _require(kind and factor.view in (LEVELS, kind, *(CALENDAR if kind == DATE else ())), "factors")
    if factor.view in (NUMBER, DATE):
        _require(_is_vector(cuts, np.float64) and _rises(-math.inf, cuts, math.inf), "bins")
    else:
        _require(cuts is None, "bins")
    _require(factor.zone is None or (type(factor.zone) is str and as_zone(factor.zone)), "zones")
    _require(type(factor.unseen_share) is float and 0 <= factor.unseen_share <= 1, "factors")
    pairs = factor.hashes or ()
    _require(
        all(len(x) == 2 and all(type(k) is int and 0 <= k < 2**63 for k in x) for x in pairs),
        "hashes",
    )
    possible = None if factor.view == LEVELS else {None, *factor.possible_levels}
    if is_hashed:
        _require(levels is None, "levels")
    else:
        _require(type(levels) is list and all(type(x) in (str, NoneType) for x in levels), "levels")
        _require(len(set(levels)) == len(levels), "levels")
        _require(possible is None or possible.issuperset(levels), "levels")
    return factor


def _one_hot(stored: dict[str, Any], factors: list[Factor], keys: Array) -> OneHot:
    """It takes the first of the keys."""
    members, count = _members(stored["factors"], factors), stored["n_keys"]
    _require(type(count) is int and 0 <= count <= len(keys), "keys")
    space = math.prod(len(factor.levels or ()) for factor in members)
    field = OneHot(members, np.array(keys[:count], np.int64), bool(stored["has_rare"]))
    _require(math.prod(field.shape) <= MOST_KEYS and _rises(-1, field.keys, space), "keys")
    return field


def _words(stored: dict[str, Any], kinds: dict[str, str]) -> Words:
    field = _built(Words, stored)
    _require(kinds.get(field.column) == LEVELS and type(field.words) is list, "words")
    _require(all(type(x) is str for x in field.words) and len(field.places) == field.width, "words")
    _require(_is_vector(field.shares, np.float64) and len(field.shares) == field.width, "words")
    _require(type(field.norm) is float and 0 < field.norm < math.inf, "words")
    return field


def _number(stored: dict[str, Any], kinds: dict[str, str]) -> Number:
    field = _built(Number, stored)
    is_finite = all(type(x) is float and math.isfinite(x) for x in (field.mean, field.deviation))
    _require(is_finite and field.deviation >= 0 and type(field.has_missing) is bool, "numbers")
    _require(field.kind in (NUMBER, DATE) and field.kind == kinds.get(field.column), "numbers")
    return field


def _is_vector(values: Any, kind: type) -> bool:
    return isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.type is kind


def _rises(first: float, values: Array, last: float) -> bool:
    values = np.concatenate([[first], values, [last]])
    return bool(np.all(values[:-1] < values[1:]))


def _built(kind: type, stored: dict[str, Any]) -> Any:
    return kind(*(stored[field.name] for field in fields(kind)))


def _plain(item: Factor | Number | Steps | Words) -> dict[str, Any]:
    return {field.name: getattr(item, field.name) for field in fields(item)}


def _require(holds: Any, part: str) -> None:
    if not holds:
        raise ValueError(f"its encoder's {part} are not valid")
