"""Fields: each gives a row at most one entry, in a run of columns of its own."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dsal._kernels import one_hot
from dsal._threads import Threads
from dsal._types import Array
from dsal.problem.design import Design
from dsal.problem.ranks import Ranks
from dsal.tables.columns import Coded
from dsal.tables.factors import Factor
from dsal.tables.grids import Grid
from dsal.tables.levels import MISSING, RARE, hashed, shown, shown_name
from dsal.tables.libraries import Table
from dsal.tables.statistics import mean_and_deviation
from dsal.tables.words import Texts, Words

MOST_KEYS = 2**62
# Up to so many possible keys for a row, each has a counter. Beyond, the rows' keys are sorted.
COUNTERS_FOR_A_ROW = 2
ROWS_FOR_THREADS = 50_000  # with fewer, starting them costs more than it saves


class Entries(NamedTuple):
    """The Field of src_c/one_hot.h."""

    factors: list[tuple[Array, Array]]
    numbers: Array | None
    keys: Array
    first: int
    other: int


class Batch:
    """A table, whose factors are coded once however many fields use them. Each row stands for so
    many as its `repeats`."""

    def __init__(self, table: Table, threads: Threads, repeats: Array | None = None) -> None:
        self.table, self.threads, self.repeats = table, threads, repeats
        self._coded: dict[Factor, Coded] = {}
        self._terms: dict[Factor, Array] = {}
        self._texts: dict[str, Texts] = {}

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """On threads, given enough rows. Kernels and the libraries' own work release the GIL."""
        if self.table.rows < ROWS_FOR_THREADS or int(self.threads) == 1:
            return list(map(function, items))
        with ThreadPoolExecutor(int(self.threads)) as pool:
            return list(pool.map(function, items))

    def coded(self, factor: Factor) -> Coded:
        if factor not in self._coded:
            self._coded[factor] = factor.coded(self.table)
        return self._coded[factor]

    def terms(self, factor: Factor) -> Array:
        if factor not in self._terms:
            self._terms[factor] = factor.terms(self.coded(factor))
        return self._terms[factor]

    def texts(self, column: str) -> Texts:
        if column not in self._texts:
            self._texts[column] = Texts(self.table[column].coded(), int(self.threads))
        return self._texts[column]

    def words(self, field: Words) -> Any:
        return field.matrix(self.texts(field.column))

    def counts(self, factor: Factor) -> Array:
        """For each code, from -1 on."""
        codes, levels = self.coded(factor)
        if self.repeats is not None:
            return np.bincount(codes + 1, self.repeats, len(levels) + 1)
        terms = np.arange(len(levels) + 1, dtype=np.uint64)
        return one_hot.keys([(codes, terms)], len(codes), len(terms))


@dataclass(eq=False)
class Number:
    """A column of scaled numbers, and one for the missing ones if the fit had any."""

    column: str
    kind: str
    mean: float = 0.0
    deviation: float = 0.0
    has_missing: bool = False

    @property
    def width(self) -> int:
        return 1 + self.has_missing

    @property
    def columns(self) -> list[str]:
        return [self.column]

    def learn_scale(self, numbers: Array, ranks: Ranks) -> None:
        self.mean, self.deviation = mean_and_deviation(numbers, ranks)
        self.has_missing = any(ranks.gather(bool(np.isnan(numbers).any())))

    def names(self, places: Array, aliases: dict[str, str]) -> list[str]:
        name = shown_name(aliases[self.column])
        return [f"{name}={MISSING}" if place else name for place in places.tolist()]

    def entries(self, batch: Batch, first: int, hash_bits: int) -> Entries:
        # Two deviations give it the spread of a level that half the rows have (Gelman, 2008).
        with np.errstate(over="ignore"):
            numbers = batch.table[self.column].floats(self.kind) / 2 - self.mean / 2
            numbers /= self.deviation or math.inf
        other = first + 1 if self.has_missing else -1
        if hash_bits:
            keys = (hashed(self.column, level) for level in ("number", None))
            first, other = (one_hot.hashed_column(key, hash_bits) for key in keys)
        return Entries([], numbers, np.empty(0, np.int64), first, other)


@dataclass(eq=False)
class OneHot:
    """A column for each level of a factor, or for each combination of several that occurs.

    A combination's key is its place in an array with an axis for each factor.
    """

    factors: list[Factor]
    keys: Array = field(default_factory=lambda: np.empty(0, np.int64))
    has_rare: bool = False

    @property
    def width(self) -> int:
        return len(self.keys) + self.has_rare

    @property
    def columns(self) -> list[str]:
        return [factor.column for factor in self.factors]

    def count_keys(self, batch: Batch) -> tuple[Array, Array]:
        """The keys of this rank's rows, and how many have each."""
        rows, space = batch.table.rows, math.prod(self.shape)
        if space > MOST_KEYS:
            raise ValueError(
                f"The cross of {[factor.name for factor in self.factors]} has {space:.1e} possible "
                "combinations, which is too many to number. Use hash_bits, or fewer columns."
            )
        if space <= COUNTERS_FOR_A_ROW * rows and batch.repeats is None:
            counts = one_hot.keys(self._coded_factors(batch), rows, space)
            return (keys := np.flatnonzero(counts)), counts[keys]
        keys = one_hot.keys(self._coded_factors(batch), rows, None)
        if batch.repeats is None:
            return np.unique(keys[keys >= 0], return_counts=True)
        found, places = np.unique(keys[keys >= 0], return_inverse=True)
        return found, np.bincount(places, batch.repeats[keys >= 0], len(found))

    def learn_keys(
        self, own: Array, counts: Array, min_count: int, rows: float, ranks: Ranks
    ) -> None:
        """`rows` is the number on all ranks."""
        self.keys = ranks.union(own)
        if min_count > 1:
            totals = np.zeros(len(self.keys))
            totals[np.searchsorted(self.keys, own)] = counts
            is_kept = (totals := ranks.sum(totals)) >= min_count
            self.keys, self.has_rare = self.keys[is_kept], bool(totals[is_kept].sum() < rows)

    def names(self, places: Array, aliases: dict[str, str]) -> list[str]:
        is_rare, parts = places == len(self.keys), []
        keys = self.keys[places[~is_rare]]
        for factor, stride, size in zip(self.factors, self._strides, self.shape, strict=True):
            name, levels = shown_name(aliases[factor.column] + factor.suffix), factor.levels or []
            used, codes = np.unique(keys // stride % size, return_inverse=True)
            labels = np.full(len(places), f"{name}={RARE}", object)
            words = [f"{name}={shown(levels[code])}" for code in used.tolist()]
            labels[~is_rare] = np.array(words, object)[codes]
            parts.append(labels)
        return [" & ".join(words) for words in zip(*parts, strict=True)]

    def entries(self, batch: Batch, first: int, hash_bits: int) -> Entries:
        other = first + len(self.keys) if self.has_rare else -1
        return Entries(self._coded_factors(batch), None, self.keys, first, other)

    @property
    def shape(self) -> list[int]:
        """All ones if hashed, so that a key is the sum of its levels' hashes."""
        return [max(len(factor.levels or ()), 1) for factor in self.factors]

    @property
    def _strides(self) -> list[int]:
        return [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.factors))]

    def _coded_factors(self, batch: Batch) -> list[tuple[Array, Array]]:
        terms = (batch.terms(factor) for factor in self.factors)
        return [
            (batch.coded(factor).codes, np.where(own < 0, -1, own * stride).view(np.uint64))
            for factor, own, stride in zip(self.factors, terms, self._strides, strict=True)
        ]


Field = Number | OneHot | Grid | Words


def factors_of(fields: list[Field]) -> list[Factor]:
    """Each once, in the order of first use."""
    factors = (x for field in fields for x in getattr(field, "factors", ()))
    return list(dict.fromkeys(factor for factor in factors if isinstance(factor, Factor)))


def words_and_others(fields: dict[Any, int]) -> tuple[dict[Words, int], dict[Any, int]]:
    words = {field: first for field, first in fields.items() if isinstance(field, Words)}
    return words, {field: first for field, first in fields.items() if field not in words}


def starts_of(fields: list[Field]) -> Array:
    """Each field's first column, and then the width."""
    return np.cumsum([0, *(field.width for field in fields)])


def placed(fields: list[Field]) -> dict[Any, int]:
    return dict(zip(fields, starts_of(fields).tolist(), strict=False))


def as_matrix(
    fields: dict[Any, int], width: int, batch: Batch, hash_bits: int, dtype: Any = np.float64
) -> Any:
    """The entries of these fields, each from its first column on. Without a `dtype`, a matrix of
    nothing but ones stores a single value, and is read-only."""
    shape, size = (batch.table.rows, width), batch.table.rows * len(fields)
    batch.map(batch.terms, factors_of(list(fields)))
    entries = [field.entries(batch, first, hash_bits) for field, first in fields.items()]
    index_type = np.int32 if max(size, *shape) < 2**31 else np.int64
    indptr, indices = np.empty(shape[0] + 1, index_type), np.empty(size, index_type)
    values = 1.0 if dtype is None else np.empty(size, dtype)
    one_hot.fill(
        entries,
        hash_bits,
        Design(shape, indptr, indices, values, batch.threads),
        int(batch.threads),
    )
    values = np.broadcast_to(values, size) if dtype is None else values
    X = sparse.csr_matrix((np.asarray(values)[: indptr[-1]], indices[: indptr[-1]], indptr), shape)
    if hash_bits:
        X.sum_duplicates()
    X.has_canonical_format = True
    return X
