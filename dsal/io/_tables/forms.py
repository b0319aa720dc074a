"""What a cell looks like, and the number or the time that it spells."""

from enum import IntEnum
from typing import Any

import numpy as np

from dsal._types import Array
from dsal.io._tables.arrow import pa, pc
from dsal.tables.text import ISO_DATE, MARKER, ZONE, tidy


class Form(IntEnum):
    BLANK = 0
    MARKER = 1  # NA, which is missing among numbers and a level among words
    WHOLE = 2  # 12, or any number that its file has typed
    PADDED = 3  # 012
    POINT = 4  # 1.5
    COMMA = 5  # 1,5
    POINT_OR_THOUSANDS = 6  # 1.234
    COMMA_OR_THOUSANDS = 7  # 1,234
    DATE = 8
    TRUTH = 9
    WORD = 10


MISSING = [Form.BLANK, Form.MARKER]
NUMBERS = [form for form in Form if Form.WHOLE <= form <= Form.COMMA_OR_THOUSANDS]

_SIGN, _EXPONENT, _GAP = "[-+\u2212]?", r"([eE][-+]?\d+)?", "[ '\u00a0\u2009\u202f\u2019]"


def _decimal(mark: str, thousands: str) -> str:
    whole = rf"(\d+|[1-9]\d?\d?(({_GAP}\d{{3}})+|([{thousands}]\d{{3}})+))"
    return rf"{_SIGN}({whole}([{mark}]\d*)?|[{mark}]\d+){_EXPONENT}"


_PATTERNS = {  # the first that fits
    Form.PADDED: r"0\d+",
    Form.WHOLE: rf"{_SIGN}((\d+|[1-9]\d?\d?({_GAP}\d{{3}})+){_EXPONENT}|(?i:inf|infinity))",
    Form.POINT_OR_THOUSANDS: rf"{_SIGN}[1-9]\d?\d?\.\d{{3}}",
    Form.COMMA_OR_THOUSANDS: rf"{_SIGN}[1-9]\d?\d?,\d{{3}}",
    Form.POINT: _decimal(".", ","),
    Form.COMMA: _decimal(",", "."),
    Form.BLANK: "",
    Form.MARKER: MARKER,
    Form.DATE: ISO_DATE,
    Form.TRUTH: "(?i:true|false)",
}
# Most words show themselves by their first byte, which spares them the patterns.
_MAY_START = np.isin(np.arange(256), list(b"0123456789+-.,?#<\\\xe2iInNtTfF"))
_IS_PRINTED = (np.arange(256) > ord(" ")) & (np.arange(256) < 127)
_TO_UTC = {  # rewritings, after which every date has a time and a zone that Arrow takes
    "^(.{10})$": r"\1 00:00",
    r"(\.\d{6})\d+": r"\1",
    " UTC$": "Z",
    " ([-+])": r"\1",
    r"^(.{11}[\d:.]+)$": r"\1Z",
}


def bytes_of(texts: Any) -> tuple[Array, Array, Array]:
    """The bytes of an array of strings, and where each one starts and ends in them."""
    _, offsets, data = texts.buffers()
    offsets = np.frombuffer(offsets or bytes(4), np.int32)[texts.offset :][: len(texts) + 1]
    return np.frombuffer(data or b" ", np.uint8), offsets[:-1], offsets[1:]


def tidied(texts: Any) -> Any:
    data, starts, ends = bytes_of(texts)
    is_odd = ~(_IS_PRINTED[data.take(starts, mode="clip")] & _IS_PRINTED[data[ends - 1]])
    if data.max() > 127:
        is_odd |= ~flat(pc.string_is_ascii(texts))
    if not is_odd.any():
        return texts
    odd = pa.array(map(tidy, texts.filter(pa.array(is_odd)).to_pylist()), texts.type)
    return pc.replace_with_mask(texts, is_odd, odd)


def forms_of(texts: Any) -> Array:
    data, starts, ends = bytes_of(texts)
    forms = np.full(len(texts), Form.WORD, np.int8)
    left = np.flatnonzero(_MAY_START[data.take(starts, mode="clip")] | (starts == ends))
    if len(left):
        left = left[fits(texts.take(left), "|".join(_PATTERNS.values()))]
    for form, pattern in _PATTERNS.items():
        if not len(left):
            break
        is_form = fits(texts.take(left), pattern)
        forms[left[is_form]], left = form, left[~is_form]
    return forms


def with_points(texts: Any, forms: Array, mark: str | None) -> Any:
    """With numbers written as programs write them."""
    is_odd = np.isin(forms, NUMBERS) & ~fits(texts, r"[-+\w]*" if mark == "," else r"[-+.\w]*")
    if not is_odd.any():
        return texts
    doubtful = [Form.POINT_OR_THOUSANDS, Form.COMMA_OR_THOUSANDS] * (mark == ",")
    has_comma = np.isin(forms[is_odd], [Form.COMMA, *doubtful])
    odd = replaced(replaced(texts.filter(pa.array(is_odd)), _GAP, ""), "\u2212", "-")
    with_comma = replaced(replaced(odd, r"\.", ""), ",", ".")
    return pc.replace_with_mask(
        texts, is_odd, pc.if_else(has_comma, with_comma, replaced(odd, ",", ""))
    )


def parsed_times(texts: Any) -> tuple[Array, Array]:
    """In UTC, or NaT if there is no such time; and their offsets in seconds, or NaN if none."""
    has_zone = fits(texts, rf".{{16}}[\d:.]*{ZONE}")
    for pattern, by in _TO_UTC.items():
        texts = replaced(texts, pattern, by)
    times, offsets = _times_or_nat(texts), np.full(len(texts), np.nan)
    if has_zone.any():
        local = _times_or_nat(replaced(texts, r"^(.{16}[\d:.]*).*$", r"\1Z"))
        offsets[has_zone] = ((local - times) / np.timedelta64(1, "s"))[has_zone]
    return times, offsets


def _times_or_nat(texts: Any) -> Array:
    """Arrow refuses all for one such as 30 February. Halving finds it."""
    try:
        return flat(texts.cast(pa.timestamp("us", "UTC")))
    except pa.ArrowInvalid:
        if len(texts) == 1:
            return np.full(1, "NaT", "datetime64[us]")
    half = len(texts) // 2
    return np.concatenate([_times_or_nat(texts[:half]), _times_or_nat(texts[half:])])


def fits(texts: Any, pattern: str) -> Array:
    return flat(pc.match_substring_regex(texts, f"^(?:{pattern})$"))


def replaced(texts: Any, pattern: str, by: str) -> Any:
    return pc.replace_substring_regex(texts, pattern, by)


def flat(values: Any) -> Array:
    return values.to_numpy(zero_copy_only=False)
