"""A level is text, or None if missing. Hashed models depend on every rule here: change none."""

import datetime
import hashlib
import json
import math
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np

Level: TypeAlias = str | None

MISSING, RARE = "<missing>", "<rare>"
_SAME_VALUE = {
    "": None,
    **dict.fromkeys(["True", "true", "TRUE"], "1"),
    **dict.fromkeys(["False", "false", "FALSE", "-0.0"], "0"),
}
_WHOLE = re.compile(r"(0|-?[1-9][0-9]*)\.0+")
_TIMESTAMP = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(?:\.0+)?(?:Z|\+00:?(?:00)?)?")
_AMBIGUOUS = re.compile(rf'^["\s]|\s$|^$|(^|\s)&(\s|$)|^({MISSING}|{RARE})$')


def spelled(value: Any) -> Level:
    """Equal numbers have one spelling, whatever their type. Text stays as it is."""
    if isinstance(value, str):
        return str(value)
    if is_missing(value):
        return None
    if isinstance(value, datetime.timedelta | np.timedelta64):
        value = in_seconds(value)
    if isinstance(value, float | np.floating | Decimal):
        is_whole = math.isfinite(value) and value == int(value)
        return str(int(value)) if is_whole else repr(float(str(value)))
    if isinstance(value, datetime.datetime | np.datetime64):
        text = str(in_utc(value)).replace("T", " ")
        return text.removesuffix(".000000").removesuffix(" 00:00:00")
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    is_collection = isinstance(value, dict | list | set | frozenset | np.ndarray)
    if is_collection or type(value).__repr__ is object.__repr__:
        raise TypeError(f"argument must be a string or a number, not {type(value).__name__}")
    return str(value)


def is_missing(value: Any) -> bool:
    """None, NaN, NaT and pandas' NA, which has no truth value."""
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return True
    kinds = float, np.floating, Decimal, np.datetime64, np.timedelta64
    return isinstance(value, kinds) and bool(value != value)


def in_utc(moment: Any) -> np.datetime64:
    """To the microsecond, which every library can hold. A time without a zone stays as it is."""
    if isinstance(moment, datetime.datetime) and (offset := moment.utcoffset()) is not None:
        return np.datetime64(moment.replace(tzinfo=None), "us") - np.timedelta64(offset, "us")
    return np.datetime64(moment, "us")


def in_seconds(times: Any) -> Any:
    """A duration, or the time since 1970, to the microsecond; or an array of either."""
    times = np.asarray(np.timedelta64(times) if isinstance(times, datetime.timedelta) else times)
    exact, whole = (
        (times.astype(f"{times.dtype.kind}8[{unit}]") - np.array(0, f"{times.dtype.kind}8[s]"))
        / np.timedelta64(1, "s")
        for unit in ("us", "s")
    )
    return np.where(abs(whole) < 2**63 / 1e6, exact, whole)[()]  # microseconds wrap around there


def value_of(level: Level) -> Level:
    """The same for the spellings that files and other types give to one value, as 1.0 for 1."""
    if level is None or level in _SAME_VALUE:
        return _SAME_VALUE.get(level or "")
    if match := _WHOLE.fullmatch(level):
        return match[1]
    if match := _TIMESTAMP.fullmatch(level):
        return f"{match[1]} {match[2]}".removesuffix(" 00:00:00")
    return level


def in_order(levels: Iterable[Level]) -> list[Level]:
    """Numbers by value, and then text, without the missing level."""
    texts = sorted(level for level in levels if level is not None)
    numbers = np.fromiter(map(_number_in, texts), np.float64, len(texts))
    return [texts[place] for place in np.argsort(numbers, kind="stable").tolist()]


def _number_in(text: str) -> float:
    try:
        return float(text) if text[:1] in "-.0123456789" else math.nan
    except ValueError:
        return math.nan


def hashed(name: str, level: Level) -> int:
    """63 bits of BLAKE2b, of a name and a level's value."""
    text = json.dumps([name, value_of(level)]).encode()
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "little") >> 1


def shown(level: Level) -> str:
    """In quotes and with escapes, if it could pass for anything else or would not print."""
    if level is None:
        return MISSING
    return level if level.isprintable() and not _AMBIGUOUS.search(level) else _quoted(level)


def shown_name(name: str) -> str:
    return _quoted(name) if "=" in name or name.startswith(("+", "-", "@")) else shown(name)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=not text.isprintable()).replace("\x7f", "\\u007f")
