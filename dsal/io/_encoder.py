"""What a fitted TableEncoder has learnt, as plain data, and back."""

import math
from dataclasses import fields
from types import NoneType
from typing import Any

import numpy as np

from dsal._limits import MOST_HASH_BITS
from dsal._types import Array
from dsal.tables.columns import DATE, LEVELS, NUMBER
from dsal.tables.encoder import TableEncoder
from dsal.tables.factors import CALENDAR, Factor
from dsal.tables.fields import MOST_KEYS, Field, Number, OneHot, factors_of
from dsal.tables.text import FEW_LEVELS
from dsal.tables.zones import UTC, as_zone


def encoder_state(encoder: TableEncoder) -> dict[str, Any]:
    """Keys are one array, since each array is a member of the archive."""
    one_hots = [field for field in encoder._fields if isinstance(field, OneHot)]
    factors = factors_of(encoder._fields)
    places = {factor: place for place, factor in enumerate(factors)}

    def described(field: Field) -> dict[str, Any]:
        if isinstance(field, Number):
            return _plain(field)
        members = [places[factor] for factor in field.factors]
        return {"factors": members, "n_keys": len(field.keys), "has_rare": field.has_rare}

    return {
        "columns": list(encoder._kinds.items()),
        "has_names": hasattr(encoder, "feature_names_in_"),
        "hash_bits": encoder._hash_bits,
        "factors": list(map(_plain, factors)),
        "fields": list(map(described, encoder._fields)),
        "keys": np.concatenate([np.empty(0, np.int64), *(field.keys for field in one_hots)]),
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
    kinds, bits, keys = dict(state["columns"]), state["hash_bits"], state["keys"]
    is_known = all(type(x) is str and k in (LEVELS, NUMBER, DATE) for x, k in kinds.items())
    _require(is_known and len(kinds) == len(state["columns"]), "columns")
    _require(type(bits) is int and 0 <= bits <= MOST_HASH_BITS, "hash_bits")
    _require(_is_vector(keys, np.int64), "keys")
    factors = [_factor(stored, kinds, bool(bits)) for stored in state["factors"]]
    found: list[Field] = []
    for stored in state["fields"]:
        if "factors" in stored:
            found.append(_one_hot(stored, factors, keys))
            keys = keys[stored["n_keys"] :]
        else:
            found.append(_number(stored, kinds))
    _require(found and not len(keys), "fields")
    encoder._keep(found, kinds, bits, bool(state["has_names"]))


def _factor(stored: dict[str, Any], kinds: dict[str, str], is_hashed: bool) -> Factor:
    factor = _built(Factor, stored)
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
    places, count = stored["factors"], stored["n_keys"]
    _require(places and all(type(k) is int and 0 <= k < len(factors) for k in places), "fields")
    _require(type(count) is int and 0 <= count <= len(keys), "keys")
    members = [factors[place] for place in places]
    space = math.prod(len(factor.levels or ()) for factor in members)
    field = OneHot(members, np.array(keys[:count], np.int64), bool(stored["has_rare"]))
    _require(math.prod(field.shape) <= MOST_KEYS and _rises(-1, field.keys, space), "keys")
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


def _plain(item: Factor | Number) -> dict[str, Any]:
    return {field.name: getattr(item, field.name) for field in fields(item)}


def _require(holds: Any, part: str) -> None:
    if not holds:
        raise ValueError(f"its encoder's {part} are not valid")
