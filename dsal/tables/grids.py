"""The fields of an encoder with steps: every product of its factors' steps or levels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from dsal._kernels import cells
from dsal._lazy import lazy
from dsal._types import Array
from dsal.problem.coded import Axis
from dsal.tables.columns import Coded
from dsal.tables.factors import Factor, shown_cuts
from dsal.tables.levels import MISSING, shown, shown_name

MOST_CUTS = 250  # so that a byte holds a code


@dataclass(eq=False)
class Steps:
    """A feature for each cut of a number, on its rarer side, and one for missing values if any."""

    column: str
    kind: str
    cuts: Array
    shares: Array  # of the fit's rows, in each bin and then missing
    latest: float | None = None  # of dates
    has_trend: bool = True  # so a later date is taken for the latest, and not for an unknown one
    is_second: ClassVar[bool] = False

    @property
    def name(self) -> str:
        return self.column

    @property
    def size(self) -> int:
        return len(self.cuts) + self.has_missing

    @property
    def has_missing(self) -> bool:
        return bool(self.shares[-1])

    @lazy
    def below(self) -> int:
        """The cuts under the median."""
        totals = self.shares[:-1].cumsum()
        return int(np.searchsorted(totals, totals[-1] / 2))

    @property
    def means(self) -> Array:
        under, over = self.shares[:-2].cumsum(), self.shares[-2:0:-1].cumsum()[::-1]
        return np.r_[under[: self.below], over[self.below :], self.shares[-1]][: self.size]

    @property
    def codes(self) -> Array:
        """Of each bin and then of a missing value: `size` for the median's bin, and one more for
        what the fit never saw."""
        steps = len(self.cuts)
        missing = steps + (not self.has_missing)
        return np.append(np.insert(np.arange(steps), self.below, self.size), missing)

    def axis(self, numbers: Array) -> Axis:
        found = cells.find_bins(numbers, self.cuts, self.codes, 1)
        if self.latest is not None and not self.has_trend:
            found[numbers > self.latest] = self.size + 1
        return Axis(found, self.below, len(self.cuts), self.size)

    def labels(self, aliases: dict[str, str]) -> list[str]:
        name, cuts = shown_name(aliases[self.column]), shown_cuts(self.cuts, self.kind)
        steps = [f"{name}{'<' if j < self.below else '>='}{cut}" for j, cut in enumerate(cuts)]
        return [*steps, f"{name}={MISSING}"]

    def coarser(self, bins: int) -> "Steps":
        """With fewer cuts. Tails get more than their share, and so does a common value."""
        if len(self.cuts) < bins:
            return self
        totals = np.append(0, self.shares[:-1].cumsum())
        totals /= totals[-1]
        sizes, most = np.diff(totals + np.arccos(1 - 2 * totals) / np.pi), 2.0
        for _ in range(bins):  # what a full bin cannot use goes to the others
            most = np.minimum(sizes, most).sum() / bins
        ends = np.minimum(sizes, most).cumsum()
        even = np.arange(1, bins) * ends[-1] / bins
        kept = np.unique(np.abs(ends[:-1, None] - even).argmin(axis=0))
        shares = np.add.reduceat(self.shares, np.r_[0, kept + 1, len(self.cuts) + 1])
        return replace(self, cuts=self.cuts[kept], shares=shares)


@dataclass(eq=False)
class Levels(Factor):
    """A feature for each level, the commonest first."""

    shares: Array = field(default_factory=lambda: np.empty(0))  # of the fit's rows
    is_second: bool = False  # its column has steps too

    @property
    def suffix(self) -> str:
        return ".level" if self.is_second else super().suffix

    @property
    def size(self) -> int:
        return len(self.shares)

    @property
    def means(self) -> Array:
        return self.shares

    def axis(self, coded: Coded, terms: Array) -> Axis:
        """A level that the fit never saw has the code size + 1."""
        codes = np.roll(np.where(terms < 0, self.size + 1, terms), -1)
        return Axis(codes.astype(np.min_scalar_type(self.size + 1))[coded.codes], 0, 0, self.size)

    def labels(self, aliases: dict[str, str]) -> list[str]:
        name = shown_name(aliases[self.column] + self.suffix)
        return [f"{name}={shown(level)}" for level in self.levels or ()]


@dataclass(eq=False)
class Grid:
    """A column for each product of the first so many features of each factor."""

    factors: Sequence[Steps | Levels]
    sizes: Sequence[int]

    @property
    def width(self) -> int:
        return math.prod(self.sizes)

    @property
    def cells(self) -> int:
        """Each axis has one more, for the rows that none of its features holds."""
        return math.prod(size + 1 for size in self.sizes)

    @property
    def columns(self) -> list[str]:
        return [factor.column for factor in self.factors]

    def axes(self, known: dict[Steps | Levels, Axis]) -> list[Axis]:
        pairs = zip(self.factors, self.sizes, strict=True)
        return [Axis(*known[factor][:3], size) for factor, size in pairs]

    def names(self, places: Array, aliases: dict[str, str]) -> list[str]:
        along = zip(self.factors, np.unravel_index(places, self.sizes), strict=True)
        parts = [np.array(factor.labels(aliases), object)[own] for factor, own in along]
        return [" & ".join(words) for words in zip(*parts, strict=True)]
