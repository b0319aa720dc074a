"""A table's columns as text, numbers or times. Whatever is missing becomes NULL."""

import math
from collections.abc import Iterable

import numpy as np

from dsal.sql.dates import Moment
from dsal.sql.query import Query
from dsal.sql.spellings import BLANKS, SPACES
from dsal.sql.syntax import case, double, number, text
from dsal.tables.columns import DATE, NUMBER, Markers


class Columns:
    def __init__(self, query: Query, markers: Markers) -> None:
        self.query, self.markers = query, markers

    def text(self, name: str, untrimmed: Iterable[str]) -> str:
        """Without the spaces around it, unless it is one of these texts."""
        written = f"{self._written(name)} || ''"  # which sheds a collation, such as NOCASE
        listed = ", ".join(map(text, untrimmed))
        kept = [(f"{written} IN ({listed})", written)] if listed else []
        return self.query.value(case(kept, f"TRIM({written}, {text(SPACES)})"))

    def floats(self, name: str, kind: str = NUMBER) -> str:
        """Numbers, or for dates the seconds since 1970."""
        if kind == DATE:
            return self.query.value(self.moment(name).seconds)
        value = double(self.query.column(name))
        with np.errstate(over="ignore"):
            marked = self.markers.numbers + np.array(self.markers.numbers, np.float32).tolist()
        value = _unless(value, map(number, filter(math.isfinite, marked)), value)
        return self._unless_blank(name, value)

    def flags(self, name: str) -> str:
        """Booleans as 0 and 1, since PostgreSQL will not cast them to a double."""
        written = self._written(name)
        return self._unless_blank(
            name, case([("'true'", "1"), ("'false'", "0")], double(written), written)
        )

    def moment(self, name: str) -> Moment:
        return Moment.of(self.query, self._unless_blank(name, self._written(name)))

    def _written(self, name: str) -> str:
        return f"CAST({self.query.column(name)} AS TEXT)"

    def _unless_blank(self, name: str, value: str) -> str:
        """Only as text can NaN be told on every engine."""
        blanks = map(text, [*BLANKS, *self.markers.texts])
        return self.query.value(_unless(self._written(name), blanks, value))


def _unless(tested: str, markers: Iterable[str], value: str) -> str:
    """DuckDB would make a join of each IN, which takes minutes to plan for a wide table."""
    return case([(marker, "NULL") for marker in dict.fromkeys(markers)], value, tested)
