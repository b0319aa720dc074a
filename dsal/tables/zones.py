"""Time zones, by name or as a fixed offset such as +01:00."""

import datetime
import re
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from dsal._types import Array

DAY, UTC = 86_400, "UTC"
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
_QUARTER_HOUR = 900  # clocks change only at its multiples
_FIRST, _LAST = -719_160 * DAY, 2_932_894 * DAY  # two days inside the years 1 to 9999


def as_zone(zone: Any) -> datetime.tzinfo:
    if isinstance(zone, datetime.tzinfo):
        return zone
    if offset := re.fullmatch(r"([-+])(\d\d):?(\d\d)", zone):
        minutes = int(f"{offset[1]}{60 * int(offset[2]) + int(offset[3])}")
        return datetime.timezone(datetime.timedelta(minutes=minutes))
    return datetime.timezone.utc if zone == UTC else ZoneInfo(zone)


def name_of(zone: Any) -> str | None:
    """As `as_zone` takes it, or None if it has none."""
    if (offset := as_zone(zone).utcoffset(None)) is not None:
        return name_of_offset(offset.total_seconds())
    return getattr(as_zone(zone), "key", None) or getattr(
        zone, "zone", None
    )  # the second is pytz's


def name_of_offset(seconds: float) -> str:
    hours, minutes = divmod(int(abs(seconds)) // 60, 60)
    return f"{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}" if seconds else UTC


def offsets_in(zone: Any, seconds: Array) -> Array:
    """How far the zone's clocks are ahead of UTC at these times since 1970."""
    zone = as_zone(zone)

    def at(steps: Array, length: int) -> Array:
        distinct, places = np.unique(steps, return_inverse=True)
        times = (_EPOCH + datetime.timedelta(seconds=x) for x in (distinct * length).tolist())
        found = [time.astimezone(zone).utcoffset() or datetime.timedelta() for time in times]
        return np.array([offset.total_seconds() for offset in found])[places]

    if (fixed := zone.utcoffset(None)) is not None:
        return np.full(len(seconds), fixed.total_seconds())
    seconds = np.clip(np.nan_to_num(seconds), _FIRST, _LAST)
    offsets = at(days := seconds // DAY, DAY)
    changes = offsets != at(days + 1, DAY)
    offsets[changes] = at(seconds[changes] // _QUARTER_HOUR, _QUARTER_HOUR)
    return offsets
