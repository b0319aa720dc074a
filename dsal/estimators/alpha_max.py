"""The smallest alpha that leaves every penalised coefficient at zero."""

import math
from typing import Any

from dsal.estimators.logistic import Classifier
from dsal.estimators.regression import Lasso
from dsal.estimators.walk import Walk
from dsal.solvers.base import Solver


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
) -> float:
    """The smallest alpha whose model is empty, for the "squared" or the "logistic" loss.

    The other arguments are the estimators'. With an MPI `solver` it covers the rows of all ranks.
    """
    settings = dict(locals(), tol=0.0, max_iter=None, random_state=0, verbose=0)
    del settings["X"], settings["y"], settings["sample_weight"]
    if loss not in ("squared", "logistic"):
        raise ValueError(f"loss must be 'squared' or 'logistic', not {loss!r}")
    if loss == "squared" and class_weight is not None:
        raise ValueError("class_weight needs loss='logistic'")
    model = (Lasso() if loss == "squared" else Classifier())._keep_arguments(settings)
    with model._training(X, y, sample_weight) as training:
        return Walk(training).alpha_max(l1_ratio) if l1_ratio else math.inf
