"""Dates by arithmetic on their ISO text, since the engines share no function for them."""

from typing import NamedTuple

from dsal.sql.query import Query
from dsal.sql.syntax import case, double
from dsal.tables.factors import WEEKDAYS, Factor
from dsal.tables.zones import DAY, UTC, as_zone

# Days are counted from 1 March of the year 0. So none is negative, and a leap day ends its year.
DAYS_TO_1970, FIRST_WEEKDAY = 719_468, WEEKDAYS.index("Wednesday")
DAYS_IN_4_YEARS, DAYS_IN_400_YEARS = 1_461, 146_097


class Moment(NamedTuple):
    clock: str  # the whole seconds that its own clock shows, from the year 0
    microseconds: str
    offset: str  # the seconds by which that clock is ahead of UTC; NULL without a zone

    @classmethod
    def of(cls, query: Query, written: str) -> "Moment":
        time = f"SUBSTR({written}, 12)"
        rest = f"LTRIM({time}, '0123456789:.')"
        time = f"SUBSTR({time}, 1, LENGTH({time}) - LENGTH({rest}))"
        time = query.value(_padded(time, "00:00:00.000000"))
        zone = f"REPLACE(LTRIM(NULLIF({rest}, ''), ' ZUTC'), ':', '')"
        zone = query.value(_padded(zone, "+000000"))
        # January and February belong to the year before.
        months = query.value(f"12 * {_digits(written, 1, 4)} + {_digits(written, 6, 2)} - 3")
        centuries = _quotient(months, 1200)
        days = (
            f"{_quotient(f'{DAYS_IN_4_YEARS} * {_quotient(months, 12)}', 4)} - {centuries}"
            f" + {_quotient(months, 4800)} + {_quotient(f'153 * ({months} % 12) + 2', 5)}"
            f" + {_digits(written, 9, 2)} - 1"
        )
        sign = case([("'-'", "-1")], "1", f"SUBSTR({zone}, 1, 1)")
        return cls(
            query.value(f"{DAY} * ({days}) + {_seconds(time, 1, 4, 7)}"),
            _digits(time, 10, 6),
            f"{sign} * ({_seconds(zone, 2, 4, 6)})",
        )

    @property
    def seconds(self) -> str:
        """Since 1970, rounded once as the encoder's are."""
        whole = f"{self.clock} - COALESCE({self.offset}, 0) - {DAYS_TO_1970 * DAY}"
        return f"({double(whole)} * 1000000 + {self.microseconds}) / 1000000"

    def part(self, factor: Factor) -> str:
        """The place of its month, weekday or hour in the CALENDAR."""
        clock = self.clock
        if factor.zone is not None:
            if factor.zone not in (UTC, "Etc/UTC") and factor.zone[0] not in "+-":
                raise ValueError(
                    f"SQL cannot express {factor.name!r}, which goes by the clocks of "
                    f"{factor.zone}. Fit to local times without a zone, or to times in UTC."
                )
            ahead = as_zone(factor.zone).utcoffset(None)
            clock += f" + COALESCE({ahead.total_seconds() if ahead else 0:.0f} - {self.offset}, 0)"
        days = _quotient(clock, DAY)
        if factor.view == "hour":
            return f"{_quotient(clock, 3600)} % 24"
        if factor.view == "weekday":
            return f"({days} + {FIRST_WEEKDAY}) % 7"
        for length in DAYS_IN_400_YEARS, DAYS_IN_4_YEARS:  # the day of its century, then year
            days = _quotient(f"(4 * {days} + 3) % {length}", 4)
        return f"({_quotient(f'5 * {days} + 2', 153)} + 2) % 12"


def _padded(written: str, zeros: str) -> str:
    return f"{written} || SUBSTR('{zeros}', LENGTH({written}) + 1)"


def _digits(written: str, first: int, count: int) -> str:
    return f"CAST(SUBSTR({written}, {first}, {count}) AS BIGINT)"


def _seconds(written: str, *places: int) -> str:
    hours, minutes, seconds = (_digits(written, first, 2) for first in places)
    return f"3600 * {hours} + 60 * {minutes} + {seconds}"


def _quotient(whole: str, by: int) -> str:
    """DuckDB's division of integers keeps the fraction, and the others' does not."""
    return f"CAST(FLOOR({double(whole)} / {by}) AS BIGINT)"
