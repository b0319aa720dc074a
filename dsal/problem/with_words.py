"""A coded table that also has text, whose words are held as an ordinary matrix."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from dsal._lazy import lazy
from dsal._types import Array, Numbers
from dsal.problem.coded import Axis, CodedMatrix
from dsal.problem.design import Design


class CodedWithWords(CodedMatrix):
    """The words come first. To what looks only at shapes, they are one field of levels."""

    is_binary = False

    def __init__(self, words: Any, rest: CodedMatrix, fields: Sequence[Sequence[Axis]]) -> None:
        stand_in = Axis(np.zeros(1, np.uint8), 0, 0, words.shape[1])
        super().__init__([[stand_in], *fields], rest.shape[0], rest.budget)
        self._words, self._rest, self._split = words, rest, words.shape[1]

    @property
    def entries(self) -> int:
        return self._words.nnz + self._rest.entries

    @lazy
    def counts(self) -> Array:
        return np.append(self._design.counts, self._rest.counts)

    def sums(self, u: Numbers | None, v: Numbers | None, columns: Array | None = None) -> Array:
        if columns is None:
            return np.concatenate([self._design.sums(u, v), self._rest.sums(u, v)], axis=1)
        is_word = columns < self._split
        of_rest = self._rest.sums(u, v, columns[~is_word] - self._split)
        sums = np.empty((len(of_rest), len(columns), *of_rest.shape[2:]))
        sums[:, is_word], sums[:, ~is_word] = self._design.sums(u, v)[:, columns[is_word]], of_rest
        return sums

    def multiply(self, coef: Array) -> Array:
        return self._design.multiply(coef[: self._split]) + self._rest.multiply(coef[self._split :])

    def select(self, columns: Array) -> Design:
        is_word = columns < self._split
        X = self._words[:, columns[is_word]]
        if not is_word.all():
            rest = self._rest.select(columns[~is_word] - self._split)
            rest = sparse.csr_matrix((np.ones(rest.entries), rest.indices, rest.indptr), rest.shape)
            X = sparse.hstack([X, rest], "csr")
        result = self._design.empty(X.shape, X.nnz)
        assert result.indices is not None
        places = np.argsort(~is_word, kind="stable").astype(result.indices.dtype)
        return replace(result, indptr=X.indptr, indices=places[X.indices], values=X.data)

    def of_rows(self, rows: Array) -> "CodedWithWords":
        twin = copy(self)
        twin._words, twin._rest = self._words[rows], self._rest.of_rows(rows)
        twin.shape = len(rows), self.shape[1]
        for name in "counts", "_design":
            vars(twin).pop(name, None)
        return twin

    @lazy
    def _design(self) -> Design:
        X = self._words
        return Design(X.shape, X.indptr, X.indices, X.data, self.budget)
