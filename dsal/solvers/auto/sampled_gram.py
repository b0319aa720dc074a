"""A stand-in for one output's Hessian, on features of a coded table that come and go.

Rows of about the same curvature lie together as bits, so an entry is a count of common bits.
"""

import numpy as np

from dsal._kernels import bit_gram
from dsal._types import Array
from dsal.problem.coded import CodedMatrix
from dsal.problem.design import Design
from dsal.problem.ranks import Ranks
from dsal.solvers.auto.hessians import Hessian

# Beyond so many rows it takes a sample, of one in so many. A larger one saves steps, at its cost.
LEAST_SAMPLE, ROWS_FOR_A_SAMPLED = 2**16, 32
CLASSES_IN_AN_OCTAVE = 4  # of curvature: more are truer, and leave more bits unused
SINGLE_ROUNDING = 1e-6  # of the diagonal, which keeps the matrix positive in single precision


class SampledGram:
    def __init__(
        self, source: CodedMatrix, curvatures: Array, ranks: Ranks, rng: np.random.Generator
    ) -> None:
        self._ranks, self.columns = ranks, np.empty(0, np.intp)
        self._matrix, self._sums = np.empty((0, 0), np.float32), np.empty(0)
        # A row that curves less than `least` stands for others, with the chance that it deserves.
        rows, total = ranks.sum(np.array([np.count_nonzero(curvatures), curvatures.sum()]))
        size = max(LEAST_SAMPLE, rows / ROWS_FOR_A_SAMPLED)
        least = total / size * (rows > size)
        chosen = np.flatnonzero(curvatures > least * rng.random(len(curvatures), np.float32))
        weights = np.maximum(curvatures[chosen], least)
        self._total, seen = ranks.sum(np.array([weights.sum(), curvatures[chosen].sum()]))
        # A direction that no sampled row sees may still have about one row's worth.
        self._damping = least * (1 - seen / total) if least else 0.0
        places, self._present, self._weights = _in_words(weights)
        self._sample = source.of_rows(chosen[places])

    def diagonal(self) -> Array:
        return self._matrix.diagonal()

    def hessian(self, columns: Array) -> Hessian:
        """On these columns, in the order that `self.columns` then has."""
        places = np.flatnonzero(np.isin(self.columns, columns))
        known, budget = len(places), self._sample.budget
        self.columns = np.append(self.columns[places], columns[~np.isin(columns, self.columns)])
        rows = self._sample.ranges(self.columns), self._present, self._weights
        gram = self._matrix = bit_gram.gram(*rows, self._matrix, places, int(budget))
        if self._ranks.size > 1:
            gram[known:] = self._ranks.sum(gram[known:].astype(np.float64))
            gram[:known, known:] = gram[known:, :known].T
        diagonal = np.einsum("ii->i", gram)
        sums = self._sums = np.append(self._sums[places], diagonal[known:])  # entries are 0 or 1
        diagonal[:] = sums * (1 + SINGLE_ROUNDING) + self._damping
        inverse_total = np.array([1 / max(self._total, 1e-300)])
        centring = sums[None], inverse_total, (diagonal - sums * (sums * inverse_total))[None]
        return Hessian(
            Design(gram.shape, None, None, gram, budget), [gram], [1.0], *centring, False
        )


def _in_words(weights: Array) -> tuple[Array, Array, Array]:
    """Lays rows out as src_c/bit_gram.h wants them: the row in each place, a bit for each place
    that is in use, and the mean weight of each word's class."""
    octaves = np.log2(weights.max(initial=0) or 1) - np.log2(weights)
    classes = np.minimum(CLASSES_IN_AN_OCTAVE * octaves, 255).astype(np.uint8)
    counts, word, in_block = np.bincount(classes), bit_gram.word, bit_gram.block // bit_gram.word
    words = -(-counts // word)
    blocks, padding = -(-words.sum() // in_block), word * words - counts
    rows, by_word = np.full(blocks * bit_gram.block, -1), np.zeros(blocks * in_block)
    places = np.arange(len(classes)) + np.repeat(padding.cumsum() - padding, counts)
    rows[places] = np.argsort(classes, kind="stable")
    by_word[: words.sum()] = np.repeat(np.bincount(classes, weights) / counts.clip(1), words)
    rows = rows.reshape(blocks, in_block, 8, 8).swapaxes(1, 2).reshape(blocks, 8, word)
    return rows.ravel(), np.packbits(rows >= 0, axis=1, bitorder="little"), by_word
