"""What a fitted TableEncoder has learnt, as plain data, and back."""

import math
from dataclasses import fields
from typing import Any

import numpy as np

from dsal._limits import MOST_HASH_BITS
from dsal.tables.columns import DATE, LEVELS, NUMBER
from dsal.tables.encoder import TableEncoder
from dsal.tables.factors import CALENDAR, Factor
from dsal.tables.fields import MOST_KEYS, Field, Number, OneHot


def encoder_state(encoder: TableEncoder) -> dict[str, Any]:
    """Keys are one array, since each array is a member of the archive."""
    one_hots = [field for field in encoder._fields if isinstance(field, OneHot)]
    factors = dict.fromkeys(factor for field in one_hots for factor in field.factors)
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


def restore_encoder(encoder: TableEncoder, state: dict[str, Any]) -> None:
    """Checks all that the kernel would otherwise have to trust."""
    kinds, bits, keys = dict(state["columns"]), state["hash_bits"], state["keys"]
    _require(
        all(type(x) is str and k in (LEVELS, NUMBER, DATE) for x, k in kinds.items()), "columns"
    )
    _require(type(bits) is int and 0 <= bits <= MOST_HASH_BITS, "hash_bits")
    _require(keys.dtype.kind == "i" and keys.ndim == 1, "keys")
    factors = [Factor(**factor) for factor in state["factors"]]
    for factor in factors:
        _check_factor(factor, kinds, bool(bits))
    found: list[Field] = []
    for field in state["fields"]:
        if "factors" in field:
            own, keys = np.split(keys, [field["n_keys"]])
            members = [factors[place] for place in field["factors"]]
            found.append(one_hot := OneHot(members, own.astype(np.int64), bool(field["has_rare"])))
            ends = [-1], own, [space := math.prod(one_hot._shape)]
            _require(bool(members) and space <= MOST_KEYS, "crosses")
            _require(
                len(own) == field["n_keys"] and np.all(np.diff(np.concatenate(ends)) > 0), "keys"
            )
        else:
            found.append(number := Number(**field | {"has_missing": bool(field["has_missing"])}))
            is_finite = math.isfinite(number.mean) and number.scale >= 0
            _require(kinds[number.column] == number.kind != LEVELS and is_finite, "numbers")
    _require(bool(found) and not len(keys), "fields")
    encoder._fields, encoder._kinds, encoder._hash_bits = found, kinds, bits
    encoder.n_features_in_ = len(kinds)
    if state["has_names"]:
        encoder.feature_names_in_ = np.array(list(kinds), object)


def _check_factor(factor: Factor, kinds: dict[str, str], is_hashed: bool) -> None:
    is_binned, cuts = factor.view in (NUMBER, DATE), factor.cuts
    _require(factor.column in kinds and factor.view in (LEVELS, NUMBER, DATE, *CALENDAR), "factors")
    _require(is_binned == (cuts is not None), "bins")
    if cuts is not None:
        _require(cuts.dtype.kind == "f" and cuts.ndim == 1 and np.all(cuts[1:] > cuts[:-1]), "bins")
    levels = factor.levels or []
    _require(is_hashed == (factor.levels is None) and len(set(levels)) == len(levels), "levels")
    _require(all(level is None or type(level) is str for level in levels), "levels")


def _plain(item: Factor | Number) -> dict[str, Any]:
    return {field.name: getattr(item, field.name) for field in fields(item)}


def _require(holds: Any, part: str) -> None:
    if not holds:
        raise ValueError(f"its encoder's {part} are not valid")
