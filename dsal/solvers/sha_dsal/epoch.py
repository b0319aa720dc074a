"""One epoch of sparse proximal stochastic steps. The loop itself is in src_c/epochs.c."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from dsal._kernels import epochs
from dsal._types import Array
from dsal.problem.design import Design
from dsal.problem.problem import Problem, Snapshot

Estimate: TypeAlias = Literal["sgd", "svrg", "saga"]


# A column is frequent if a batch meets it so often. Fewer would take longer to publish, and more
# leave more collisions.
MEETINGS = 2.0
COUPLING = 2.0  # times one column's curvature: more overshoots less on correlated ones, but slows


class Batches(NamedTuple):
    """How threads gather their updates to frequent columns and to the intercept."""

    rows: int
    frequent: Array
    damping: Array

    @classmethod
    def of(cls, problem: Problem, steps: Array, spreads: Array, rows: int) -> "Batches | None":
        """Changes add up where a batch removes little of a column's error. Where it removes most,
        all threads remove the same error, so their changes are averaged."""
        if (threads := problem.design.threads) == 1 or rows == 1:
            return None
        frequent = np.append(np.flatnonzero(MEETINGS * spreads <= rows), problem.width)
        curvatures = problem.loss.smoothness * np.append(problem.squares[frequent[:-1]], 1.0)
        removed = np.minimum(COUPLING * rows * steps[frequent] * curvatures, 1)
        return cls(rows, frequent, 1 / (1 + (threads - 1) * removed))


@dataclass(frozen=True, eq=False)
class Plan:
    """The fields of the same names in src_c/epochs.h."""

    estimate: Estimate
    steps: Array  # for each column, equal within a group, and then for the intercept
    spreads: Array  # the paper's d for each column
    length: int
    row_scale: float
    first_delta: Array | None = None
    batches: Batches | None = None
    intercept_gradient: float = 0.0
    attend: Callable[[], None] | None = None


def run_epoch(
    problem: Problem, snapshot: Snapshot, slopes: Array, plan: Plan, rng: np.random.Generator
) -> Array:
    """The coefficients and intercept after an epoch on this rank's rows. SAGA writes `slopes`."""
    seed = int(rng.integers(2**63))
    return epochs.run(problem, snapshot, slopes, plan, seed, problem.design.threads)


def touches(problem: Problem) -> Array:
    """For each column, the number of local rows with an entry in its block."""
    design, blocks = problem.design, problem.penalty.blocks
    if blocks.of_column is None or design.is_dense:
        return design.counts
    return blocks.spread(_rows_in_blocks(design, blocks.of_column, blocks.count))


def _rows_in_blocks(design: Design, block_of_column: Array, count: int) -> Array:
    assert design.indptr is not None and design.indices is not None
    rows, touched = design.shape[0], np.zeros(count)
    band = max(1, 2**20 * rows // max(design.entries, 1))  # rows with 2**20 entries: bounds memory
    for start in range(0, rows, band):
        indptr = design.indptr[start : start + band + 1]
        row = np.repeat(np.arange(len(indptr) - 1), np.diff(indptr))
        pairs = np.sort(row * count + block_of_column[design.indices[indptr[0] : indptr[-1]]])
        touched += np.bincount(pairs[np.diff(pairs, prepend=-1) != 0] % count, minlength=count)
    return touched
