"""From the folds' scores to one alpha."""

from typing import NamedTuple

import numpy as np

from dsal._types import Array
from dsal.problem.sparse_model import SparseModel

NEGLIGIBLE = 2e-4  # of the best score: a smaller gain is not worth another fit
NOTHING_LEFT = 1e-12  # of the first score: under it, gains are not told from rounding
UNDEFINED = (
    "cv gave no fold a score: scoring is undefined (NaN) on the held-out rows, as "
    "roc_auc is where they lack a class. Use fewer or stratified folds, or another scoring."
)


class Choice(NamedTuple):
    grids: Array  # a row of alphas for each l1_ratio
    errors: Array  # by those, and by fold
    row: int
    step: int
    l1_ratio: float
    guesses: list[SparseModel] | None  # of the final models


def summarise(errors: Array) -> tuple[Array, Array]:
    """The mean over the folds that have a score, and its standard error."""
    errors = errors[..., ~np.isnan(errors).reshape(-1, errors.shape[-1]).all(axis=0)]
    folds = errors.shape[-1]
    if not folds:
        raise ValueError(UNDEFINED)
    with np.errstate(over="ignore", invalid="ignore"):
        means = errors.mean(axis=-1)
        variances = ((errors - means[..., None]) ** 2).sum(axis=-1) / (folds - 1)
    return means, np.sqrt(variances / folds)


def choose(errors: Array, rule: str) -> tuple[int, int]:
    """The indices of the l1_ratio and of the alpha that the rule picks."""
    means, spreads = summarise(errors)
    if np.isnan(means).all():
        raise ValueError("scoring is undefined (NaN) on some fold at every alpha. Use another.")
    ratio, step = map(int, np.unravel_index(np.nanargmin(means), means.shape))
    if rule == "1se":
        if np.isnan(spreads[ratio, step]):
            raise ValueError("rule='1se' needs finite scores from at least two folds of cv.")
        step = int(np.argmax(means[ratio] <= means[ratio, step] + spreads[ratio, step]))
    return ratio, step


def improves_at_the_edge(errors: Array, grid: Array) -> bool:
    """Whether the last alpha scores best, and clearly better than one about twice as large."""
    means = summarise(errors)[0]
    if np.nanargmin(means) < len(grid) - 1 or grid[-1] == grid[0]:
        return False
    before = max(int(np.count_nonzero(grid >= 2 * grid[-1])) - 1, 0)
    least_gain = np.fmax(NEGLIGIBLE * abs(means[-1]), NOTHING_LEFT * abs(means[0]))
    return bool(means[before] - means[-1] > least_gain)
