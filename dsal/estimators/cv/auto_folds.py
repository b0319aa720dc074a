"""cv="auto": as many shuffled folds as the choice of alpha needs."""

import math
from collections.abc import Iterator

import numpy as np

from dsal._types import Array
from dsal.estimators.job import Job


def auto_folds(job: Job) -> tuple[int, Iterator[tuple[Array, Array]]]:
    """Fifths of the rows, until enough are held out; or one tenth, if that is enough."""
    rows, effective = _sizes(job)
    wanted = 1.0 if job.spec.rule == "1se" else min(job.spec.enough_rows / effective, 1.0)
    parts = 10 if wanted <= 0.1 else int(np.clip(rows, 2, 5))
    part_of, count = _dealt(job, parts), math.ceil(wanted * parts)
    return count, ((part_of != k, part_of == k) for k in range(count))


def _sizes(job: Job) -> tuple[float, float]:
    """The rows, and how many of equal residual would give as steady a mean square. That is about
    the events where they are rare, and far fewer than the rows under heavy tails or weights."""
    targets, ranks = job.data.targets, job.data.ranks
    stride = sum(ranks.gather(len(targets.y))) // 2**18 + 1  # a sample will do
    first = -sum(ranks.gather(len(targets.y))[: ranks.rank]) % stride
    y = targets.of_rows(slice(first, None, stride)).numbers(list(range(len(targets))))
    weights = np.broadcast_to(targets.weights, len(targets.y))[first::stride]
    sums = ranks.sum(np.append(weights @ y, weights.sum()))
    squares = weights**2 * ((y - sums[:-1] / (sums[-1] or 1.0)) ** 2).sum(axis=1)
    squares /= max(*ranks.gather(squares.max(initial=0.0)), 1e-300)
    rows, second, fourth = ranks.sum(np.array([len(targets.y), squares.sum(), squares @ squares]))
    return rows, stride * second**2 / fourth if fourth else 1.0


def _dealt(job: Job, parts: int) -> Array:
    """Each row's part. Every run of so many rows of a class goes round the parts from a random
    one, so the parts are even and stratified, and the same however ranks divide the rows."""
    targets, ranks = job.data.targets, job.data.ranks
    classes = [None] if targets.classes is None else targets.classes
    part_of = np.zeros(len(targets.y), np.uint8)
    members = [
        np.arange(len(part_of)) if c is None else np.flatnonzero(targets.y == c) for c in classes
    ]
    earlier = np.sum(
        ranks.gather([len(rows) for rows in members])[: ranks.rank] or [[0] * len(members)], axis=0
    )
    for k, (rows, before) in enumerate(zip(members, earlier.tolist(), strict=True)):
        runs, skipped = divmod(before, parts)
        firsts = np.random.PCG64([job.seed, k]).advance(runs).random_raw(len(rows) // parts + 2)
        rounds = (np.arange(parts)[:, None] + np.arange(parts)) % parts
        part_of[rows] = rounds.astype(np.uint8)[firsts % parts].ravel()[skipped:][: len(rows)]
    return part_of
