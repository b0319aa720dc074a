"""The quick way for text that Arrow can read as it is: plain numbers, and times in UTC or no zone.

Such columns have many distinct cells, or there are many of them. So short columns are read
together, and no pattern is matched.
"""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from dsal._types import Array
from dsal.io._tables.arrow import pa, pc
from dsal.io._tables.cells import ValueCells
from dsal.io._tables.forms import Form, bytes_of, flat
from dsal.tables.columns import Markers
from dsal.tables.text import ISO_DATE, MARKER, PLAIN_NUMBER

SLAB_CELLS = 1 << 14  # read in one call: more save calls, and mix more integers with decimals

_COMMON_MARKERS = ["NA", "N/A", "NULL", "null", "None", "\\N", "?"]
_NUMBER_OR_MISSING = re.compile(f"{PLAIN_NUMBER}|{MARKER}|")


def plain_cells(columns: dict[str, Any], missing: Markers) -> dict[str, ValueCells]:
    """Of those columns that allow it."""
    firsts = {name: column[0].as_py() or "" for name, column in columns.items() if len(column)}
    numeric = [name for name, first in firsts.items() if _NUMBER_OR_MISSING.fullmatch(first)]
    size = SLAB_CELLS // (len(next(iter(columns.values()), ())) + 1) + 1
    found: dict[str, ValueCells] = {}
    for start in range(0, len(numeric), size):
        found |= _numbers({name: columns[name] for name in numeric[start : start + size]}, missing)
    for name, first in firsts.items():
        if name not in found and re.fullmatch(ISO_DATE, first) and not missing.texts:
            with suppress(pa.ArrowInvalid):
                found[name] = _times(columns[name], first.endswith("Z"), missing)
    return found


def _numbers(columns: dict[str, Any], missing: Markers) -> dict[str, ValueCells]:
    """Arrow refuses all for one word, so the columns are then halved."""
    if not columns:
        return {}
    arrays = list(columns.values())
    texts = pa.concat_arrays(arrays) if arrays[1:] else arrays[0]
    if (found := _parsed(texts, missing)) is None:
        items, half = list(columns.items()), len(columns) // 2
        halves = (_numbers(dict(x), missing) for x in (items[:half], items[half:]) if half)
        return {name: cells for half in halves for name, cells in half.items()}
    values, forms = (x.reshape(len(columns), -1) for x in found)
    is_plain = ~np.any(forms == Form.PADDED, axis=1)
    return {
        name: ValueCells(values[k], forms[k], column, missing)
        for k, (name, column) in enumerate(columns.items())
        if is_plain[k]
    }


def _parsed(texts: Any, missing: Markers) -> tuple[Array, Array] | None:
    """The numbers, as integers if they all are, and their forms."""
    data, starts, ends = bytes_of(texts)
    points = int(np.count_nonzero(data == ord(".")))
    values = None if points or texts.null_count else _cast(texts, pa.int64())
    values = _cast(texts, pa.float64()) if values is None else values
    is_declared: Array | bool = False
    if values is None:
        is_declared = flat(pc.is_in(texts, pa.array(missing.texts, pa.string())))
        is_marker = is_declared | flat(pc.is_in(texts, pa.array(_COMMON_MARKERS)))
        values = _cast(pc.if_else(is_marker, None, texts), pa.float64())
    if values is None or np.isinf(values).any():
        return None
    forms, lengths = np.full(len(texts), Form.WHOLE, np.int8), ends - starts
    zeros = np.flatnonzero((data.take(starts, mode="clip") == ord("0")) & (lengths > 1))
    forms[zeros[data[starts[zeros] + 1] != ord(".")]] = Form.PADDED
    if points:
        _mark_points(forms, values, texts, points)
    if values.dtype.kind == "f" and (is_nan := np.isnan(values)).any():
        forms[is_nan] = np.where(lengths[is_nan], Form.MARKER, Form.BLANK)
    if missing.texts and (is_blank := missing.among(values) | is_declared).any():
        values, forms[is_blank] = np.where(is_blank, np.nan, values), Form.BLANK
    return values, forms


def _mark_points(forms: Array, values: Array, texts: Any, points: int) -> None:
    """Mostly the cells with a point are just those with a fraction, which spares the search."""
    data, starts, ends = bytes_of(texts)
    has_point = np.floor(values) < values
    if np.count_nonzero(has_point) != points:
        has_point = flat(pc.match_substring(texts, ".").fill_null(False))
    is_plain = has_point & (forms != Form.PADDED)
    forms += is_plain * np.int8(Form.POINT - Form.WHOLE)
    fourth = np.flatnonzero((data.take(ends - 4, mode="clip") == ord(".")) & is_plain)
    sizes = np.abs(values[fourth])
    is_doubtful = (sizes >= 1) & (sizes < 1000) & (ends[fourth] - starts[fourth] > 4)
    forms[fourth[is_doubtful]] = Form.POINT_OR_THOUSANDS


def _cast(texts: Any, kind: Any) -> Array | None:
    """Arrow goes through all cells though one is refused, so a few are tried first."""
    try:
        texts[:100].cast(kind)
        return flat(texts.cast(kind))
    except pa.ArrowInvalid:
        return None


def _times(texts: Any, is_utc: bool, missing: Markers) -> ValueCells:
    if is_utc and not pc.all(pc.ends_with(texts, "Z")).as_py():
        raise pa.ArrowInvalid("the offsets differ")
    times = flat(texts.cast(pa.timestamp("us", "UTC" if is_utc else None)))
    forms = np.where(np.isnat(times), Form.BLANK, Form.DATE).astype(np.int8)
    return ValueCells(times, forms, texts, missing, 0.0 if is_utc else np.nan)
