"""Free text as a field, with a column for each word."""

import zlib
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from dsal._lazy import lazy
from dsal._types import Array
from dsal.problem.design import distinct
from dsal.problem.ranks import Ranks
from dsal.tables.columns import Coded
from dsal.tables.levels import Level, shown_name
from dsal.tables.text import FEW_LEVELS, SAMPLED_LEVELS
from dsal.tables.tokens import find_words, words_in

# Prose has so many words in a text, and so few rows for one. Less would split up more names, whose
# levels say as much, and more would miss short titles.
WORDS_IN_PROSE, ROWS_FOR_A_TEXT = 3, 5


@dataclass(eq=False)
class Words:
    """A row's entries are its words' counts, scaled to one norm, since a word says less in a long
    text. That norm gives the entries a mean square of 1, as those of levels have."""

    column: str
    words: list[str] = field(default_factory=list)
    shares: Array = field(default_factory=lambda: np.empty(0))  # of the fit's rows
    norm: float = 1.0

    @property
    def width(self) -> int:
        return len(self.words)

    @property
    def columns(self) -> list[str]:
        return [self.column]

    @lazy
    def places(self) -> dict[str, int]:
        return {word: place for place, word in enumerate(self.words)}

    def names(self, places: Array, aliases: dict[str, str]) -> list[str]:
        name = shown_name(aliases[self.column])
        return [f"{name}:{self.words[place]}" for place in places.tolist()]

    def learn(self, texts: "Texts", repeats: Array | None, min_count: int, ranks: Ranks) -> None:
        uses = np.bincount(texts.codes % texts.counts.shape[0], repeats, texts.counts.shape[0])
        own = np.bincount(texts.counts.indices, uses.repeat(texts.lengths), len(texts.words))
        totals: Counter[str] = Counter()
        for words, counts in ranks.gather((texts.words, own.tolist())):
            totals.update(dict(zip(words, counts, strict=True)))
        self.words = sorted(word for word, count in totals.items() if count >= min_count)
        sizes = [uses.sum(), uses @ (texts.lengths > 0), own.sum()]
        rows, with_words, entries = ranks.sum(np.array(sizes, np.float64))
        self.shares = np.array([totals[word] / rows for word in self.words])
        self.norm = float(np.sqrt(entries / with_words)) if with_words else 1.0

    def matrix(self, texts: "Texts") -> Any:
        counts, has_words = texts.counts, texts.lengths > 0
        norms = np.sqrt(np.add.reduceat(counts.data**2, counts.indptr[:-1][has_words]))
        values = (self.norm / norms).repeat(texts.lengths[has_words])
        values *= counts.data
        places = np.array([self.places.get(x, -1) for x in texts.words], np.int32)[counts.indices]
        values[places < 0] = 0
        X = sparse.csr_matrix((values, places, counts.indptr), (len(has_words), self.width))
        X = X[texts.codes]  # a copy, which can lose the unknown words
        X.eliminate_zeros()
        return X

    def entries_of(self, text: Level) -> dict[int, float]:
        counts = Counter(words_in(text or ""))
        scale = self.norm / (sum(count**2 for count in counts.values()) or 1) ** 0.5
        return {self.places[x]: count * scale for x, count in counts.items() if x in self.places}


class Texts:
    """The words of a column's distinct texts, and last of the missing one."""

    def __init__(self, coded: Coded, threads: int) -> None:
        indptr, codes, counts, self.words = find_words([*coded.levels, None], threads)
        shape = len(indptr) - 1, len(self.words)
        self.counts = sparse.csr_matrix((counts, codes, indptr), shape)
        self.codes, self.lengths = coded.codes, np.diff(indptr)


def is_prose(codes: Array, values: list[Any], ranks: Ranks) -> bool:
    used = np.flatnonzero(np.bincount(codes + 1, minlength=len(values) + 1)[1:])
    sample = [str(values[code]) for code in used[:: len(used) // SAMPLED_LEVELS + 1]]
    words = sum(any(map(str.isalpha, x)) for text in sample for x in text.split())
    sums = words - WORDS_IN_PROSE * len(sample), np.count_nonzero(codes >= 0)
    spare, rows = ranks.sum(np.array(sums, np.float64))
    if spare < 0:
        return False
    hashes = [zlib.crc32(str(values[code]).encode(errors="replace")) for code in used.tolist()]
    count = len(ranks.union(distinct(np.array(hashes, np.int64))))
    return count > max(FEW_LEVELS, rows / ROWS_FOR_A_TEXT)
