"""A column as levels, numbers or times. What each library does best is in libraries.py."""

import datetime
import math
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from dsal._types import Array
from dsal.tables.levels import Level, in_seconds, in_utc, is_missing, spelled

LEVELS, NUMBER, DATE = "levels", "number", "date"
MOST_SPAN = 4096  # of integers that are their own codes: it saves a look-up, and adds unused levels
MOMENTS = datetime.datetime, np.datetime64
FIRST_SECOND, LAST_SECOND = in_seconds(np.array(["0001-01-01", "10000-01-01"], "datetime64[D]"))


class Coded(NamedTuple):
    codes: Array  # int32, of which -1 is the missing level
    levels: list[Level]  # some may be unused, and some the same


class Column:
    """One of a NumPy array. Subclasses serve the libraries of tables."""

    def __init__(self, name: str, data: Any) -> None:
        self.name, self.data = name, data
        # Not a cached_property, which before Python 3.12 lets one thread in at a time.
        self._known_codes: tuple[Array, list[Any]] | None = None

    @property
    def kind(self) -> str | None:
        """None if it has no value."""
        kind = self._declared_kind()
        if kind in (NUMBER, DATE):
            return None if np.isnan(self._as_floats()).all() else kind
        codes, values = self._factorized()
        values = [values[code] for code in _used(codes, len(values))]
        if all(map(is_missing, values)):
            return None
        if kind is None and all(is_missing(x) or _is_number(x) for x in values):
            return NUMBER
        is_date = (is_missing(x) or isinstance(x, datetime.date | np.datetime64) for x in values)
        return DATE if kind is None and all(is_date) else LEVELS

    def coded(self) -> Coded:
        codes, values = self._factorized()
        try:
            return Coded(codes, list(map(spelled, values)))
        except TypeError as error:
            raise TypeError(f"In column {self.name!r}, each {error}.") from None

    def floats(self, kind: str) -> Array:
        """Numbers, or for dates the seconds since 1970. Missing ones are NaN."""
        if self._declared_kind() == kind:
            numbers = self._as_floats()
        else:
            codes, values = self._factorized()
            table = np.full(len(values) + 1, np.nan)
            for code in _used(codes, len(values)):
                try:
                    table[code] = _as_float(values[code], kind)
                except (TypeError, ValueError, OverflowError):
                    raise ValueError(
                        f"Column {self.name!r} had {kind}s in the fit, but now holds "
                        f"{str(values[code])[:40]!r}, which is no {kind}."
                    ) from None
            numbers = table[codes]
        if np.isinf(numbers).any():
            raise ValueError(f"Column {self.name!r} holds infinity. Clip it, or make it missing.")
        if kind == DATE:
            self._check_years(numbers)
        return numbers

    def _check_years(self, seconds: Array) -> None:
        if np.any((seconds < FIRST_SECOND) | (seconds > LAST_SECOND)):
            raise self._far_time()

    def _far_time(self) -> ValueError:
        return ValueError(
            f"Column {self.name!r} holds a time outside the years 1 to 9999. Make it missing, or "
            "check its unit: milliseconds may have been taken for seconds."
        )

    def _factorized(self) -> tuple[Array, list[Any]]:
        self._known_codes = self._known_codes or self._find_codes()
        return self._known_codes

    def _find_codes(self) -> tuple[Array, list[Any]]:
        integers = self._as_integers()
        if integers is not None and len(integers):
            least, most = int(integers.min()), int(integers.max())
            if most - least <= min(len(integers), MOST_SPAN) and most < 2**63:
                codes = np.subtract(integers, least, dtype=np.int64, casting="unsafe")
                return codes.astype(np.int32), list(range(least, most + 1))
        far: tuple[type[Exception], ...] = (OverflowError,)
        if self._declared_kind() == DATE:  # each library would fail in a way of its own
            self._check_years(self._as_floats())
            far += (ValueError,)  # from polars, where a zone moves the year
        try:
            codes, values = self._factorize()
        except far:
            raise self._far_time() from None
        except (TypeError, NotImplementedError) as error:
            raise TypeError(
                f"In column {self.name!r}, each argument must be a string or a number: {error}"
            ) from None
        has_moments = any(issubclass(kind, MOMENTS) for kind in set(map(type, values)))
        if has_moments and any(_is_far(x) for x in values if isinstance(x, MOMENTS)):
            raise self._far_time()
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
        """Each row's code and each code's value. A missing one may have the code -1 instead."""
        if self.data.dtype.kind in "OT":
            return factorized(self.data.tolist())
        values, places = np.unique(self.data, return_inverse=True)
        return places, list(values)


def factorized(values: list[Any]) -> tuple[Array, list[Any]]:
    known: dict[Any, int] = {}
    return np.array([known.setdefault(value, len(known)) for value in values]), list(known)


def as_floats(values: Array) -> Array:
    return in_seconds(values) if values.dtype.kind in "Mm" else np.asarray(values, np.float64)


def _used(codes: Array, count: int) -> list[int]:
    is_used = np.zeros(count + 1, bool)
    is_used[codes] = True
    return np.flatnonzero(is_used[:-1]).tolist()


def _is_far(moment: Any) -> bool:
    year = moment.year if hasattr(moment, "year") else moment.astype("M8[Y]").astype(float) + 1970
    return not is_missing(moment) and not 1 <= year <= 9999


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | Decimal | datetime.timedelta) and not isinstance(value, bool)


def _as_float(value: Any, kind: str) -> float:
    """Text is read as what it spells, and a blank is missing."""
    if is_missing(value) or (isinstance(value, str) and not value.strip()):
        return math.nan
    if kind == DATE and isinstance(value, str):
        value = datetime.datetime.fromisoformat(value.strip().replace("Z", "+00:00"))
    if isinstance(value, datetime.date | np.datetime64) != (kind == DATE):
        raise TypeError
    if kind == DATE:
        return in_seconds(in_utc(value))
    is_duration = isinstance(value, datetime.timedelta | np.timedelta64)
    return in_seconds(value) if is_duration else float(value)
