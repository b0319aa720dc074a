"""Has a scikit-learn scorer, or a function like one, judge a fold's classifier."""

from collections.abc import Callable
from copy import copy
from inspect import signature
from typing import Any

import numpy as np
from sklearn.metrics import check_scoring, get_scorer, get_scorer_names
from sklearn.utils.multiclass import type_of_target

from dsal._types import Array


def check_scorer(scoring: Any) -> None:
    if not (callable(scoring) or scoring in (None, *get_scorer_names())):
        raise ValueError(f"scoring must be a scikit-learn scorer or its name, not {scoring!r}")
    if not callable(scoring):
        return
    check_scoring(scoring=scoring)  # it knows scikit-learn's own metrics
    try:
        signature(scoring).bind("estimator", "X", "y")
    except TypeError as error:
        raise ValueError(
            f"scoring is called as scoring(estimator, X, y), which {scoring!r} does not allow: "
            f"{error}. Wrap a metric of (y_true, y_pred) in sklearn.metrics.make_scorer."
        ) from None


def takes_weights(scoring: Any) -> bool:
    scorer = get_scorer(scoring)
    parameters = signature(getattr(scorer, "_score_func", scorer)).parameters.values()
    return any(p.name == "sample_weight" or p.kind is p.VAR_KEYWORD for p in parameters)


def score(scoring: Any, model: Any, X: Any, y: Array, metadata: dict[str, Any]) -> float:
    """NaN if one of scikit-learn's metrics has no value without a class that `y` lacks."""
    scorer = get_scorer(scoring)
    metric = getattr(scorer, "_score_func", None)
    if metric is None or not getattr(metric, "__module__", "").startswith("sklearn."):
        return scorer(model, X, y, **metadata)
    if type_of_target(model.classes_) not in ("binary", "multiclass"):  # such as 0.5 and 1.5
        y, model.classes_ = np.searchsorted(model.classes_, y), np.arange(len(model.classes_))
    if metric.__name__.startswith("d2_") and np.all(y == y[0]):
        return np.nan  # it would divide by the loss of a constant model, which is 0
    try:
        return _told_of_classes(scorer, model.classes_, metadata)(model, X, y, **metadata)
    except ValueError:
        if np.isin(model.classes_, y).all():
            raise
        return np.nan


def _told_of_classes(scorer: Any, classes: Array, metadata: dict[str, Any]) -> Callable[..., float]:
    """A metric would guess the classes from the held-out rows, and take 1 for the positive one."""
    parameters, told = signature(scorer._score_func).parameters, {}
    if "pos_label" in parameters and len(classes) == 2:
        told["pos_label"] = classes.tolist()[1]
    # A mean of F1 or the like over all classes would count an absent one as 0.
    is_mean = "average" in parameters and scorer._response_method == "predict"
    if "labels" in parameters and not is_mean:
        told["labels"] = classes
    scorer = copy(scorer)
    scorer._kwargs = {key: x for key, x in told.items() if key not in metadata} | scorer._kwargs
    return scorer
