"""The smallest alpha that leaves every penalised coefficient at zero."""

import math
from typing import Any

from dsal._checks import check_choice
from dsal.estimators.build import ProblemBuilder
from dsal.estimators.docstrings import with_shared_text
from dsal.estimators.glm import GLM, LOSSES
from dsal.estimators.grid import largest_alpha
from dsal.estimators.logistic import Classifier
from dsal.estimators.multitask import MultiTaskLasso
from dsal.estimators.regression import Lasso
from dsal.solvers.base import Solver


class _Squared(Lasso):
    """Takes a 2-D y, as the lasso does, and an offset, as a GLM does."""

    _takes_offset = True


KINDS: dict[str, Any] = {
    **dict.fromkeys(LOSSES, GLM),
    "squared": _Squared,
    "logistic": Classifier,
    "multinomial": Classifier,
    "multitask": MultiTaskLasso,
}


@with_shared_text
def alpha_max(
    X: Any,
    y: Any,
    loss: str = "squared",
    *,
    l1_ratio: float = 1.0,
    groups: Any = None,
    fit_intercept: bool = True,
    weights: Any = None,
    positive: bool = False,
    standardize: bool = False,
    sample_weight: Any = None,
    class_weight: Any = None,
    solver: str | Solver = "auto",
    n_jobs: int | None = None,
    within_groups: float = 0.0,
    multi_class: str = "ovr",
    power: float = 1.5,
    delta: float = 1.0,
    offset: Any = None,
) -> float:
    """The smallest alpha at which every penalised coefficient is zero.

    Useful alphas lie below it, mostly within a factor of 1000. For the lasso with an intercept
    and no weights, it is::

        max_j abs(X[:, j] @ (y - mean(y))) / n_samples

    Pass the same weights and options of the penalty as the estimator will get.

    Parameters
    ----------
    $X
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        Numbers, or one column of labels for the logistic and multinomial losses.
    loss : str, default="squared"
        "squared", "logistic", "multitask" or a `loss` of `SparseGLM`. "multinomial" is short for
        "logistic" with that `multi_class`.
    l1_ratio : float, default=1.0
        The L1 term's share of the penalty, from 0 (ridge) to 1 (lasso).
    $optional_groups
    $intercept_and_penalty
    $sample_weight
    $class_weight
        It needs the logistic loss.
    $solver
    $within_groups
    $multi_class
    $power_and_delta
    $offset

    Returns
    -------
    float
        The largest over classes or columns of `y`, and infinity if `l1_ratio` is 0. With an MPI
        `solver` it covers the rows of all ranks.

    Examples
    --------
    $diabetes
    >>> largest = dsal.alpha_max(X, y)
    >>> round(largest, 3)
    2.148
    >>> [int((dsal.Lasso(share * largest).fit(X, y).coef_ != 0).sum()) for share in (1, 0.5)]
    [0, 2]
    """
    settings = dict(locals(), tol=0.0, max_iter=None, random_state=0, verbose=0)
    del settings["X"], settings["y"], settings["sample_weight"], settings["offset"]
    check_choice("loss", loss, KINDS)
    kind = KINDS[loss]
    if kind is not Classifier and (class_weight is not None or multi_class != "ovr"):
        name = "multi_class" if class_weight is None else "class_weight"
        raise ValueError(f"{name} needs loss='logistic'")
    if offset is not None and not kind._takes_offset:
        raise ValueError(f"offset needs a loss of SparseGLM, not {loss!r}")
    if loss == "multinomial" and multi_class == "ovr":
        settings["multi_class"] = loss
    model = kind()
    model.__dict__.update(settings)
    with model._checked(X, y, sample_weight, offset) as (data, job):
        paths = job.paths(ProblemBuilder(data, model))
        return max(largest_alpha(path, l1_ratio) for path in paths) if l1_ratio else math.inf
