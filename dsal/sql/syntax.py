"""Literals and expressions that mean the same on every engine."""

import math
import re
from collections.abc import Iterable, Sequence

# The branches of a CASE over bands. More make a row try more of them, and fewer nest deeper.
MOST_BRANCHES = 16


def identifier(name: str) -> str:
    if not name:
        raise ValueError("SQL cannot refer to a table or column whose name is empty.")
    return _quoted(name, '"')


def text(value: str) -> str:
    return _quoted(value, "'")


def number(value: float) -> str:
    """SQLite may miss a double by one bit from its shortest digits, but not from 18. Without an
    exponent, DuckDB would read a DECIMAL."""
    if not math.isfinite(value):
        raise ValueError(f"The model holds the number {value}, which SQL cannot write.")
    digits = f"{value:.18g}"
    return f"{digits}e0" if "." in digits and "e" not in digits else digits


def double(expression: str) -> str:
    """PostgreSQL's literals are slow decimals, but one double among them converts them all."""
    return f"CAST({expression} AS DOUBLE PRECISION)"


def case(branches: Iterable[tuple[str, str]], otherwise: str, of: str = "") -> str:
    """Each branch is a condition, or a value of `of`, and its result."""
    whens = [f"WHEN {when} THEN {then}" for when, then in branches]
    if not whens:
        return otherwise
    return " ".join(filter(None, ["CASE", of, *whens, "ELSE", otherwise, "END"]))


def bands(value: str, cuts: Sequence[float], results: Sequence[str]) -> str:
    """The result of the band that holds the value. A cut belongs to the band above it."""
    if not cuts:
        return results[0]
    step = math.ceil(len(results) / MOST_BRANCHES)
    *lower, last = (
        bands(value, cuts[first : first + step - 1], results[first : first + step])
        for first in range(0, len(results), step)
    )
    tests = (f"{value} < {number(cut)}" for cut in cuts[step - 1 :: step])
    return case(zip(tests, lower, strict=True), last)


def _quoted(value: str, mark: str) -> str:
    if re.search("[\0\ud800-\udfff]", value):
        raise ValueError(f"SQL cannot hold the NUL or the lone surrogate in {value[:80]!r}.")
    return mark + value.replace(mark, 2 * mark) + mark
