"""A column of a sheet as an Arrow column of its kind: numbers, times, or codes with their levels.

The encoder takes such a column as it is.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from dsal._types import Array
from dsal.io._tables.arrow import pa, pc
from dsal.io._tables.cells import ValueCells
from dsal.io._tables.files import Piece
from dsal.io._tables.forms import MISSING, Form
from dsal.io._tables.kinds import Kind
from dsal.io._tables.sheet import Sheet
from dsal.tables.libraries import WITH_OFFSET
from dsal.tables.zones import name_of_offset

_NO_DATE = "is not a date like 2024-01-31"
_DECIMALS = slice(Form.POINT, Form.COMMA_OR_THOUSANDS + 1)


def as_kind(sheet: Sheet, name: str, kind: Kind) -> Any:
    """Collective."""
    if kind == Kind.NUMBER:
        numbers = sheet.numbers_by_piece(name)
        return _typed(sheet, name) or _as_numbers(sheet, name, numbers)
    if kind == Kind.DATE:
        times = _times(sheet, name)
        return _typed(sheet, name) or _as_times(times)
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


def _as_numbers(sheet: Sheet, name: str, numbers: list[Array]) -> Any:
    """Whole ones are integers, and keep the digits that a float would lose."""
    chunks = [pa.array(own, from_pandas=True) for own in numbers]
    if not any(sheet.counts[name][_DECIMALS]):
        floats = [own for own in numbers if own.dtype.kind == "f"]
        if any(np.any(abs(own) >= 2**53) for own in floats):
            digits = as_kind(sheet, name, Kind.CODES).dictionary_decode()
            for kind in pa.int64(), pa.uint64(), pa.decimal128(38):
                with suppress(pa.ArrowInvalid):
                    return digits.cast(kind)
        with suppress(pa.ArrowInvalid):  # as for 1e-3
            return pa.chunked_array(
                [_cast(chunk, pa.int64(), True) for chunk in chunks], pa.int64()
            )
    return pa.chunked_array([_cast(chunk, pa.float64(), False) for chunk in chunks], pa.float64())


def _cast(chunk: Any, kind: Any, is_safe: bool) -> Any:
    return chunk if chunk.type == kind else chunk.cast(kind, is_safe)


def _times(sheet: Sheet, name: str) -> list[tuple[Array, Array]]:
    found = {piece: piece.columns[name].times() for piece in sheet.pieces}
    if other := sheet.first_of(name, [x for x in Form if x not in [*MISSING, Form.DATE]]):
        raise ValueError(f"{other}, which {_NO_DATE}")

    def are_impossible(piece: Piece) -> Array:
        is_none = np.isnat(found[piece][0])
        return is_none & ~piece.columns[name].have(MISSING) if is_none.any() else is_none

    sheet.refuse(name, are_impossible, _NO_DATE)
    return list(found.values())


def _as_times(pieces: list[tuple[Array, Array]]) -> Any:
    column = pa.chunked_array(
        [pa.array(x, from_pandas=True) for x, _ in pieces], pa.timestamp("us")
    )
    if all(np.isnan(offsets).all() for _, offsets in pieces):
        return column
    offsets, is_missing = np.concatenate([own for _, own in pieces]), column.is_null()
    known = offsets[~np.asarray(is_missing)]
    if len(known) and known.min() == known.max():
        return column.cast(pa.timestamp("us", name_of_offset(known[0])))
    minutes = pa.array(np.nan_to_num(offsets // 60).astype(np.int16), mask=np.isnan(offsets))
    parts = [column.cast(pa.timestamp("us", "UTC")).combine_chunks(), minutes]
    return pa.StructArray.from_arrays(parts, WITH_OFFSET, mask=is_missing.combine_chunks())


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
        codes, levels = (
            (is_used.cumsum(dtype=np.int32) - 1)[codes],
            levels.filter(pa.array(is_used[:-1])),
        )
    return pa.DictionaryArray.from_arrays(pa.array(codes, mask=is_missing), levels, safe=False)
