"""From the folds' scores to one alpha."""

import numpy as np

from dsal._types import Array


def summarise(errors: Array) -> tuple[Array, Array]:
    """The mean over the folds that have a score, and its standard error."""
    errors = errors[..., ~np.isnan(errors).reshape(-1, errors.shape[-1]).all(axis=0)]
    folds = errors.shape[-1]
    if not folds:
        raise ValueError("cv gave no fold a score: none holds out enough rows with weight.")
    with np.errstate(invalid="ignore"):
        means = errors.mean(axis=-1)
        variances = ((errors - means[..., None]) ** 2).sum(axis=-1) / (folds - 1)
    return means, np.sqrt(variances / folds)


def choose(errors: Array, rule: str) -> tuple[int, int]:
    """The indices of the l1_ratio and of the alpha that the rule picks."""
    means, spreads = summarise(errors)
    ratio, step = map(int, np.unravel_index(np.nanargmin(means), means.shape))
    if rule == "1se":
        if np.isnan(spreads[ratio, step]):
            raise ValueError("rule='1se' needs finite scores from at least two folds of cv.")
        step = int(np.argmax(means[ratio] <= means[ratio, step] + spreads[ratio, step]))
    return ratio, step
