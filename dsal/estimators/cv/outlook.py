"""What the gradient foretells of smaller alphas, if each block is taken to move alone.

A block on a small scale enters late, but its gradient shows at once what it would gain. By Stein's
unbiased estimate of risk, each coefficient that enters costs new rows the variance of its gradient
over its curvature.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dsal._types import Array
from dsal.estimators.solve import PathSolver
from dsal.problem.penalty import Penalty

ROWS_FOR_A_BLOCK = 200  # a model with so many cannot overfit much; fewer skip more of the path
OCTAVES = 500  # under the present alpha: as far as the scales of columns can differ


class Outlook(NamedTuple):
    """The most that a smaller alpha may take off the loss."""

    on_training_rows: float
    on_new_rows: float


def first_step(path: PathSolver) -> float:
    """The octaves under alpha_max in which too few blocks can enter to overfit."""
    problem, blocks = path.problem, path.problem.penalty.blocks
    count = int(
        min(np.min(problem.n_samples) / ROWS_FOR_A_BLOCK, problem.width / 8)
        * blocks.count
        / problem.width
    )
    if not count:
        return 0.0
    pulls = blocks.norms(path.snapshot.gradient).reshape(blocks.count, -1) / _weights(
        path.problem.penalty
    )
    pulls = pulls.max(axis=1)
    last = -np.partition(-pulls, count)[count]
    return math.floor(math.log2(pulls.max() / last)) if last > 0 else 0.0


def outlook(outputs: list[tuple[PathSolver, int]]) -> Outlook:
    gains, costs, variances = np.sum([_by_octave(*output) for output in outputs], axis=0)
    # Twice the standard error is added, since a search that goes on in vain costs only time.
    return Outlook(gains[-1], np.max(gains - costs + 2 * np.sqrt(variances)))


def _by_octave(path: PathSolver, k: int) -> Array:
    """Down to each half octave: output k's gain, the cost of what enters, and its variance."""
    whole, snapshot, ranks = path.whole, path.snapshot, path.whole.ranks
    slopes, blocks = _of_output(snapshot.rows.slopes(), k), whole.penalty.blocks
    is_screened = path.problem.width < whole.width
    pulls = (
        ranks.sum(whole.source.correlate(slopes))
        if is_screened
        else _of_output(snapshot.gradient, k)
    )
    pulls = np.maximum(-pulls, 0) if whole.penalty.positive else pulls
    squares = slopes**2
    noise, rows = ranks.sum(np.array([squares.sum(), np.count_nonzero(squares > 0)], float))
    # The floor keeps a column's few rows from looking certain because they happen to agree.
    np.maximum(squares, noise / max(rows, 1), out=squares, where=squares > 0)
    total = ranks.sum(np.array([squares.sum()]))[0] + 1e-300
    means, variances = ranks.sum(whole.source.sums(squares, squares))
    variances -= whole.fit_intercept * (1 - 1e-9) / total * means**2
    signals = blocks.sum(pulls**2 / np.maximum(variances, 1e-300))  # squares of t statistics

    l1 = np.ravel(path.problem.penalty.l1)
    shares = blocks.norms(pulls) / _of_output(_weights(whole.penalty), k) / l1[k % len(l1)]
    # The trend of the curve speaks for the blocks that are in, unless much of their gain is to come.
    is_in = shares > 0.9
    is_clear = signals > blocks.sizes * (math.sqrt(2 * math.log(whole.width + 1)) + 2) ** 2
    live = np.flatnonzero((shares > 2.0**-OCTAVES) & (is_clear | ~is_in))
    shares, cost = (
        np.minimum(shares[live], 1),
        noise / (np.ravel(snapshot.total_curvature)[k] + 1e-300),
    )
    steps = (-2 * np.log2(shares)).astype(np.intp)
    gained, withheld, entered = (
        np.bincount(steps, each, 2 * OCTAVES + 1).cumsum()
        for each in (signals[live], signals[live] / shares**2, blocks.sizes[live])
    )
    gained = gained - withheld * 0.5 ** np.arange(1, len(gained) + 1)
    return np.array([cost * gained / 2, cost * entered, cost**2 * entered / 2])


def _weights(penalty: Penalty) -> Array:
    """Of each block and output in the L1 term. Those of 0 are made infinite: they never enter."""
    weights = np.broadcast_to(penalty.weights, penalty.blocks.count)[:, None]
    weights = weights * np.reshape(penalty.scales, (-1, *(np.shape(penalty.scales)[1:] or (1,))))
    return np.where(weights > 0, weights, np.inf)


def _of_output(values: Any, k: int) -> Any:
    return np.ascontiguousarray(values[:, k % values.shape[1]]) if np.ndim(values) == 2 else values
