"""The model with the logistic loss."""

from numbers import Real
from typing import Any

import numpy as np
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin

from dsal._checks import check_number
from dsal._types import Array, Numbers
from dsal.estimators.base import SparseLinearModel
from dsal.estimators.targets import Targets, class_targets
from dsal.estimators.training import Training
from dsal.problem.ranks import Ranks
from dsal.solvers.base import Solver


class Classifier(ClassifierMixin, SparseLinearModel):
    class_weight: Any
    classes_: Array

    def decision_function(self, X: Any) -> Array:
        margins = self._margins(X)
        return margins[:, 0] if len(self.classes_) == 2 else margins

    def predict(self, X: Any) -> Array:
        indices = likeliest(self._margins(X))
        return self.classes_[indices]

    def predict_log_proba(self, X: Any) -> Array:
        return log_probabilities(self._margins(X))

    def predict_proba(self, X: Any) -> Array:
        return np.exp(self.predict_log_proba(X))

    def _targets(self, y: Any, rows: int, weights: Numbers, ranks: Ranks) -> Targets:
        return class_targets(y, rows, weights, ranks, self.class_weight)

    def _store_model(self, coefs: Array, intercepts: Array, targets: Targets) -> None:
        assert targets.classes is not None
        self.coef_, self.intercept_, self.classes_ = coefs, intercepts, targets.classes


def log_probabilities(margins: Array) -> Array:
    """A column for each class, from a column of margins for each problem."""
    if margins.shape[1] == 1:
        return log_expit(np.hstack([-margins, margins]))
    return log_softmax(log_expit(margins), axis=1)


def likeliest(margins: Array) -> Array:
    """The index of each row's class."""
    return (margins[:, 0] > 0).astype(np.intp) if margins.shape[1] == 1 else margins.argmax(axis=1)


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

    def _strength(self, training: Training) -> tuple[float, float]:
        alpha = self.alpha if self.C is None else 1 / (self.C * training.assembly.total_weight)
        return alpha, self.l1_ratio

    def _check_settings(self) -> None:
        super()._check_settings()
        if not (isinstance(self.C, Real) and np.inf == self.C):
            check_number("C", self.C, Real, above=0, optional=True)
