"""Which fields a table gets under an encoder's settings, learnt from the rows of all ranks."""

import math
import re
from collections.abc import Collection, Iterable, Set
from difflib import get_close_matches
from itertools import combinations
from numbers import Integral
from typing import Any

import numpy as np

from dsal._limits import check_encoded_size
from dsal._types import Array
from dsal._warnings import warn
from dsal.problem.design import distinct
from dsal.problem.ranks import Ranks
from dsal.tables.columns import DATE, LEVELS, NUMBER, Coded, as_float
from dsal.tables.factors import CALENDAR, Factor
from dsal.tables.fields import Batch, Field, Number, OneHot, factors_of
from dsal.tables.grids import MOST_CUTS
from dsal.tables.statistics import quantile_cuts
from dsal.tables.text import SAMPLED_LEVELS, lookalike
from dsal.tables.words import Words
from dsal.tables.zones import DAY

# From so many rows, a column with such a share of distinct values is taken for an id. Numbers must
# have an id's name too, since measurements are distinct as well.
ID_ROWS, ID_SHARE = 50, 0.95
MANY_VALUES, FEW_ROWS = 100, 10  # of a crossed number, and for each of them, that draw a note
ID_NAME = re.compile(r"(?i:(^|[\W_])id$|^id[\W_]|^index$|^unnamed: 0$)|[a-z]I[dD]$|^ID[a-z]|^$")


class Plan:
    def __init__(self, encoder: Any, batch: Batch, ranks: Ranks) -> None:
        self.encoder, self.batch, self.table, self.ranks = encoder, batch, batch.table, ranks
        self.rows = sum(ranks.gather(self.table.rows))
        if not (self.rows and self.table.names):
            raise ValueError(
                f"The table has {self.rows} sample(s) and {len(self.table.names)} column(s), "
                "while a minimum of 1 of each is required."
            )
        self.notes: list[str] = []  # for the user
        self.text = self._named_in("text")
        self.kinds = self._kinds()
        self.cuts = self._own_cuts()

    def fields(self) -> list[Field]:
        others = {name: kind for name, kind in self.kinds.items() if name not in self.text}
        fields = [field for name, kind in others.items() for field in self._fields(name, kind)]
        fields += map(OneHot, self._crosses(fields))  # before any slow work, since it may refuse
        self._learn_numbers(fields)
        self._learn_levels(factors_of(fields))
        if not self.encoder.hash_bits:
            one_hots = [field for field in fields if isinstance(field, OneHot)]
            repeats = self.batch.repeats
            total = self.rows if repeats is None else sum(self.ranks.gather(repeats.sum()))
            counted = self.batch.map(lambda field: field.count_keys(self.batch), one_hots)
            for field, (keys, counts) in zip(one_hots, counted, strict=True):
                field.learn_keys(keys, counts, int(self.encoder.min_count), total, self.ranks)
        return [*self._learn_words(int(self.encoder.min_count)), *fields]

    def warn(self) -> None:
        for note in self.notes:
            warn(note)

    def _kinds(self) -> dict[str, str]:
        """A column without values, or of different kinds on different ranks, has levels."""
        names = self.table.names
        columns = {name: self.table[name] for name in names}
        is_all = isinstance(self.encoder.categorical, str)
        self._declared = set(names) - self.text if is_all else self._named_in("categorical")
        if both := self._declared & self.text:
            raise ValueError(f"Column {min(both)!r} cannot be both categorical and text.")
        chosen = self._declared | self.text
        own = self.batch.map(lambda x: LEVELS if x in chosen else columns[x].kind, names)
        found = [set(kinds) - {None} for kinds in zip(*self.ranks.gather(own), strict=True)]
        return {x: k.pop() if len(k) == 1 else LEVELS for x, k in zip(names, found, strict=True)}

    def _own_cuts(self) -> dict[str, Array | None]:
        cuts = {}
        for key, given in (self.encoder.cuts or {}).items():
            check_ordered(name := self._named("cuts", key, self.kinds), self.kinds[name])
            cuts[name] = None if given is None else _as_cuts(name, given, self.kinds[name])
        return cuts

    def _learn_words(self, min_count: int) -> list[Words]:
        fields = [Words(name) for name in self.kinds if name in self.text]
        for field in fields:
            field.learn(self.batch.texts(field.column), self.batch.repeats, min_count, self.ranks)
        return fields

    def _fields(self, name: str, kind: str) -> Iterable[Field]:
        is_plain = kind != LEVELS and not self.encoder.bins and self.cuts.get(name) is None
        yield Number(name, kind) if is_plain else OneHot([Factor(name, kind, self.cuts.get(name))])
        if kind == DATE and name not in self.cuts:
            yield from (OneHot([part]) for part in self._calendar(name))

    def _calendar(self, name: str) -> list[Factor]:
        zones = set(self.ranks.gather(self.table[name].zone))
        zone = zones.pop() if len(zones) == 1 else None
        own = bool(np.any(self.table[name].local_seconds(zone) % DAY > 0))
        has_times = any(self.ranks.gather(own))
        parts = [Factor(name, x, zone=zone) for x in CALENDAR if has_times or x != "hour"]
        return [part for part in parts if part.name not in self.kinds]

    def _learn_numbers(self, fields: list[Field]) -> None:
        for field in fields:
            if isinstance(field, Number):
                field.learn_scale(self.table[field.column].floats(field.kind), self.ranks)
        for factor in factors_of(fields):
            if factor.view in (NUMBER, DATE) and factor.cuts is None:
                numbers = self.table[factor.column].floats(factor.view)
                factor.cuts = quantile_cuts(numbers, int(self.encoder.bins), self.ranks)
        for name, kind in self.kinds.items():
            if kind == NUMBER and ID_NAME.search(name):
                self._note_id(name, self._count_distinct(self.table[name].floats(kind)))

    def _learn_levels(self, factors: list[Factor]) -> None:
        batch, min_count = self.batch, int(self.encoder.min_count)
        for factor, counts in zip(factors, batch.map(batch.counts, factors), strict=True):
            if self.encoder.hash_bits:
                count = self._count_distinct(batch.terms(factor)[counts > 0])
                if count <= SAMPLED_LEVELS and factor.view == LEVELS:
                    factor.learn_hashes(batch.coded(factor), counts, self.ranks)
            else:
                count = factor.learn_levels(batch.coded(factor), counts, min_count, self.ranks)
                batch.terms(factor)  # once, before threads ask for them
            if self.kinds[factor.column] == LEVELS:
                self._note_text(factor, batch.coded(factor), counts)
                self._note_id(factor.column, count)
            elif factor.view == LEVELS:
                self._note_measurement(factor, count)

    def _count_distinct(self, values: Array) -> int:
        return len(self.ranks.union(distinct(values.view(np.int64))))

    def _crosses(self, fields: list[Field]) -> list[list[Factor]]:
        factors, given = factors_of(fields), _or_empty(self.encoder.crosses)
        count = math.comb(len(factors), 2) if isinstance(given, str) else len(given)
        check_encoded_size(max(self.ranks.gather(self.table.rows)), len(fields), count)
        if isinstance(given, str):
            return [list(pair) for pair in combinations(factors, 2)]
        by_name = {factor.name: factor for factor in factors}
        by_name = {name: Factor(name) for name in self.kinds} | by_name
        return [[by_name[name] for name in cross] for cross in self._listed_crosses(by_name)]

    def _listed_crosses(self, known: Collection[str]) -> list[tuple[str, ...]]:
        crosses: dict[frozenset[str], tuple[str, ...]] = {}
        given = self.encoder.crosses
        for cross in () if isinstance(given, str) else _or_empty(given):
            # A set's order differs between processes, and the columns would too.
            is_tuple = isinstance(cross, Collection) and not isinstance(cross, str | Set)
            names = [self._named("crosses", x, known) for x in cross] if is_tuple else []
            if texts := self.text.intersection(names):
                raise ValueError(f"crosses names {min(texts)!r}, but words cannot be crossed.")
            if len(set(names)) < max(len(names), 2):
                raise ValueError(
                    "crosses must be 'pairs' or a list of tuples, each of two or more different "
                    f"columns, but holds {cross!r}."
                )
            crosses.setdefault(frozenset(names), tuple(names))
        return list(crosses.values())

    def _named_in(self, setting: str) -> set[str]:
        given, names = _or_empty(getattr(self.encoder, setting)), dict.fromkeys(self.table.names)
        return {self._named(setting, x, names) for x in given}

    def _named(self, setting: str, given: Any, names: Collection[str]) -> str:
        return named(setting, given, names, self.table.has_names)

    def _looks_like_an_id(self, count: int, rows: int) -> bool:
        return rows >= ID_ROWS and count >= ID_SHARE * rows

    def _note_id(self, name: str, count: int) -> None:
        if self._looks_like_an_id(count, self.rows):
            self.notes.append(
                f"Column {name!r} has {count:,} distinct values in {self.rows:,} rows. It looks "
                "like an id, which cannot help to predict new rows: leave it out."
                + " If it is prose, name it in text."
                * (self.kinds[name] == LEVELS)
            )

    def _note_text(self, factor: Factor, coded: Coded, counts: Array) -> None:
        found = None
        if factor.column not in self._declared and self.table[factor.column].is_plain_text:
            levels, used = coded.levels, np.flatnonzero(counts[1:])
            used = used[:: len(used) // SAMPLED_LEVELS + 1].tolist()
            found = lookalike([levels[code] or "" for code in used])
        if found := next(filter(None, self.ranks.gather(found)), None):
            self.notes.append(
                f"Column {factor.column!r} holds text such as {found[0][:40]!r}, so each of its "
                f"values is a level. {found[1]}."
            )

    def _note_measurement(self, factor: Factor, count: int) -> None:
        """Whole numbers may well be codes, unless each has only a few rows."""
        numbers = self.table[factor.column].floats(kind := self.kinds[factor.column])
        has_fractions = any(self.ranks.gather(bool(np.any(numbers % 1 > 0))))
        if count > MANY_VALUES and (has_fractions or count > self.rows / FEW_ROWS):
            self.notes.append(
                f"Column {factor.column!r} is crossed by each of its {count:,} distinct {kind}s. "
                "Cut it with bins, or confirm this with categorical."
            )


def named(setting: str, given: Any, names: Collection[str], has_names: bool) -> str:
    """The column that a setting means. Those of an array may go by their position."""
    is_position = isinstance(given, Integral) and not has_names
    if (name := f"x{given}" if is_position and str(given) not in names else str(given)) in names:
        return name
    close = "".join(f" Did you mean {x!r}?" for x in get_close_matches(name, names, 1))
    raise ValueError(f"{setting} names {given!r}, but the table has no such column.{close}")


def check_ordered(name: str, kind: str) -> None:
    if kind == LEVELS:
        raise ValueError(
            f"Column {name!r} holds categories, which have no order, or only missing values. "
            "Only a number or a date can have cuts, or be monotone."
        )


def _as_cuts(name: str, given: Any, kind: str) -> Array:
    try:
        cuts = np.array([as_float(cut, kind) for cut in given], np.float64)
    except (TypeError, ValueError, OverflowError):
        cuts = np.array([np.nan])
    if isinstance(given, str) or not np.isfinite(cuts).all() or len(cuts) > MOST_CUTS:
        raise ValueError(
            f"The cuts of {name!r} must be a list of at most {MOST_CUTS} finite {kind}s, "
            f"not {given!r:.80}"
        )
    return np.unique(cuts)


def _or_empty(given: Any) -> Any:
    return () if given is None else given
