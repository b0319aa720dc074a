"""A column as levels, numbers or times. What each library does best is in libraries.py."""

import datetime
import math
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from dsal._types import Array
from dsal.tables.levels import Level, is_missing, naive, spelled

LEVELS, NUMBER, DATE = "levels", "number", "date"
EPOCH = datetime.datetime(1970, 1, 1)


class Coded(NamedTuple):
    codes: Array  # int32, of which -1 is the missing level
    levels: list[Level]  # some may be unused, and some the same


class Column:
    """One of a NumPy array. Subclasses serve the libraries of tables."""

    def __init__(self, name: str, data: Any) -> None:
        self.name, self.data = name, data

    @cached_property
    def kind(self) -> str | None:
        """None if it has no value."""
        kind = self._declared_kind()
        if kind in (NUMBER, DATE):
            return None if np.isnan(self._as_floats()).all() else kind
        values = [value for value in self._factorized[1] if not is_missing(value)]
        if not values or self._factorized[0].max(initial=-1) < 0:
            return None
        if kind is None and all(map(_is_number, values)):
            return NUMBER
        is_date = (isinstance(value, datetime.date | np.datetime64) for value in values)
        return DATE if kind is None and all(is_date) else LEVELS

    def coded(self) -> Coded:
        codes, values = self._factorized
        try:
            return Coded(codes, list(map(spelled, values)))
        except TypeError as error:
            raise TypeError(f"In column {self.name!r}, each {error}.") from None

    def floats(self, kind: str) -> Array:
        """Numbers, or for dates the seconds since 1970. Missing ones are NaN."""
        if self._declared_kind() == kind:
            numbers = self._as_floats()
        else:
            codes, values = self._factorized
            read, used = _number if kind == NUMBER else _seconds, used_codes(codes, len(values))
            table = np.full(len(values) + 1, np.nan)
            for code in used[used >= 0].tolist():
                try:
                    is_blank = is_missing(value := values[code]) or value == ""
                    table[code] = math.nan if is_blank else read(value)
                except (TypeError, ValueError, AttributeError, OverflowError):
                    raise ValueError(
                        f"Column {self.name!r} had {kind}s in the fit, but now holds "
                        f"{str(values[code])[:40]!r}, which is no {kind}."
                    ) from None
            numbers = table[codes]
        if np.isinf(numbers).any():
            raise ValueError(f"Column {self.name!r} holds infinity. Clip it, or make it missing.")
        return numbers

    @cached_property
    def _factorized(self) -> tuple[Array, list[Any]]:
        integers = self._as_integers()
        if integers is not None and len(integers):
            least, most = int(integers.min()), int(integers.max())
            if most - least <= min(len(integers), 4096) and most < 2**63:
                codes = np.subtract(integers, least, dtype=np.int64, casting="unsafe")
                return codes.astype(np.int32), list(range(least, most + 1))
        try:
            codes, values = self._factorize()
        except (TypeError, NotImplementedError) as error:
            raise TypeError(
                f"In column {self.name!r}, each argument must be a string or a number: {error}"
            ) from None
        return np.ascontiguousarray(codes, np.int32), values

    def _declared_kind(self) -> str | None:
        """None if only its values can tell."""
        if self.data.dtype.kind == "c":
            raise ValueError(f"Complex data not supported, as in column {self.name!r}.")
        kinds = {"O": None, "M": DATE, **dict.fromkeys("iufm", NUMBER)}
        return kinds.get(self.data.dtype.kind, LEVELS)

    def _as_integers(self) -> Array | None:
        """The values, if they are integers and none is missing."""
        return self.data if self.data.dtype.kind in "iu" else None

    def _as_floats(self) -> Array:
        return as_floats(self.data)

    def _factorize(self) -> tuple[Array, list[Any]]:
        """Each row's code, or -1 if it is missing, and each code's value."""
        if self.data.dtype.kind != "O":
            values, places = np.unique(self.data, return_inverse=True)
            return places, list(values)
        known: dict[Any, int] = {}
        codes = [-1 if is_missing(x) else known.setdefault(x, len(known)) for x in self.data]
        return np.array(codes), list(known)


def as_floats(values: Array) -> Array:
    if values.dtype.kind == "M":
        values = values.astype("datetime64[us]") - np.datetime64(0, "us")
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s")
    return np.asarray(values, np.float64)


def used_codes(codes: Array, count: int) -> Array:
    is_used = np.zeros(count + 1, bool)
    is_used[codes] = True
    return np.flatnonzero(np.roll(is_used, 1)) - 1


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | Decimal | datetime.timedelta) and not isinstance(value, bool)


def _number(value: Any) -> float:
    return value.total_seconds() if isinstance(value, datetime.timedelta) else float(value)


def _seconds(value: Any) -> float:
    if isinstance(value, str):
        value = datetime.datetime.fromisoformat(value.strip().replace("Z", "+00:00"))
    return (naive(value) - EPOCH).total_seconds()
