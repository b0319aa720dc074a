"""The factors and crosses that a table gets with steps, learnt from the rows of all ranks."""

import math
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dsal._kernels import cells
from dsal._limits import MOST_CROSSES, MOST_NAMES, check_limit
from dsal._types import Array
from dsal.problem.coded import Axis, CodedMatrix
from dsal.problem.design import Design
from dsal.problem.ranks import Ranks
from dsal.problem.with_words import CodedWithWords
from dsal.tables.columns import DATE, LEVELS
from dsal.tables.fields import Batch
from dsal.tables.grids import MOST_CUTS, Grid, Levels, Steps
from dsal.tables.plan import ID_NAME, Plan
from dsal.tables.statistics import quantile_cuts
from dsal.tables.words import is_prose

SAMPLED_ROWS = 2**18  # that cuts are learnt from: more cost memory, and find rarer values
TAIL_BINS, ROWS_FOR_A_TAIL_BIN = 8, 10  # the first and the last bin are cut again
# Of a number in a pair, and in a wider cross. More are more accurate on ample rows, and slower.
PAIR_BINS, WIDER_BINS = 24, 10
ROWS_FOR_A_WORD = 2  # more give a smaller vocabulary, without the rare words that tell
ROWS_FOR_A_LEVEL = 5  # with fewer, whole numbers are not worth trying as levels
# A cross keeps the commonest levels, to have a cell for so many rows, within these bounds. More
# cells find rarer combinations, and make every step slower.
ROWS_FOR_A_CELL, LEAST_CELLS, MOST_CELLS = 4, 2**10, 2**16

Cross = tuple[str, ...]  # the names of its factors


class Forms(NamedTuple):
    """A factor in a field of one, of two, and of more."""

    alone: Any
    in_pairs: Any
    in_wider: Any

    def among(self, count: int) -> Steps | Levels:
        return self[min(count, len(self)) - 1]


class GridPlan(Plan):
    """Keeps the codes of every factor, so that any crosses can be tried."""

    def __init__(
        self, encoder: Any, batch: Batch, ranks: Ranks, wanted: Iterable[str] = ()
    ) -> None:
        """The `wanted` columns are kept even if they look like ids."""
        super().__init__(encoder, batch, ranks)
        self._declared |= set(wanted)
        self.text |= {name for name in self.kinds if self._holds_prose(name)}
        names = [x for name, kind in self.kinds.items() for x in self._possible_names(name, kind)]
        self._listed = self._listed_crosses(names)  # before any slow work, since it may refuse
        for name in sorted({x for cross in self._listed for x in cross} - self.kinds.keys()):
            if (column := name.rpartition(".")[0]) in self.cuts:
                raise ValueError(
                    f"crosses names {name!r}, but {column!r} has its own cuts or is monotone, so "
                    "it has only steps."
                )
        self._axes: dict[Steps | Levels, Axis] = {}
        self.repeats = batch.repeats
        self._sample, self.total = self._sampled_rows()
        # Ranks must call one another in the same order.
        run = batch.map if ranks.size == 1 else lambda function, items: list(map(function, items))
        others = [name for name in self.kinds if name not in self.text]
        found = [own for factors in run(self._learn, others) for own in factors]
        self.words = [field for field in self._learn_words(ROWS_FOR_A_WORD) if field.width]
        self._words = [batch.words(field) for field in self.words]
        if not (found or self.words):  # a matrix needs a column
            name, kind = next(iter(self.kinds.items()))
            found = [self._learn_shares(Levels(name, is_second=kind != LEVELS), True)]
        self.factors = {forms.alone.name: forms for forms in found}
        for name in sorted({x for cross in self._listed for x in cross} - self.factors.keys()):
            self.notes.append(f"Crosses with {name!r} are left out: it is an id, or has no levels.")

    def fields(self) -> list[Any]:
        return [*self.words, *self.grids(self.singles() + self.crosses())]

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
        return [x for x, own in self.factors.items() if not own.alone.is_second]

    def can_cross(self, cross: Cross, name: str) -> bool:
        """A column's levels leave nothing for its other factors to tell."""
        new = self.factors[name].alone
        same = [x for x in (self.factors[other].alone for other in cross) if x.column == new.column]
        return not same or not (name in cross or any(x.is_second for x in (new, *same)))

    def grids(self, crosses: Sequence[Cross]) -> list[Grid]:
        most = min(max(self.total / ROWS_FOR_A_CELL, LEAST_CELLS), MOST_CELLS)
        members = ([self.factors[x].among(len(own)) for x in own] for own in crosses)
        grids = [Grid(own, _sizes(own, most if own[1:] else math.inf)) for own in members]
        check_limit("crosses", sum(grid.cells for grid in grids), MOST_NAMES, "cells")
        return grids

    def matrix(self, grids: Sequence[Grid]) -> CodedMatrix:
        fields = [grid.axes(self._axes) for grid in grids]
        return CodedMatrix(fields, len(fields[0][0].codes), self.batch.threads)

    def matrix_with_words(self, grids: Sequence[Grid]) -> CodedMatrix | Design:
        if not self.words:
            return self.matrix(grids)
        words = sparse.hstack(self._words, "csr")
        if not grids:
            return Design(words.shape, words.indptr, words.indices, words.data, self.batch.threads)
        return CodedWithWords(words, self.matrix(grids), [x.axes(self._axes) for x in grids])

    def histograms(self, grids: Sequence[Grid]) -> list[Array]:
        """This rank's rows in each one's cells."""
        fields = [[x._replace(below=0, steps=0) for x in own.axes(self._axes)] for own in grids]
        if not fields:
            return []
        matrix = CodedMatrix(fields, len(fields[0][0].codes), self.batch.threads)
        return matrix.histograms(1.0 if self.repeats is None else self.repeats)

    def keep_rows(self, rows: Array, repeats: Array) -> None:
        self._words, self.repeats = [words[rows] for words in self._words], repeats
        self._axes = {x: axis._replace(codes=axis.codes[rows]) for x, axis in self._axes.items()}

    def _holds_prose(self, name: str) -> bool:
        if self.kinds[name] != LEVELS or name in self._declared or name in self.text:
            return False
        return is_prose(*self.table[name].factorized, self.ranks)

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

    def _learn(self, name: str) -> list[Forms]:
        """A column's factors. It is read once, and only its codes are kept."""
        kind, levels, found = self.kinds[name], [Levels(name)], []
        if kind != LEVELS:
            numbers = self.table[name].floats(kind)
            sample = (sample := numbers[self._sample])[~np.isnan(sample)]
            count, size = self._count_distinct(sample + 0.0), sum(self.ranks.gather(len(sample)))
            are_whole = all(self.ranks.gather(bool(np.all(sample == np.rint(sample)))))
            is_id = are_whole and bool(ID_NAME.search(name))
            is_id &= not (name in self.cuts or name in self._declared)
            if is_id and self._looks_like_an_id(count, min(self.rows, SAMPLED_ROWS)):
                return []
            steps = self._learn_steps(name, numbers, sample)
            found = [steps] if steps.alone.size else []
            if name in self.cuts:
                self.table.forget(name)
                return found
            are_codes = are_whole and count > 4 and (is_id or count <= size / ROWS_FOR_A_LEVEL)
            levels = [Levels(name, is_second=True)] if are_codes else []
            if kind == DATE:
                levels += [Levels(name, x.view, zone=x.zone) for x in self._calendar(name)]
            levels = [factor for factor in levels if factor.name not in self.kinds]
        learnt = [self._learn_shares(factor, name in self._declared) for factor in levels]
        self.table.forget(name)
        return found + [forms for forms in learnt if forms.alone.size > 1]

    def _learn_steps(self, name: str, numbers: Array, sample: Array) -> Forms:
        if (cuts := self.cuts.get(name)) is None:
            cuts = _cuts(sample, self.ranks)
        bins = cells.find_bins(numbers, cuts, np.arange(len(cuts) + 2), 1)
        counts = self.ranks.sum(np.bincount(bins, self.batch.repeats, len(cuts) + 2) + 0.0)
        steps = Steps(name, self.kinds[name], cuts, counts / self.total)
        if steps.kind == DATE:
            steps.latest = max(self.ranks.gather(float(np.fmax.reduce(numbers, initial=-np.inf))))
        forms = Forms(steps, steps.coarser(PAIR_BINS), steps.coarser(WIDER_BINS))
        self._axes |= {own: own.axis(numbers) for own in set(forms)}
        return forms

    def _learn_shares(self, factor: Levels, is_wanted: bool) -> Forms:
        """An id gets none, unless it is wanted."""
        batch = Batch(self.table, self.batch.threads, self.batch.repeats)  # which is soon freed
        coded, counts = batch.coded(factor), batch.counts(factor)
        count = factor.learn_levels(coded, counts, 1, self.ranks)
        if self.kinds[factor.column] == LEVELS:
            self._note_text(factor, coded, counts)
        if is_wanted or not self._looks_like_an_id(count, self.rows):
            terms = factor.terms(coded)
            totals = self.ranks.sum(np.bincount(terms + 1, counts, count + 1)[1:])
            factor.reorder(order := np.argsort(-totals, kind="stable"))
            factor.shares, places = totals[order] / self.total, np.append(np.argsort(order), -1)
            self._axes[factor] = factor.axis(coded, places[terms])
        return Forms(factor, factor, factor)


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
