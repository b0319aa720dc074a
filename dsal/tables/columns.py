"""A column as levels, numbers or times. What each library does best is in libraries.py."""

import datetime
import math
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from dsal._lazy import lazy
from dsal._types import Array
from dsal.inputs.frames import CATEGORIES
from dsal.tables.levels import Level, in_seconds, in_utc, is_missing, spelled
from dsal.tables.text import PLAIN_NUMBER, is_marker, meaning, moment, tidy
from dsal.tables.zones import UTC, name_of, offsets_in

LEVELS, NUMBER, DATE = "levels", "number", "date"
MOST_SPAN = 4096  # of integers that are their own codes: it saves a look-up, and adds unused levels
MOMENTS = datetime.datetime, np.datetime64
FIRST_SECOND, LAST_SECOND = in_seconds(np.array(["0001-01-01", "10000-01-01"], "datetime64[D]"))


class Coded(NamedTuple):
    codes: Array  # int32, of which -1 is the missing level
    levels: list[Level]  # some may be unused, and some the same


class Markers:
    """What the user declared to be missing. Numbers match by value, and text as it is."""

    def __init__(self, given: Iterable[Any] = ()) -> None:
        self.texts = [tidy(spelled(x) or "") for x in given]
        self._values = {meaning(x) for x in self.texts if re.fullmatch(PLAIN_NUMBER, x)}
        self.numbers = [float(x) for x in self._values if x]

    def __contains__(self, value: Any) -> bool:
        text = tidy(spelled(value) or "")
        return text in self.texts or (bool(self._values) and meaning(text) in self._values)

    def among(self, numbers: Array) -> Array:
        """A float32 column holds a marker only to its own precision."""
        with np.errstate(over="ignore"):
            return np.isin(numbers, [*self.numbers, *np.array(self.numbers, np.float32).tolist()])


class Column:
    """One of a NumPy array. Subclasses serve the libraries of tables."""

    markers = Markers()

    def __init__(self, name: str, data: Any) -> None:
        self.name, self.data = name, data

    @property
    def kind(self) -> str | None:
        """None if it has no value."""
        kind = self.declared_kind
        if kind in (NUMBER, DATE):
            return None if np.isnan(self.floats(kind)).all() else kind
        codes, values = self.factorized
        values = [values[code] for code in _used(codes, len(values))]
        if all(map(is_missing, values)):
            return None
        if kind is None and all(is_missing(x) or _is_number(x) for x in values):
            return NUMBER
        is_date = (is_missing(x) or isinstance(x, datetime.date | np.datetime64) for x in values)
        return DATE if kind is None and all(is_date) else LEVELS

    @lazy
    def declared_kind(self) -> str | None:
        """None if only its values can tell."""
        return self._declared_kind()

    def coded(self) -> Coded:
        codes, values = self.factorized
        try:
            return Coded(codes, [x if type(x) is str else spelled(x) for x in values])
        except TypeError as error:
            raise TypeError(f"In column {self.name!r}, each {error}.") from None

    def floats(self, kind: str, may_be_infinite: bool = False) -> Array:
        """Numbers, or for dates the seconds since 1970. Missing ones are NaN."""
        if self.declared_kind == kind:
            numbers = self._as_floats()
            if kind == NUMBER and self.markers.numbers:
                numbers = np.where(self.markers.among(numbers), np.nan, numbers)
            elif kind == DATE and self.markers.texts:
                numbers = np.where(self._by_value(is_missing) == 0, numbers, np.nan)
        else:
            numbers = self._by_value(lambda value: self._read(value, kind))
        if not may_be_infinite and np.isinf(numbers).any():
            raise ValueError(f"Column {self.name!r} holds infinity. Clip it, or make it missing.")
        if kind == DATE:
            self._check_years(numbers)
        return numbers

    @property
    def zone(self) -> str | None:
        """The name of its times' zone, if they have one with a name."""
        return None if (zone := self._declared_zone()) is None else name_of(zone)

    def offsets(self) -> Array:
        """The seconds by which each time's own clock is ahead of UTC; NaN if it has no zone."""
        if (zone := self._declared_zone()) is not None:
            return offsets_in(zone, self.floats(DATE))
        if self.declared_kind == DATE:
            return np.full(len(self.data), np.nan)
        return self._by_value(_offset)

    def local_seconds(self, zone: str | None) -> Array:
        """Times as the clocks of this zone show them, or else their own. Those without a zone of
        their own are taken as they are."""
        seconds, offsets = self.floats(DATE), self.offsets()
        if (is_naive := np.isnan(offsets)).all():
            return seconds
        # An offset knows no summer time, so it overrules only UTC, which may be a reader's work.
        if zone and zone != self.zone and (zone[0] not in "+-" or self.zone == UTC):
            offsets = offsets_in(zone, seconds)
        return seconds + np.where(is_naive, 0, offsets)

    @property
    def is_plain_text(self) -> bool:
        """Whether its type says nothing but text, so that it may have been left unconverted."""
        kind = str(getattr(self.data, "dtype", None) or self.data.type).lower()
        return not kind.startswith(CATEGORIES)

    def _by_value(self, function: Callable[[Any], float]) -> Array:
        """Calls it once for each value that a row has. The missing level gets NaN."""
        codes, values = self.factorized
        table = np.full(len(values) + 1, np.nan)
        for code in _used(codes, len(values)):
            table[code] = function(values[code])
        return table[codes]

    def _read(self, value: Any, kind: str) -> float:
        try:
            return as_float(value, kind)
        except (TypeError, ValueError, OverflowError):
            raise ValueError(
                f"Column {self.name!r} had {kind}s in the fit, but now holds "
                f"{str(value)[:40]!r}, which is no {kind}."
            ) from None

    def _declared_zone(self) -> Any:
        return None

    def _check_years(self, seconds: Array) -> None:
        if np.any((seconds < FIRST_SECOND) | (seconds > LAST_SECOND)):
            raise self._far_time()

    def _far_time(self) -> ValueError:
        return ValueError(
            f"Column {self.name!r} holds a time outside the years 1 to 9999. Make it missing, or "
            "check its unit: milliseconds may have been taken for seconds."
        )

    @lazy
    def factorized(self) -> tuple[Array, list[Any]]:
        codes, values = self._find_codes()
        if self.markers.texts:
            values = [None if value in self.markers else value for value in values]
        return codes, values

    def _find_codes(self) -> tuple[Array, list[Any]]:
        integers = self._as_integers()
        if integers is not None and len(integers):
            least, most = int(integers.min()), int(integers.max())
            if most - least <= min(len(integers), MOST_SPAN) and most < 2**63:
                codes = np.subtract(integers, least, dtype=np.int64, casting="unsafe")
                return codes.astype(np.int32), list(range(least, most + 1))
        far: tuple[type[Exception], ...] = (OverflowError,)
        if self.declared_kind == DATE:  # each library would fail in a way of its own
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


def _offset(value: Any) -> float:
    if isinstance(value, str) and not is_marker(value):
        value = moment(value)
    offset = None if is_missing(value) else getattr(value, "utcoffset", lambda: None)()
    return math.nan if offset is None else offset.total_seconds()


def as_float(value: Any, kind: str) -> float:
    """Text is read as what it spells, and a blank or NA is missing."""
    if is_missing(value) or (isinstance(value, str) and is_marker(value)):
        return math.nan
    if kind == DATE and isinstance(value, str):
        value = moment(value)
    if isinstance(value, datetime.date | np.datetime64) != (kind == DATE):
        raise TypeError
    if kind == DATE:
        return in_seconds(in_utc(value))
    is_duration = isinstance(value, datetime.timedelta | np.timedelta64)
    return in_seconds(value) if is_duration else float(value)
