"""A column of a sheet as an Arrow column of its kind: numbers, times, or codes with their levels.

The encoder takes such a column as it is.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from dsal._types import Array
from dsal.io._tables.arrow import pa, pc
from dsal.io._tables.cells import ValueCells
from dsal.io._tables.forms import MISSING, Form
from dsal.io._tables.kinds import Kind
from dsal.io._tables.sheet import Sheet
from dsal.tables.libraries import WITH_OFFSET

_DECIMALS = slice(Form.POINT, Form.COMMA_OR_THOUSANDS + 1)


def as_kind(sheet: Sheet, name: str, kind: Kind) -> Any:
    """Collective."""
    if kind == Kind.NUMBER:
        numbers = sheet.numbers(name)
        return _typed(sheet, name) or _as_numbers(sheet, name, numbers)
    if kind == Kind.DATE:
        times = _times(sheet, name)
        return _typed(sheet, name) or _as_times(*times)
    texts = [piece.columns[name].as_text() for piece in sheet.pieces]
    if kind == Kind.CODES:
        sheet.refuse_doubts(name)
        return _joined([cells.levels_by_value() for cells in texts])
    return _joined([cells.levels(kind == Kind.VERBATIM) for cells in texts])


def _typed(sheet: Sheet, name: str) -> Any:
    """As the files have it, if they agree on its type."""
    own = [piece.columns[name] for piece in sheet.pieces]
    found = [cells for cells in own if isinstance(cells, ValueCells) and cells.is_typed]
    if not found or len(found) < len(own) or len({cells.source.type for cells in found}) > 1:
        return None
    if not found[0].missing.texts:
        return pa.chunked_array([cells.source for cells in found])
    return pa.chunked_array([pc.if_else(x.have(MISSING), None, x.source) for x in found])


def _as_numbers(sheet: Sheet, name: str, numbers: Array) -> Any:
    """Whole ones are integers, and keep the digits that a float would lose."""
    counts = sheet.counts[name]
    is_missing = np.isnan(numbers) if counts[Form.BLANK] or counts[Form.MARKER] else None
    if not any(counts[_DECIMALS]):
        whole = numbers if is_missing is None else np.where(is_missing, 0, numbers)
        if whole.min(initial=0) > -(2**53) and whole.max(initial=0) < 2**53:
            if np.array_equal(integers := whole.astype(np.int64), whole):
                return pa.array(integers, mask=is_missing)
        else:
            digits = as_kind(sheet, name, Kind.CODES).dictionary_decode()
            for kind in pa.int64(), pa.uint64(), pa.decimal128(38):
                with suppress(pa.ArrowInvalid):
                    return digits.cast(kind)
    return pa.array(numbers, mask=is_missing)


def _times(sheet: Sheet, name: str) -> tuple[Array, Array]:
    found = {piece: piece.columns[name].times() for piece in sheet.pieces}
    sheet.refuse(
        name,
        lambda piece: np.isnat(found[piece][0]) & ~piece.columns[name].have(MISSING),
        "is not a date like 2024-01-31",
    )
    times, offsets = zip((np.empty(0, "M8[us]"), np.empty(0)), *found.values(), strict=True)
    return np.concatenate(times), np.concatenate(offsets)


def _as_times(times: Array, offsets: Array) -> Any:
    column, known = pa.array(times, from_pandas=True), offsets[~np.isnat(times)]
    if np.isnan(known).all():
        return column
    if known.min() == known.max():
        hours, minutes = divmod(int(abs(known[0])) // 60, 60)
        zone = f"{'-' if known[0] < 0 else '+'}{hours:02}:{minutes:02}" if known[0] else "UTC"
        return column.cast(pa.timestamp("us", zone))
    minutes = pa.array(np.nan_to_num(offsets // 60).astype(np.int16), mask=np.isnan(offsets))
    parts = [column.cast(pa.timestamp("us", "UTC")), minutes]
    return pa.StructArray.from_arrays(parts, WITH_OFFSET, mask=column.is_null())


def _joined(pieces: list[Any]) -> Any:
    """One dictionary, with each level that a row has once."""
    texts = pa.chunked_array([piece.dictionary for piece in pieces], pa.string())
    coded = texts.cast(pa.large_string()).combine_chunks().dictionary_encode()
    places, codes = coded.indices.to_numpy(), np.empty(sum(map(len, pieces)), np.int32)
    first = row = 0
    for piece in pieces:
        own = np.append(places[first : first + len(piece.dictionary)], np.int32(-1))
        own.take(
            piece.indices.fill_null(-1).to_numpy(), out=codes[row : row + len(piece)], mode="wrap"
        )
        first, row = first + len(piece.dictionary), row + len(piece)
    is_used, levels = np.zeros(len(coded.dictionary) + 1, bool), coded.dictionary
    is_used[codes] = True
    is_missing = codes < 0 if is_used[-1] else None
    if not is_used[:-1].all():
        codes, levels = (is_used.cumsum(dtype=np.int32) - 1)[codes], levels.filter(is_used[:-1])
    return pa.DictionaryArray.from_arrays(pa.array(codes, mask=is_missing), levels, safe=False)
