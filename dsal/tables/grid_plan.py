"""The factors and crosses that a table gets with steps, learnt from the rows of all ranks."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from dsal._limits import MOST_CROSSES, MOST_NAMES, check_limit
from dsal._types import Array
from dsal.problem.coded import Axis, CodedMatrix
from dsal.problem.ranks import Ranks
from dsal.tables.columns import DATE, LEVELS
from dsal.tables.fields import Batch
from dsal.tables.grids import MOST_CUTS, Grid, Levels, Steps
from dsal.tables.plan import ID_NAME, Plan
from dsal.tables.statistics import quantile_cuts

SAMPLED_ROWS = 2**18  # that cuts are learnt from: more cost memory, and find rarer values
TAIL_BINS, ROWS_FOR_A_TAIL_BIN = 8, 10  # the first and the last bin are cut again
# Of a number in a pair, and in a wider cross. More are more accurate on ample rows, and slower.
PAIR_BINS, WIDER_BINS = 24, 10
ROWS_FOR_A_LEVEL = 10  # with fewer, whole numbers are not worth trying as levels
# A cross keeps the commonest levels, to have a cell for so many rows, within these bounds. More
# cells find rarer combinations, and make every step slower.
ROWS_FOR_A_CELL, LEAST_CELLS, MOST_CELLS = 4, 2**10, 2**16

Cross = tuple[str, ...]  # the names of its factors


class GridPlan(Plan):
    """Keeps the codes of every factor, so that any crosses can be tried."""

    def __init__(self, encoder: Any, batch: Batch, ranks: Ranks) -> None:
        super().__init__(encoder, batch, ranks)
        names = [x for name, kind in self.kinds.items() for x in self._possible_names(name, kind)]
        self._listed = self._listed_crosses(names)  # before any slow work, since it may refuse
        self._axes: dict[Steps | Levels, Axis] = {}
        self._sample, self._total = self._sampled_rows()
        # Ranks must call one another in the same order.
        run = batch.map if ranks.size == 1 else lambda function, items: list(map(function, items))
        found = [own for factors in run(self._learn, list(self.kinds)) for own in factors]
        first = Levels(next(iter(self.kinds)), is_second=next(iter(self.kinds.values())) != LEVELS)
        found = found or [[self._learn_level_shares(first, is_wanted=True)] * 3]
        self.factors = {own[0].name: own for own in found}  # alone, in a pair, and wider

    def fields(self) -> list[Any]:
        return self.grids(self.singles() + self.crosses())

    def singles(self) -> list[Cross]:
        return [(name,) for name in self.factors]

    def crosses(self) -> list[Cross]:
        """Those of the encoder's setting, but for any with a factor that was left out."""
        if not isinstance(self.encoder.crosses, str):
            return [cross for cross in self._listed if self.factors.keys() >= set(cross)]
        check_limit("crosses", math.comb(len(self.main_factors), 2), MOST_CROSSES, "crosses")
        return list(combinations(self.main_factors, 2))

    @property
    def main_factors(self) -> list[str]:
        return [x for x, own in self.factors.items() if not own[0].is_second]

    def can_cross(self, cross: Cross, name: str) -> bool:
        """A column's levels leave nothing for its other factors to tell."""
        new = self.factors[name][0]
        same = [x for x in (self.factors[other][0] for other in cross) if x.column == new.column]
        return not same or not (name in cross or any(x.is_second for x in (new, *same)))

    def grids(self, crosses: Sequence[Cross]) -> list[Grid]:
        most = min(max(self._total / ROWS_FOR_A_CELL, LEAST_CELLS), MOST_CELLS)
        members = ([self.factors[x][min(len(own), 3) - 1] for x in own] for own in crosses)
        grids = [Grid(own, _sizes(own, most if own[1:] else math.inf)) for own in members]
        check_limit("crosses", sum(grid.width for grid in grids), MOST_NAMES, "features")
        return grids

    def matrix(self, grids: Sequence[Grid]) -> CodedMatrix:
        return CodedMatrix([x.axes(self._axes) for x in grids], self.table.rows, self.batch.threads)

    def _possible_names(self, name: str, kind: str) -> list[str]:
        parts = [part.name for part in self._calendar(name)] if kind == DATE else []
        return [name, *parts, *[f"{name}.level"] * (kind != LEVELS)]

    def _sampled_rows(self) -> tuple[Array, float]:
        """This rank's part of a sample of the rows that the table stands for, and their number."""
        repeats = self.batch.repeats
        sizes = self.ranks.gather(float(self.table.rows if repeats is None else repeats.sum()))
        count, before = int(min(total := sum(sizes), SAMPLED_ROWS)), sum(sizes[: self.ranks.rank])
        if not count:
            raise ValueError("sample_weight must contain at least one weight above zero.")
        places = (np.arange(count) + np.random.default_rng(0).random(count)) * (total / count)
        places = places[(before <= places) & (places < before + sizes[self.ranks.rank])] - before
        if repeats is None:
            return places.astype(np.intp), total
        return np.searchsorted(repeats.cumsum()[:-1], places, "right"), total

    def _learn(self, name: str) -> list[list[Any]]:
        """A column's factors. It is read once, and only its codes are kept."""
        kind, levels = self.kinds[name], [Levels(name)]
        found: list[list[Any]] = []
        if kind != LEVELS:
            numbers = self.table[name].floats(kind)
            sample = (sample := numbers[self._sample])[~np.isnan(sample)]
            count, size = self._count_distinct(sample + 0.0), sum(self.ranks.gather(len(sample)))
            is_id = bool(ID_NAME.search(name))
            if is_id and self._looks_like_an_id(count, min(self.rows, SAMPLED_ROWS)):
                return []
            found = [self._learn_steps(name, numbers, sample)]
            are_whole = all(self.ranks.gather(bool(np.all(sample == np.rint(sample)))))
            are_codes = are_whole and count > 4 and (is_id or count <= size / ROWS_FOR_A_LEVEL)
            levels = [Levels(name, is_second=True)] * are_codes
            if kind == DATE:
                levels += [Levels(name, x.view, zone=x.zone) for x in self._calendar(name)]
            levels = [factor for factor in levels if factor.name not in self.kinds]
        found += [[self._learn_level_shares(factor)] * 3 for factor in levels]
        self.table.forget(name)
        return [own for own in found if own[0].size > isinstance(own[0], Levels)]

    def _learn_steps(self, name: str, numbers: Array, sample: Array) -> list[Steps]:
        steps = Steps(name, self.kinds[name], _cuts(sample, self.ranks), np.empty(0))
        bins = Steps(name, steps.kind, steps.cuts, np.eye(1, len(steps.cuts) + 2)[0])
        counts = np.bincount(bins.axis(numbers).codes, self.batch.repeats, len(steps.cuts) + 2)
        counts = np.r_[np.roll(counts[:-1], 1), counts[-1]]  # the first bin had the last code
        steps.shares = self.ranks.sum(counts.astype(np.float64)) / self._total
        if steps.kind == DATE:
            steps.latest = max(self.ranks.gather(float(np.fmax.reduce(numbers, initial=-np.inf))))
        found = [steps, steps.coarser(PAIR_BINS), steps.coarser(WIDER_BINS)]
        self._axes |= {own: own.axis(numbers) for own in set(found)}
        return found

    def _learn_level_shares(self, factor: Levels, is_wanted: bool = False) -> Levels:
        """An id gets no level."""
        batch = Batch(self.table, self.batch.threads, self.batch.repeats)  # which is soon freed
        coded, counts = batch.coded(factor), batch.counts(factor)
        count = factor.learn_levels(coded, counts, 1, self.ranks)
        if self.kinds[factor.column] == LEVELS:
            self._note_text(factor, coded, counts)
        if self._looks_like_an_id(count, self.rows) and not is_wanted:
            return factor
        terms = factor.terms(coded)
        totals = self.ranks.sum(np.bincount(terms + 1, counts, count + 1)[1:])
        factor.reorder(order := np.argsort(-totals, kind="stable"))
        factor.shares, places = totals[order] / self._total, np.append(np.argsort(order), -1)
        self._axes[factor] = factor.axis(coded, places[terms])
        return factor


def _cuts(sample: Array, ranks: Ranks) -> Array:
    bins = MOST_CUTS - 2 * TAIL_BINS
    cuts, rows = quantile_cuts(sample, bins, ranks), sum(ranks.gather(len(sample)))
    if (parts := min(rows // (bins * ROWS_FOR_A_TAIL_BIN), TAIL_BINS)) < 2 or len(cuts) < bins - 1:
        return cuts
    low, high = (
        quantile_cuts(sample[x], parts, ranks) for x in (sample < cuts[0], sample >= cuts[-1])
    )
    return np.r_[low, cuts, high]


def _sizes(factors: list[Steps | Levels], most: float) -> list[int]:
    """Levels share out the cells that steps leave, those with the fewest first."""
    sizes = [factor.size for factor in factors]
    free = [k for k, factor in enumerate(factors) if isinstance(factor, Levels)]
    most /= math.prod(size for k, size in enumerate(sizes) if k not in free)
    for done, k in enumerate(sorted(free, key=sizes.__getitem__)):
        sizes[k] = int(min(sizes[k], max(most ** (1 / (len(free) - done)), 2)))
        most /= sizes[k]
    return sizes
