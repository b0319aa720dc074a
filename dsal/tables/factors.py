"""Factors: the levels of a column, its bins, or a part of its dates."""

from dataclasses import dataclass
from itertools import compress, pairwise
from typing import Any

import numpy as np

from dsal._lazy import lazy
from dsal._types import Array
from dsal.problem.ranks import Ranks
from dsal.tables.columns import DATE, LEVELS, Coded
from dsal.tables.levels import Level, hashed, in_order, spelled, value_of
from dsal.tables.libraries import Table
from dsal.tables.text import is_marker, meaning, tidy
from dsal.tables.zones import DAY

WEEKDAYS = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"
CALENDAR: dict[str, list[Level]] = {
    "month": list(map(str, range(1, 13))),
    "weekday": list(WEEKDAYS),
    "hour": list(map(str, range(24))),
}


@dataclass(eq=False)
class Factor:
    column: str
    view: str = LEVELS  # or NUMBER or DATE for bins, or a part of the CALENDAR
    cuts: Array | None = None
    levels: list[Level] | None = None  # those that have columns; None if hashed
    zone: str | None = None  # whose calendar it is; None for that of each time's own clock
    unseen_share: float = 0.0  # of new rows like the fit's, that have none of the levels
    # If hashed, and of few levels: the hash of each and that of its meaning, but no text.
    hashes: list[list[int]] | None = None

    @property
    def name(self) -> str:
        return self.column + self.suffix

    @property
    def suffix(self) -> str:
        return f".{self.view}" if self.view in CALENDAR else ""

    def coded(self, table: Table) -> Coded:
        column = table[self.column]
        if self.view == LEVELS:
            return column.coded()
        is_calendar = self.view in CALENDAR
        numbers = column.local_seconds(self.zone) if is_calendar else column.floats(self.view)
        is_missing = np.isnan(numbers)
        if self.cuts is None:
            codes = calendar_codes(np.where(is_missing, 0, numbers), self.view)
        else:
            codes = np.searchsorted(self.cuts, numbers, "right")
        codes[is_missing] = -1
        return Coded(codes.astype(np.int32), self.possible_levels)

    def learn_levels(self, coded: Coded, counts: Array, min_count: int, ranks: Ranks) -> int:
        """Keeps the levels with enough rows, and returns how many there were in all.

        `counts` is by code, from -1 on.
        """
        totals: dict[Level, float] = {}
        for levels, own in ranks.gather(([None, *coded.levels], counts.tolist())):
            for level, count in compress(zip(levels, own, strict=True), own):
                totals[level] = totals.get(level, 0) + count
        kept = {level for level, total in totals.items() if total >= min_count}
        ordered = in_order(kept) if self.view == LEVELS else [x for x in coded.levels if x in kept]
        self.levels = ordered + [None] * (None in kept)
        # Good and Turing's estimate: the rows whose level would not be kept without them.
        scarce = sum(total for total in totals.values() if total <= min_count)
        self.unseen_share = float(scarce / (sum(totals.values()) or 1))
        return len(totals)

    def reorder(self, order: Array) -> None:
        self.levels = [(self.levels or [])[place] for place in order.tolist()]
        for name in "_places", "_places_by_value", "_places_by_meaning":
            vars(self).pop(name, None)

    def learn_hashes(self, coded: Coded, counts: Array, ranks: Ranks) -> None:
        self.learn_levels(coded, counts, 1, ranks)
        levels, self.levels = self.levels or [], None
        self.hashes = [[hashed(self.name, x), hashed(self.name, meaning(x))] for x in levels]
        vars(self).pop("_known_hashes", None)

    def are_unseen(self, terms: Array) -> Array:
        return ~np.isin(terms, [own for own, _ in self.hashes]) if self.hashes else terms < 0

    def terms(self, coded: Coded) -> Array:
        """For each code from -1 on, its level's hash, or else its place, which is -1 if unseen."""
        levels = [None, *coded.levels]
        if self.levels is None:
            return np.array(list(map(self._hash_of, levels)), np.int64)
        places = [self._places.get(level) for level in levels]
        places[0] = self._places.get("", -1) if places[0] is None else places[0]
        for code in (code for code, place in enumerate(places) if place is None):
            places[code] = self._place_of_unseen(levels[code])
        if places[0] == -1 and coded.codes.min(initial=0) < 0:
            places[0] = self._place_of_unseen(None)
        return np.array(places, np.int64)

    def term(self, level: Level) -> int:
        """The same for one level, unless hashed."""
        place = self._places.get(level, self._places.get("") if level is None else None)
        return self._place_of_unseen(level) if place is None else place

    def _hash_of(self, level: Level) -> int:
        """Its own, unless it is unseen and can only mean a level that was seen."""
        own, (seen, by_meaning) = hashed(self.name, level), self._known_hashes
        if not seen or own in seen:
            return own
        nearest = None if is_marker(text := tidy(level or "")) else text
        for other in hashed(self.name, text), hashed(self.name, nearest):
            if other in seen:
                return other
        return by_meaning.get(hashed(self.name, meaning(level))) or own

    @lazy
    def _known_hashes(self) -> tuple[set[int], dict[int, int | None]]:
        by_meaning: dict[int, int | None] = {}
        for own, key in self.hashes or ():
            by_meaning[key] = own if by_meaning.get(key, own) == own else None
        return {own for own, _ in self.hashes or ()}, by_meaning

    def _place_of_unseen(self, level: Level) -> int:
        """That of the one level which it can only mean, or else -1."""
        if (place := self._places_by_value.get(value_of(level))) is not None:
            return place
        if (place := self._places.get(text := tidy(level or ""))) is not None:
            return place
        if None in self._places and is_marker(text):
            return self._places[None]
        return self._places_by_meaning.get(meaning(level), -1)

    @lazy
    def _places(self) -> dict[Level, int]:
        return {level: place for place, level in enumerate(self.levels or ())}

    @lazy
    def _places_by_value(self) -> dict[Level, int]:
        return {value_of(level): place for level, place in reversed(self._places.items())}

    @lazy
    def _places_by_meaning(self) -> dict[Level, int]:
        found: dict[Level, int] = {}
        for level, place in self._places.items():
            key = meaning(level)
            found[key] = -1 if key in found else place
        return found

    @lazy
    def possible_levels(self) -> list[Level]:
        """Of bins, or of a part of the calendar."""
        if self.cuts is None:
            return CALENDAR[self.view]
        ends = ["-inf", *shown_cuts(self.cuts, self.view), "inf"]
        return [f"[{low}, {high})" for low, high in pairwise(ends)]


def shown_cuts(cuts: Array, kind: str) -> list[Level]:
    if kind == DATE:
        return [spelled(np.datetime64(round(cut * 1e6), "us")) for cut in cuts.tolist()]
    return [repr(cut).removesuffix(".0") for cut in cuts.tolist()]


def calendar_codes(seconds: Any, part: str) -> Any:
    if part == "hour":
        return np.floor(seconds / 3600).astype(np.int64) % 24
    days = np.floor(seconds / DAY).astype(np.int64)
    if part == "weekday":
        return (days + WEEKDAYS.index("Thursday")) % 7  # as 1970 began
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12
