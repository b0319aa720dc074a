"""A column's kind, which all of its cells decide. A note says where that was hardly meant."""

from enum import Enum, auto
from typing import Any

import numpy as np

from dsal.io._tables.arrow import pa
from dsal.io._tables.cells import TextCells
from dsal.io._tables.forms import MISSING, NUMBERS, Form, fits, flat, with_points
from dsal.io._tables.names import quoted
from dsal.io._tables.sheet import Sheet
from dsal.tables.text import FEW_LEVELS, SAMPLED_LEVELS, lookalike, twins

_VERDICT = "so each of its values is a level"


class Kind(Enum):
    NUMBER = auto()
    DATE = auto()
    CODES = auto()  # levels that are numbers or dates, among which NA is missing
    WORDS = auto()  # levels as spelt, but for the spaces around them
    VERBATIM = auto()


def typed_as_levels(sheet: Sheet) -> tuple[set[str], set[str]]:
    """The columns that a file has typed as categories, and those it has typed as other levels."""
    own = {
        (name, kind is None)
        for piece in sheet.pieces
        for name, kind in piece.types.items()
        if kind is None or _has_text(piece.columns[name])
    }
    found = [pair for some in sheet.ranks.gather(sorted(own)) for pair in some]
    return {name for name, flag in found if flag}, {name for name, flag in found if not flag}


def kinds_of(sheet: Sheet, names: list[str], categorical: set[str]) -> dict[str, Kind]:
    categories, texts = typed_as_levels(sheet)
    kinds = {name: Kind.WORDS for name in names}
    for name in names:
        if name in texts and name not in categorical:
            _note_words(sheet, name)
        elif name not in categories and name not in texts:
            kinds[name] = _kind(sheet, name, name in categorical)
    return kinds


def _sampled(sheet: Sheet, name: str) -> list[str]:
    """Some of its distinct texts, from the first rows of each rank."""
    own: set[str] = set()
    for piece in sheet.pieces:
        if len(own) <= SAMPLED_LEVELS:
            cells = piece.columns[name].as_text()
            used = np.flatnonzero(np.bincount(cells.codes, minlength=1))
            used = used[cells.forms[used] != Form.BLANK]
            own.update(cells.texts.take(used[: SAMPLED_LEVELS + 1]).to_pylist())
    return sorted({text for some in sheet.ranks.gather(sorted(own)) for text in some})


def _has_text(cells: Any) -> bool:
    return isinstance(cells, TextCells) and bool(np.any(cells.forms != Form.BLANK))


def _kind(sheet: Sheet, name: str, is_categorical: bool) -> Kind:
    counts = sheet.counts[name]
    numbers, filled = sum(counts[NUMBERS[0] : NUMBERS[-1] + 1]), sum(counts[len(MISSING) :])
    if not filled and counts[Form.MARKER]:
        return Kind.WORDS
    if numbers == filled and not (is_categorical or counts[Form.PADDED]):
        return Kind.NUMBER
    if numbers == filled:
        if not is_categorical:
            _note_padding(sheet, name)
        return Kind.WORDS if _would_merge(sheet, name) else Kind.CODES
    if counts[Form.DATE] == filled:
        return Kind.CODES if is_categorical else Kind.DATE
    if is_categorical:
        return Kind.WORDS
    if 2 * (most := max(numbers, counts[Form.DATE])) <= filled:
        _note_words(sheet, name)
        return Kind.WORDS
    what, usual = ("numbers", NUMBERS) if most == numbers else ("dates", [Form.DATE])
    found = sheet.first_of(name, [form for form in Form if form not in usual + MISSING])
    sheet.notes[name] = (
        f"{found} among {most:,} {what}, {_VERDICT}. Correct such cells ({filled - most:,} in "
        "all), name them in missing=, or confirm this with categorical"
    )
    return Kind.WORDS


def _would_merge(sheet: Sheet, name: str) -> bool:
    """Whether codes such as 3.1 and 3.10, or 12e45678, would lose what tells them apart."""
    own: set[tuple[str, str]] = set()
    for piece in sheet.pieces:
        if not piece.file.has_types:
            cells = piece.columns[name].as_text()
            texts = with_points(cells.texts, cells.forms, cells.mark)
            is_odd = np.isin(cells.forms, NUMBERS) & ~fits(texts, r"-?\d+(\.0*)?")
            own |= {(piece.file.path, x) for x in texts.filter(pa.array(is_odd)).to_pylist()}
    found = sorted(
        {(path, text) for some in sheet.ranks.gather(sorted(own)) for path, text in some}
    )
    values = flat(pa.array([text for _, text in found], pa.string()).cast(pa.float64())).tolist()
    merged = {(path, value) for (path, _), value in zip(found, values, strict=True)}
    return len(merged) < len(found) or bool(np.isinf(values).any())


def _note_padding(sheet: Sheet, name: str) -> None:
    """Codes with leading zeros have one length, or are few."""
    texts = [text for text in _sampled(sheet, name) if text[-1].isdigit()]
    if len(texts) > FEW_LEVELS and len(set(map(len, texts))) > 1:
        sheet.notes[name] = (
            f"{sheet.first_of(name, [Form.PADDED])}, with a leading zero, {_VERDICT}. Correct such "
            f"cells ({sheet.counts[name][Form.PADDED]:,} in all), or confirm this with categorical"
        )


def _note_words(sheet: Sheet, name: str) -> None:
    levels = _sampled(sheet, name)
    if found := lookalike(levels):
        sheet.notes[name] = f"{sheet.first_with(name, found[0])}, {_VERDICT}. {found[1]}"
    else:
        note_twins(sheet, name, levels, "levels")


def note_twins(sheet: Sheet, name: str, texts: list[str], what: str) -> None:
    if pair := twins(texts):
        sheet.notes[name] = (
            f"{sheet.first_with(name, pair[1])}, so it has both {quoted(pair[0])} and "
            f"{quoted(pair[1])}, which count as different {what}"
        )
