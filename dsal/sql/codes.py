"""A factor's code: the place of a row's level among those of the fit."""

from collections.abc import Collection

import numpy as np

from dsal.sql.columns import Columns
from dsal.sql.query import MOST_INLINE
from dsal.sql.spellings import NO_LEVELS, SPACES, doubles, is_fraction, spellings
from dsal.sql.syntax import bands, case, number, text
from dsal.tables.columns import DATE, LEVELS, Coded
from dsal.tables.factors import Factor
from dsal.tables.levels import Level, in_seconds

UNSEEN = -1


def code_of(factor: Factor, kind: str, wanted: Collection[int], columns: Columns) -> str:
    """Unless UNSEEN is among the wanted codes, it stands for all the others too."""
    query, missing = columns.query, _places(factor, [])[0]
    if factor.cuts is not None:
        value = columns.floats(factor.column, factor.view)
        places = _places(factor, factor.possible_levels)[1:]
        found = bands(value, factor.cuts.tolist(), list(map(str, places)))
    else:
        value, codes = _codes(factor, kind, columns)
        rows = [(key, str(x)) for key, x in codes.items() if x in wanted or UNSEEN in wanted]
        rows = [row for row in rows if row[1] != str(UNSEEN)]
        if len(rows) > MOST_INLINE:
            found = f"COALESCE({query.lookup([value], rows)[0]}, {UNSEEN})"
        else:
            found = case(rows, str(UNSEEN), value)
    return query.value(case([(f"{value} IS NULL", str(missing))], found))


def _codes(factor: Factor, kind: str, columns: Columns) -> tuple[str, dict[str, int]]:
    """What is looked up, and the code of each literal that it may equal."""
    if factor.view != LEVELS:
        part = columns.query.value(columns.moment(factor.column).part(factor))
        places = _places(factor, factor.possible_levels)[1:]
        return part, {str(key): place for key, place in enumerate(places)}
    levels = {x: place for place, x in enumerate(factor.levels or ()) if x is not None}
    if kind != LEVELS and (by_value := _by_value(levels, kind)):
        return columns.floats(factor.column, kind), by_value
    _check_digits(factor.column, levels)
    # What the fit would take for a level, from the least sure to the surest.
    others = [*NO_LEVELS, *(level.strip(SPACES) for level in levels)]
    missing, *places = _places(factor, [*others])
    codes = dict(zip(others, places, strict=True))
    codes |= {x: place for level, place in reversed(levels.items()) for x in spellings(level)}
    codes |= {x: missing for marker in columns.markers.texts for x in spellings(marker)} | levels
    try:
        literals = {text(x): place for x, place in codes.items()}
    except ValueError as error:
        raise ValueError(
            f"Column {factor.column!r} has a level that is no plain text. {error}"
        ) from None
    return columns.text(factor.column, [x for x in levels if x != x.strip(SPACES)]), literals


def _places(factor: Factor, levels: list[Level]) -> list[int]:
    """That of a missing value, and then those of these levels."""
    return factor.terms(Coded(np.array([-1]), levels)).tolist()


def _by_value(levels: dict[str, int], kind: str) -> dict[str, int]:
    """Empty if doubles cannot tell them from their neighbours, as with long ids."""
    if kind == DATE:
        seconds = in_seconds(np.array(list(levels), "datetime64[us]")).tolist()
        return dict(zip(map(number, seconds), levels.values(), strict=True))
    try:
        held = {place: doubles(level) for level, place in levels.items()}
    except ValueError:  # numbers that came with text, such as NA
        return {}
    if any(not own or abs(own[0]) >= 2**53 for own in held.values()):
        return {}
    return {number(own[k]): place for k in (-1, 0) for place, own in held.items()}


def _check_digits(column: str, levels: Collection[str]) -> None:
    seen: dict[str, str] = {}
    for level in filter(is_fraction, levels):
        if (twin := seen.setdefault(f"{float(level):.15g}", level)) != level:
            raise ValueError(
                f"Column {column!r} has the levels {twin} and {level}, which SQLite writes alike. "
                "Round them before the fit."
            )
