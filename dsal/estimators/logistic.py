"""The model with the logistic loss."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin

from dsal._checks import check_number
from dsal._types import Array, Numbers
from dsal.estimators.assembly import Assembly
from dsal.estimators.base import SparseLinearModel
from dsal.estimators.targets import as_labels, check_length, find_classes, with_class_weight
from dsal.problem.loss import Logistic
from dsal.problem.ranks import Ranks
from dsal.solvers.base import Solver


class Classifier(ClassifierMixin, SparseLinearModel):
    _loss = Logistic

    class_weight: Any
    classes_: Array

    def decision_function(self, X: Any) -> Array:
        margins = self._margins(X)
        return margins[:, 0] if len(self.classes_) == 2 else margins

    def predict(self, X: Any) -> Array:
        margins = self.decision_function(X)
        return self.classes_[(margins > 0).astype(int) if margins.ndim == 1 else margins.argmax(1)]

    def predict_log_proba(self, X: Any) -> Array:
        margins = self.decision_function(X)
        if margins.ndim == 1:
            return log_expit(np.column_stack([-margins, margins]))
        return log_softmax(log_expit(margins), axis=1)

    def predict_proba(self, X: Any) -> Array:
        return np.exp(self.predict_log_proba(X))

    def _targets(
        self, y: Any, rows: int, weights: Numbers, ranks: Ranks
    ) -> tuple[Iterable[Array], Numbers, dict[str, Any]]:
        labels = as_labels(y)
        check_length("y", labels, rows)
        classes = find_classes(labels, weights, ranks)
        if self.class_weight is not None:
            weights = with_class_weight(weights, self.class_weight, labels, classes, ranks)
            classes = find_classes(labels, weights, ranks)
        fitted = classes[1:] if len(classes) == 2 else classes
        signs = ((2 * (labels == label).view(np.int8) - 1).astype(np.float64) for label in fitted)
        return signs, weights, {"classes_": classes}


class SparseLogisticRegression(Classifier):
    """Minimises the mean logistic loss plus the penalty of ElasticNet, on `groups` if given.

    A `C` replaces alpha with 1 / (C * the sum of the rows' weights), as in scikit-learn. More than
    two classes are fitted one against the rest.
    """

    def __init__(
        self,
        alpha: float = 0.01,
        l1_ratio: float = 1.0,
        groups: Any = None,
        C: float | None = None,
        class_weight: Any = None,
        *,
        fit_intercept: bool = True,
        weights: Any = None,
        positive: bool = False,
        standardize: bool = False,
        tol: float = 1e-4,
        max_iter: int | None = None,
        warm_start: bool = False,
        solver: str | Solver = "auto",
        n_jobs: int | None = None,
        random_state: Any = 0,
        verbose: int = 0,
    ) -> None:
        self._keep_arguments(locals())

    def _alpha(self, assembly: Assembly) -> float:
        return self.alpha if self.C is None else 1 / (self.C * assembly.total_weight)

    def _check_settings(self) -> None:
        super()._check_settings()
        if not (isinstance(self.C, Real) and np.inf == self.C):
            check_number("C", self.C, Real, above=0, optional=True)
