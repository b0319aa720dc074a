"""The smallest alpha that leaves every penalised coefficient at zero."""

import math
from typing import Any

from dsal._checks import check_choice
from dsal.estimators.docstrings import with_shared_text
from dsal.estimators.grid import largest_alpha
from dsal.estimators.job import start_job
from dsal.estimators.solve import paths_of
from dsal.estimators.spec import LOSSES, Kind, ModelSpec
from dsal.solvers.base import Solver

KINDS: dict[str, Kind] = {
    **dict.fromkeys(LOSSES, "number"),
    "squared": "numbers",
    "logistic": "classes",
    "multinomial": "classes",
    "multitask": "tasks",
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
    bounds: Any = None,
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
    check_choice("loss", loss, KINDS)
    if KINDS[loss] != "classes" and (class_weight is not None or multi_class != "ovr"):
        name = "multi_class" if class_weight is None else "class_weight"
        raise ValueError(f"{name} needs loss='logistic'")
    if offset is not None and loss not in LOSSES:
        raise ValueError(f"offset needs a loss of SparseGLM, not {loss!r}")
    if loss == "multinomial" and multi_class == "ovr":
        multi_class = loss
    arguments = locals() | {"loss": loss if loss in LOSSES else "squared"}
    spec = ModelSpec.of("alpha_max", KINDS[loss], arguments)
    with start_job(spec, X, y, sample_weight, offset) as job:
        alphas = (largest_alpha(path, l1_ratio) for path in paths_of(job))
        return max(alphas) if l1_ratio else math.inf
