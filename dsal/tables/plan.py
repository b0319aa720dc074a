"""Which fields a table gets under an encoder's settings, learnt from the rows of all ranks."""

import math
import re
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from itertools import combinations
from numbers import Integral
from typing import Any

import numpy as np

from dsal._limits import check_encoded_size
from dsal.problem.ranks import Ranks
from dsal.tables.columns import DATE, LEVELS, NUMBER
from dsal.tables.factors import CALENDAR, DAY, Factor
from dsal.tables.fields import Batch, Field, Number, OneHot
from dsal.tables.statistics import mean_and_deviation, quantile_cuts

# From so many rows, a column with such a share of distinct values is taken for an id. Numbers must
# have an id's name too, since measurements are distinct as well.
ID_ROWS, ID_SHARE = 50, 0.95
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
        self.kinds = self._kinds()

    def fields(self) -> list[Field]:
        fields = [field for name, kind in self.kinds.items() for field in self._fields(name, kind)]
        fields += map(OneHot, self._crosses(fields))
        one_hots = [field for field in fields if isinstance(field, OneHot)]
        if self.encoder.hash_bits:
            return fields
        min_count = int(self.encoder.min_count)
        factors = list(dict.fromkeys(factor for field in one_hots for factor in field.factors))
        for factor, counts in zip(factors, self.batch.map(self.batch.counts, factors), strict=True):
            coded = self.batch.coded(factor)
            distinct = factor.learn_levels(coded, counts, min_count, self.ranks)
            if factor.view == LEVELS and self.kinds[factor.column] == LEVELS:
                self._note_id(factor.column, distinct)
            self.batch.terms(factor)  # once, before threads ask for them
        counted = self.batch.map(lambda field: field.count_keys(self.batch), one_hots)
        for field, (keys, counts) in zip(one_hots, counted, strict=True):
            field.learn_keys(keys, counts, min_count, self.rows, self.ranks)
        return fields

    def _kinds(self) -> dict[str, str]:
        """A column without values, or of different kinds on different ranks, has levels."""
        names, chosen = self.table.names, self.encoder.categorical
        if not isinstance(chosen, str):
            chosen = {
                self._named("categorical", x, names) for x in (() if chosen is None else chosen)
            }
        is_all = chosen == "all"
        own = self.batch.map(
            lambda x: LEVELS if is_all or x in chosen else self.table[x].kind, names
        )
        found = [set(kinds) - {None} for kinds in zip(*self.ranks.gather(own), strict=True)]
        return {x: k.pop() if len(k) == 1 else LEVELS for x, k in zip(names, found, strict=True)}

    def _fields(self, name: str, kind: str) -> Iterable[Field]:
        if kind == LEVELS:
            yield OneHot([Factor(name)])
            return
        numbers, ranks = self.table[name].floats(kind), self.ranks
        if self.encoder.bins:
            yield OneHot(
                [Factor(name, kind, quantile_cuts(numbers, int(self.encoder.bins), ranks))]
            )
        else:
            mean, deviation = mean_and_deviation(numbers, ranks)
            # Two deviations give it the spread of a level that half the rows have (Gelman, 2008).
            has_missing = any(ranks.gather(bool(np.isnan(numbers).any())))
            yield Number(name, kind, mean, 2 * deviation, has_missing)
        if kind == NUMBER and ID_NAME.search(name):
            self._note_id(name, sum(ranks.gather(len(np.unique(numbers)))))
        if kind == DATE:
            has_times = any(ranks.gather(bool(np.any(numbers % DAY > 0))))
            yield from (OneHot([Factor(name, x)]) for x in CALENDAR if has_times or x != "hour")

    def _crosses(self, fields: list[Field]) -> list[list[Factor]]:
        factors = [field.factors[0] for field in fields if isinstance(field, OneHot)]
        given = [] if self.encoder.crosses is None else self.encoder.crosses
        count = math.comb(len(factors), 2) if isinstance(given, str) else len(given)
        check_encoded_size(max(self.ranks.gather(self.table.rows)), len(fields), count)
        if isinstance(given, str):
            return [list(pair) for pair in combinations(factors, 2)]
        by_name = {factor.name: factor for factor in factors}
        by_name = {name: Factor(name) for name in self.kinds} | by_name
        crosses: dict[frozenset[str], list[Factor]] = {}
        for cross in given:
            is_tuple = isinstance(cross, Iterable) and not isinstance(cross, str)
            names = [self._named("crosses", x, list(by_name)) for x in cross] if is_tuple else []
            if len(set(names)) < max(len(names), 2):
                raise ValueError(
                    "crosses must be 'pairs' or a list of tuples, each of two or more different "
                    f"columns, but holds {cross!r}."
                )
            crosses.setdefault(frozenset(names), [by_name[name] for name in names])
        return list(crosses.values())

    def _named(self, setting: str, given: Any, names: list[str]) -> str:
        is_position = isinstance(given, Integral) and not self.table.has_names
        if (name := f"x{given}" if is_position else str(given)) in names:
            return name
        close = "".join(f" Did you mean {x!r}?" for x in get_close_matches(name, names, 1))
        raise ValueError(f"{setting} names {given!r}, but the table has no such column.{close}")

    def _note_id(self, name: str, distinct: int) -> None:
        if self.rows >= ID_ROWS and distinct >= ID_SHARE * self.rows:
            warnings.warn(
                f"Column {name!r} has {distinct:,} distinct values in {self.rows:,} rows. It looks "
                "like an id, which cannot help to predict new rows: leave it out.",
                UserWarning,
                stacklevel=1,
            )
