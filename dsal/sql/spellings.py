"""The texts that engines make of a value. A model does not know the type that its levels had."""

import math
import re

import numpy as np

from dsal.tables.levels import value_of
from dsal.tables.text import ISO_DATE, PLAIN_NUMBER

BLANKS = "", "NA", "NaN", "nan", "-nan"  # as files and engines write a missing number
NO_LEVELS = *BLANKS, "N/A", "n/a", "NULL", "null", "None", "\\N", "-", ".", "?"  # unless seen
SPACES = " \t\r\n"
_TRUTHS = {"0": ["false"], "1": ["true"]}


def spellings(level: str) -> list[str]:
    """Its own comes first."""
    value, others = value_of(level) or "", []
    if re.fullmatch(r"0|-?[1-9][0-9]*", value):
        others = [f"{value}.0", *_TRUTHS.get(value, []), *["-0", "-0.0"] * (value == "0")]
        others += _of_double(float(value)) if _fits_15_digits(value) else []
    elif is_fraction(value):
        others = [x for held in doubles(value) for x in _of_double(held)]
    elif re.fullmatch(ISO_DATE, value):
        others = [f"{value} 00:00:00"] if ":" not in value else []
        others += [value.rstrip("0")] if re.search(r"\.\d+$", value) else []
    return list(dict.fromkeys([level, value, *others]))


def is_fraction(level: str) -> bool:
    """Whether a float that is not whole would be spelt so."""
    is_float = re.fullmatch(PLAIN_NUMBER, level) and repr(float(level)) == level
    return bool(is_float) and not float(level).is_integer()


def doubles(level: str) -> list[float]:
    """The number, and what it widens to if it may have been a float32."""
    with np.errstate(over="ignore"):
        short = np.float32(value := float(level))
    held = [value, float(short)] if float(str(short)) == value else [value]
    return [x for x in held if math.isfinite(x)]


def _fits_15_digits(whole: str) -> bool:
    return len(whole.strip("-0")) <= 15 and len(whole) < 300


def _of_double(value: float) -> list[str]:
    """DuckDB's, PostgreSQL's and SQLite's, which has 15 digits and always a point."""
    rounded = f"{value:.15g}"
    digits, e, exponent = rounded.partition("e")
    return [repr(value), rounded, digits + ".0" * ("." not in digits) + e + exponent]
