"""The quick way for text that Arrow can read as it is: plain numbers, and times in UTC or no zone.

Such columns have many distinct cells, or there are many of them. So numbers are read in one call
for all columns of a batch, and no pattern is matched.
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

_COMMON_MARKERS = ["NA", "N/A", "NULL", "null", "None", "\\N", "?"]
_NUMBER_OR_MISSING = re.compile(f"{PLAIN_NUMBER}|{MARKER}|")


def plain_cells(columns: dict[str, Any], missing: Markers) -> dict[str, ValueCells]:
    """Of those columns that allow it."""
    firsts = {name: column[0].as_py() or "" for name, column in columns.items() if len(column)}
    numeric = [name for name, first in firsts.items() if _NUMBER_OR_MISSING.fullmatch(first)]
    found = _numbers({name: columns[name] for name in numeric}, missing)
    for name, first in firsts.items():
        if name not in found and re.fullmatch(ISO_DATE, first) and not missing.texts:
            with suppress(pa.ArrowInvalid):
                found[name] = _times(columns[name], first.endswith("Z"), missing)
    return found


def _numbers(columns: dict[str, Any], missing: Markers) -> dict[str, ValueCells]:
    """Arrow refuses all for one word, so the columns are then halved."""
    if not columns:
        return {}
    texts = pa.concat_arrays(list(columns.values()))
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
    """The numbers and their forms."""
    data, starts, ends = bytes_of(texts)
    lengths, is_declared = ends - starts, None
    try:
        values = flat(texts.cast(pa.float64()))
    except pa.ArrowInvalid:
        is_declared = pc.is_in(texts, pa.array(missing.texts, pa.string()))
        is_marker = pc.or_(pc.is_in(texts, pa.array(_COMMON_MARKERS)), is_declared)
        try:
            values = flat(pc.if_else(is_marker, None, texts).cast(pa.float64()))
        except pa.ArrowInvalid:
            return None
    forms = np.full(len(texts), Form.WHOLE, np.int8)
    forms[(data.take(starts, mode="clip") == ord("0")) & (lengths > 1)] = Form.PADDED
    if (data == ord(".")).any():
        has_point = np.zeros(len(texts), bool)
        has_point[ends.searchsorted(np.flatnonzero(data == ord(".")), "right")] = True
        forms[has_point] = Form.POINT
        sizes = np.abs(values)
        is_fourth = (data.take(ends - 4, mode="clip") == ord(".")) & (lengths > 4)
        forms[is_fourth & (sizes >= 1) & (sizes < 1000)] = Form.POINT_OR_THOUSANDS
    forms[np.isnan(values)] = Form.MARKER
    is_blank = lengths == 0
    if missing.texts:
        is_blank |= missing.among(values) | (is_declared is not None and flat(is_declared))
        values = np.where(is_blank, np.nan, values)
    forms[is_blank] = Form.BLANK
    return values, forms


def _times(texts: Any, is_utc: bool, missing: Markers) -> ValueCells:
    if is_utc and not pc.all(pc.ends_with(texts, "Z")).as_py():
        raise pa.ArrowInvalid("the offsets differ")
    times = flat(texts.cast(pa.timestamp("us", "UTC" if is_utc else None)))
    forms = np.where(np.isnat(times), Form.BLANK, Form.DATE).astype(np.int8)
    return ValueCells(times, forms, texts, missing, 0.0 if is_utc else np.nan)
