"""Rows that stand for several: one for each cell and label, with its count as the weight.

Holding out such a row leaves its twins, which have the same x and the other labels. They predict
it worse than nothing does, so folds must divide the counts and not the rows.
"""

from collections.abc import Iterator

import numpy as np

from dsal._types import Array
from dsal.estimators.job import Job

SAMPLED_ROWS = 20_000  # whole cells of about so many are looked at
LEAST_TWINS = 0.1  # their share of the weight; under it they hardly bend the scores


def are_counted(job: Job) -> bool:
    """Whole weights may also be weights of importance, which must not be divided. But only counting
    leaves many twins and hardly a row that repeats both x and y."""
    targets, ranks = job.data.targets, job.data.ranks
    weights = np.atleast_1d(targets.sample_weight)
    own = bool(np.all(weights == np.rint(weights))), weights.max(initial=0), len(targets.y)
    are_whole, largest, sizes = zip(*ranks.gather(own), strict=True)
    if not (all(are_whole) and 1 < max(largest) < 2**53):
        return False
    rng, source = np.random.default_rng(0), job.builder.source
    # Equal rows have equal products with a random vector, but for the last bits.
    cells = source.multiply(rng.random(source.shape[1])).view(np.int64) >> 14
    weights = np.broadcast_to(weights, len(cells))
    rows = np.flatnonzero((cells % (sum(sizes) // SAMPLED_ROWS + 1) == 0) & (weights > 0))[
        : 10 * SAMPLED_ROWS
    ]
    labels = (
        targets.of_rows(rows).numbers(list(range(len(targets)))) * rng.random(len(targets))
    ).sum(axis=1)
    gathered = ranks.gather([cells[rows], labels, weights[rows]])
    cells, labels, weights = (np.concatenate(parts) for parts in zip(*gathered, strict=True))
    _, cell_of, members = np.unique(cells, return_inverse=True, return_counts=True)
    has_twin = members[cell_of] > 1
    repeats = len(cells) - len(np.unique(cells + 1j * labels))
    is_discrete = 2 * len(np.unique(labels)) <= len(labels)  # or twins would be independent draws
    is_rare = repeats <= LEAST_TWINS * np.count_nonzero(has_twin)
    return bool(is_discrete and is_rare and weights @ has_twin > LEAST_TWINS * weights.sum())


def divided_counts(job: Job, folds: int) -> Iterator[tuple[Array, Array]]:
    """Shuffled folds of the rows themselves, as the share of each count that trains and tests."""
    targets, rng = job.data.targets, np.random.default_rng([job.seed, job.data.ranks.rank])
    left = np.broadcast_to(targets.sample_weight, len(targets.y)).astype(np.int64)
    counts = np.maximum(left, 1)
    for later in range(folds, 0, -1):
        left -= (held := rng.binomial(left, 1 / later))
        yield 1 - held / counts, held / counts
