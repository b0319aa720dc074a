"""A level is text, or None if missing. Hashed models depend on every rule here: change none."""

import datetime
import hashlib
import json
import math
import re
from decimal import Decimal
from typing import Any, TypeAlias
from uuid import UUID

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
    if isinstance(value, float | np.floating | Decimal):
        is_whole = math.isfinite(value) and value == int(value)
        return str(int(value)) if is_whole else repr(float(str(value)))
    if isinstance(value, datetime.datetime | np.datetime64):
        return str(naive(value)).removesuffix(" 00:00:00")
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    plain = int, np.integer, np.bool_, np.timedelta64, UUID
    if isinstance(value, (*plain, datetime.date, datetime.time, datetime.timedelta)):
        return str(value)
    if type(value).__repr__ is object.__repr__ or isinstance(value, dict | list | set | np.ndarray):
        raise TypeError(f"argument must be a string or a number, not {type(value).__name__}")
    return str(value)


def is_missing(value: Any) -> bool:
    """None, NaN, NaT and pandas' NA, which has no truth value."""
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return True
    kinds = float, np.floating, Decimal, np.datetime64, np.timedelta64
    return isinstance(value, kinds) and bool(value != value)


def naive(moment: Any) -> datetime.datetime:
    """A date or a time without a zone. One that has a zone is taken in UTC."""
    if isinstance(moment, np.datetime64):
        return moment.astype("datetime64[us]").item()
    if not isinstance(moment, datetime.datetime):
        return datetime.datetime(moment.year, moment.month, moment.day)
    return (
        moment.astimezone(datetime.timezone.utc).replace(tzinfo=None) if moment.tzinfo else moment
    )


def value_of(level: Level) -> Level:
    """The same for the spellings that files and other types give to one value, as 1.0 for 1."""
    if level is None or level in _SAME_VALUE:
        return _SAME_VALUE.get(level or "")
    if match := _WHOLE.fullmatch(level):
        return match[1]
    if match := _TIMESTAMP.fullmatch(level):
        return f"{match[1]} {match[2]}".removesuffix(" 00:00:00")
    return level


def in_order(level: Level) -> tuple[int, float, str]:
    """Numbers by value, then text, then the missing level."""
    if level is None:
        return 2, 0.0, ""
    try:
        number = float(level) if level[:1] in "-.0123456789" else math.nan
    except ValueError:
        number = math.nan
    return (1, 0.0, level) if math.isnan(number) else (0, number, level)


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
