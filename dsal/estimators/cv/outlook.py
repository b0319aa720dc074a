"""What the gradient foretells of smaller alphas, if each block is taken to move alone.

A block on a small scale enters late, but its gradient shows at once what it would gain. By Stein's
unbiased estimate of risk, each coefficient that enters costs new rows the variance of its gradient
over its curvature.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsal._types import Array
from dsal.estimators.solve import PathSolver
from dsal.problem.outputs import ROUNDING, of_output
from dsal.problem.penalty import Penalty

ROWS_FOR_A_COEFFICIENT = 200  # with so many, a model hardly overfits; fewer skip more of the path
GROWTH_IN_A_STEP = 8  # of the model: more may overshoot the best alpha, at a high cost
OCTAVES = 500  # under the present alpha: as far as the scales of columns can differ


class Outlook(NamedTuple):
    """The most that a smaller alpha may take off the loss."""

    on_training_rows: float
    on_new_rows: float


def room(path: PathSolver, k: int) -> float:
    """The octaves under output k's alpha in which too few blocks can enter to overfit, or to make
    the model many times as large."""
    problem, whole = path.problem, path.whole
    columns = min(np.min(whole.n_samples) / ROWS_FOR_A_COEFFICIENT, whole.width / 8)
    columns = max(columns, GROWTH_IN_A_STEP * np.count_nonzero(of_output(path.snapshot.coef, k)))
    count = int(columns * whole.penalty.blocks.count / whole.width)
    shares = _shares(problem.penalty, path, k, of_output(path.snapshot.gradient, k))
    # A constant column's share is only rounding error, so it would never enter.
    count = max(min(count, int(np.sum(shares**2 > ROUNDING)) - 1), 0)
    return -math.log2(last) if (last := -np.partition(-shares, count)[count]) > 0 else 0.0


def outlook(outputs: list[tuple[PathSolver, int]]) -> Outlook:
    gains, costs, variances = np.sum([_by_octave(*output) for output in outputs], axis=0)
    # Twice the standard error is added, since a search that goes on in vain costs only time.
    return Outlook(gains[-1], np.max(gains - costs + 2 * np.sqrt(variances)))


def _by_octave(path: PathSolver, k: int) -> Array:
    """Down to each half octave: output k's gain, the cost of what enters, and its variance."""
    (gradient, signals, noise), penalty = _signals(path, k), path.whole.penalty
    shares = _shares(penalty, path, k, gradient)
    # The curve's own trend speaks for the blocks that are in, unless they have much to gain yet.
    by_chance = (math.sqrt(2 * math.log(len(gradient) + 1)) + 2) ** 2 * penalty.blocks.sizes
    live = (shares > 2.0**-OCTAVES) & ((shares < 0.9) | (signals > by_chance))
    del gradient, by_chance
    shares, signals = np.minimum(shares[live], 1), signals[live]
    steps = (-2 * np.log2(shares)).astype(np.intp)
    gained, withheld, entered = (
        np.bincount(steps, each, 2 * OCTAVES + 1).cumsum()
        for each in (signals, signals / shares**2, penalty.blocks.sizes[live])
    )
    gained = gained - withheld * 0.5 ** np.arange(1, len(gained) + 1)
    cost = noise / (np.ravel(path.snapshot.total_curvature)[k] + 1e-300)
    return np.array([cost * gained / 2, cost * entered, cost**2 * entered / 2])


def _signals(path: PathSolver, k: int) -> tuple[Array, Array, float]:
    """Each column's gradient, each block's squared t statistics, and the slopes' sum of squares."""
    whole, ranks, slopes = path.whole, path.whole.ranks, of_output(path.snapshot.rows.slopes(), k)
    gradient, coef = of_output(path.snapshot.gradient, k), of_output(path.snapshot.coef, k)
    if len(gradient) < whole.width:
        gradient = ranks.sum(whole.source.correlate(slopes))
        coef = np.bincount(np.asarray(path.problem.columns), coef, whole.width)
    gradient = whole.penalty.bounds.unblocked(gradient, coef)  # no alpha gains what a bound holds
    del coef
    squares = slopes = slopes**2
    noise, rows = ranks.sum(np.array([squares.sum(), np.count_nonzero(squares > 0)], float))
    # The floor keeps a column's few rows from looking certain because they happen to agree.
    np.maximum(squares, (squares > 0) * (noise / max(rows, 1)), out=squares)
    total = ranks.sum(np.array([squares.sum()]))[0] + 1e-300
    means, variances = ranks.sum(whole.source.sums(squares, squares))
    variances -= whole.fit_intercept * (1 - 1e-9) / total * means**2
    return gradient, whole.penalty.blocks.sum(gradient**2 / np.maximum(variances, 1e-300)), noise


def _shares(penalty: Penalty, path: PathSolver, k: int, gradient: Array) -> Array:
    """The pull on each block of output k, over its threshold. It is 0 for those without one."""
    l1 = np.resize(path.problem.penalty.l1, k + 1)[k]
    thresholds = replace(penalty, l1=l1, scales=of_output(penalty.scales, k)).thresholds
    pulls = penalty.blocks.norms(penalty.bounds.unblocked(gradient))
    return np.divide(pulls, thresholds, np.zeros(len(pulls)), where=thresholds > 0)
