"""The model with the logistic loss."""

from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score

from dsal._types import Array
from dsal._warnings import warn
from dsal.estimators.base import NamedPenalty, SparseLinearModel
from dsal.estimators.docstrings import with_shared_text
from dsal.estimators.job import Job
from dsal.estimators.spec import Kind
from dsal.inputs.frames import check_no_nulls
from dsal.inputs.labels import as_labels
from dsal.inputs.targets import Targets
from dsal.inputs.vectors import check_length


class Classifier(ClassifierMixin, NamedPenalty, SparseLinearModel):
    class_weight: Any
    classes_: Array
    _kind: ClassVar[Kind] = "classes"
    multi_class: str = "ovr"

    @with_shared_text
    def decision_function(self, X: Any) -> Array:
        """The margins ``X @ coef_.T + intercept_``, which are log-odds or softmax scores.

        Parameters
        ----------
        $X

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_classes)
            For ``classes_[1]`` if there are two classes, or else for each class.
        """
        margins = self._margins(X)
        return margins[:, 0] if len(self.classes_) == 2 else margins

    @with_shared_text
    def predict(self, X: Any) -> Array:
        """The likeliest class of each row.

        Parameters
        ----------
        $X

        Returns
        -------
        ndarray of shape (n_samples,)
            Labels from `classes_`.
        """
        indices = likeliest(self._margins(X))
        return self.classes_[indices]

    @with_shared_text
    def predict_log_proba(self, X: Any) -> Array:
        """The logarithm of `predict_proba`, accurate even where that rounds to zero.

        Parameters
        ----------
        $X

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            A column for each of `classes_`.
        """
        return log_probabilities(self._margins(X), self.multi_class)

    @with_shared_text
    def predict_proba(self, X: Any) -> Array:
        """The probability of each class.

        With ``multi_class="ovr"``, those of each class against the rest are scaled to sum to 1.

        Parameters
        ----------
        $X

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            A column for each of `classes_`.
        """
        return np.exp(self.predict_log_proba(X))

    @with_shared_text
    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The accuracy of `predict`.

        Parameters
        ----------
        $X
        y : array-like of shape (n_samples,)
            The true labels, of any type that `fit` takes.
        $sample_weight

        Returns
        -------
        float
            The weighted share of the rows whose label is predicted.
        """
        predicted, labels = self.predict(X), as_labels(y, warn=False)
        check_no_nulls("sample_weight", sample_weight)
        check_length("y", labels, len(predicted))
        # scikit-learn refuses labels such as 0.5, but explains those of quite another type.
        if any(np.any(labels == label) for label in self.classes_):
            labels, predicted = labels == predicted, np.ones(len(labels), bool)
        weights = None if isinstance(sample_weight, Real) else sample_weight
        return float(accuracy_score(labels, predicted, sample_weight=weights))

    def _store_model(self, intercepts: Array, targets: Targets) -> None:
        assert targets.classes is not None
        self.intercept_, self.classes_ = intercepts, targets.classes


def log_probabilities(margins: Array, multi_class: str = "ovr") -> Array:
    """A column for each class, from a column of margins for each target."""
    if margins.shape[1] == 1:
        return log_expit(np.hstack([-margins, margins]))
    return log_softmax(log_expit(margins) if multi_class == "ovr" else margins, axis=1)


def likeliest(margins: Array) -> Array:
    """The index of each row's class."""
    return (margins[:, 0] > 0).astype(np.intp) if margins.shape[1] == 1 else margins.argmax(axis=1)


@with_shared_text
@dataclass(eq=False, repr=False)
class SparseLogisticRegression(Classifier):
    """Logistic regression with a lasso, elastic net or group lasso penalty.

    Minimises::

        $logistic
        $elastic_net

    $symbols
    Each y_i is 1 for the later of two classes and -1 for the other. For more classes, see
    `multi_class`.

    Parameters
    ----------
    alpha : float, default=0.01
        The strength of the penalty, at least 0. From ``dsal.alpha_max(X, y, "logistic")`` up the
        model is empty, so a tenth of that is a good first try.
    l1_ratio : float, default=1.0
        The L1 term's share of the penalty, from 0 (ridge) to 1 (lasso).
    $optional_groups
    C : float, default=None
        The inverse strength, as in scikit-learn. If given, it replaces `alpha` with
        1 / (`C` * the sum of the rows' weights), and `fit` warns if `alpha` was changed too.
    $class_weight
    $fit_arguments
    $within_groups
    $multi_class

    Attributes
    ----------
    $classifier_model
    $fit_record

    See Also
    --------
    SparseLogisticRegressionCV : Chooses alpha and l1_ratio by cross-validation.
    logistic_path : Fits a whole grid of alphas.

    Examples
    --------
    $cancer
    >>> model = dsal.SparseLogisticRegression(alpha=0.1, standardize=True).fit(X, y)
    >>> model.coef_[0].nonzero()[0].tolist()
    [7, 20, 21, 27]
    >>> model.predict(X[18:21]).tolist()
    [0, 1, 1]
    >>> model.predict_proba(X[18:21]).shape
    (3, 2)
    """

    alpha: float = 0.01
    l1_ratio: float = 1.0
    groups: Any = None
    C: float | None = None
    class_weight: Any = None
    _: KW_ONLY
    within_groups: float = 0.0
    multi_class: str = "ovr"

    def _alpha(self, job: Job) -> float:
        if self.C is not None and self.alpha != SparseLogisticRegression.alpha:
            warn(
                f"alpha={self.alpha:g} is ignored, since C={self.C:g} replaces it. "
                "Set C=None to use alpha."
            )
        return self.alpha if self.C is None else 1 / (self.C * job.builder.total_weight)
