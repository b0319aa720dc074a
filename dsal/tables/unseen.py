"""Tells of new rows that the fit has no features for, if they are more than it could expect."""

from collections import Counter

import numpy as np

from dsal._warnings import warn
from dsal.tables.columns import LEVELS
from dsal.tables.fields import Batch, Field, Number, factors_of
from dsal.tables.grids import Steps
from dsal.tables.levels import MISSING

# Rows that must be unseen for a warning: so many, and this share beyond the expected. Less would
# tell of smaller changes in the data, and more often of none.
LEAST_ROWS, LEAST_SHARE = 10, 0.1
MOST_NAMED = 5


class Unseen:
    """A tally over any number of batches."""

    def __init__(self) -> None:
        self._rows = 0
        self._counts: Counter[str] = Counter()
        self._seen_first: dict[str, tuple[str, float]] = {}  # an example, and the expected share

    def add(self, fields: list[Field], batch: Batch) -> None:
        self._rows += batch.table.rows
        found: dict[str, tuple[int, str, float]] = {}
        parts = [x for field in fields for x in getattr(field, "factors", [field])]
        for part in {x.column: x for x in parts if isinstance(x, Number | Steps)}.values():
            numbers = batch.table[part.column].floats(part.kind)
            missing = 0 if part.has_missing else int(np.isnan(numbers).sum())
            latest = getattr(part, "latest", None)
            later = 0 if latest is None else int(np.count_nonzero(numbers > latest))
            found[part.column] = missing + later, "later dates" if later > missing else MISSING, 0.0
        for factor in factors_of(fields):
            if factor.levels is not None or factor.hashes:
                counts = batch.counts(factor) * factor.are_unseen(batch.terms(factor))
                level = [None, *batch.coded(factor).levels][counts.argmax()]
                example = MISSING if level is None else repr(level[:40])
                name = factor.column if factor.view == LEVELS else factor.name
                if counts.sum() > found.get(name, [0])[0]:
                    found[name] = int(counts.sum()), example, factor.unseen_share
        for name, (count, example, expected) in found.items():
            if count:
                self._counts[name] += count
                self._seen_first.setdefault(name, (example, expected))

    def warn(self) -> None:
        told = []
        for name, count in self._counts.most_common():
            (example, expected), share = self._seen_first[name], count / self._rows
            if count >= LEAST_ROWS and share > min(
                LEAST_SHARE + 1.5 * expected, (1 + expected) / 2
            ):
                told.append(f"{share:.0%} of column {name!r}, such as {example}")
        if told:
            more = f"; and {len(told) - MOST_NAMED:,} more columns" if told[MOST_NAMED:] else ""
            warn(
                f"Many values were unseen in the fit, so their effects are unknown: "
                f"{'; '.join(told[:MOST_NAMED])}{more}. They may be new, or written otherwise."
            )
