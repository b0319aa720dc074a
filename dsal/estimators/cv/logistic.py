"""The model with the logistic loss that chooses its own alpha."""

from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils.validation import _check_method_params

from dsal._checks import check_number
from dsal._types import Array
from dsal.estimators.base import FitArguments
from dsal.estimators.cv.base import CrossValidated, Metadata
from dsal.estimators.cv.scorers import check_scorer, score, takes_weights
from dsal.estimators.cv.validation import FoldFit
from dsal.estimators.docstrings import with_shared_text
from dsal.estimators.grid import descending
from dsal.estimators.job import Job
from dsal.estimators.logistic import (
    Classifier,
    SparseLogisticRegression,
    likeliest,
    log_probabilities,
)
from dsal.inputs.frames import check_features, take_rows
from dsal.inputs.targets import Targets
from dsal.problem.outputs import part_of
from dsal.problem.ranks import Ranks

MEANS_OVER_ROWS = "neg_log_loss", "accuracy"  # the scores that ranks can add up


@dataclass(eq=False, repr=False, kw_only=True)
class LogisticArguments:
    l1_ratio: Any = 1.0
    groups: Any = None
    Cs: Any = None
    class_weight: Any = None
    scoring: Any = "neg_log_loss"
    within_groups: float = 0.0
    multi_class: str = "ovr"


@with_shared_text
@dataclass(eq=False, repr=False)
class SparseLogisticRegressionCV(CrossValidated, Classifier, LogisticArguments):
    """Sparse logistic regression at the alpha and l1_ratio with the best held-out score.

    On each fold and for each alpha tried, and then on all rows at the chosen alpha, minimises::

        $logistic
        $elastic_net

    $symbols
    Each y_i is 1 for the later of two classes and -1 for the other. For more classes, see
    `multi_class`. All have the same alpha.

    Parameters
    ----------
    l1_ratio : float or list of float, default=1.0
        The L1 term's share of the penalty, from 0 (ridge) to 1 (lasso), or a list to choose from.
        A share of 0 needs a list of alphas, since no alpha then empties the model.
    $optional_groups
    Cs : array-like or int, default=None
        Inverse strengths as in scikit-learn, in place of `alphas`. A count gives a geometric grid
        from 1e-4 to 1e4. Infinity is no penalty.
    $class_weight
    scoring : str or callable, default="neg_log_loss"
        The scikit-learn scorer that judges held-out rows; across MPI ranks, "neg_log_loss" or
        "accuracy". It does not affect the `score` method, which is always the accuracy.
        scikit-learn's metrics take the higher of two labels as positive, unless given `pos_label`.
        A function is called as ``scoring(estimator, X, y)`` with the fold's model, and with
        `sample_weight` if it takes that. Rows of a class that a fold never trained on are not
        scored.
    $within_groups
    $multi_class
    $search_arguments
    $fit_arguments

    Attributes
    ----------
    $chosen_alpha_and_ratio
    C_ : float
        The chosen alpha as an inverse strength: 1 / (`alpha_` * the sum of the rows' weights).
    Cs_ : ndarray of the shape of `alphas_`
        The alphas tried, as inverse strengths.
    scores_ : ndarray of shape (n_alphas, n_folds) or (n_l1_ratios, n_alphas, n_folds)
        The score on each fold's held-out rows; higher is better.
    $classifier_model
    $fit_record

    See Also
    --------
    SparseLogisticRegression : Fits one alpha.
    dsal.plot.cross_validation : Draws the held-out scores.

    Examples
    --------
    $cancer
    >>> model = dsal.SparseLogisticRegressionCV(alphas="auto", cv=3, standardize=True).fit(X, y)
    >>> model.scores_.shape == (len(model.alphas_), 3)
    True
    >>> model.score(X, y) > 0.97
    True
    """

    def _weights_for_scorer(self, weights: Array) -> Metadata:
        return {"sample_weight": weights} if self.scoring and takes_weights(self.scoring) else {}

    def _check_scoring(self, ranks: Ranks) -> None:
        check_scorer(self.scoring)
        if ranks.size > 1 and self.scoring not in (None, *MEANS_OVER_ROWS):
            raise ValueError(
                f"scoring={self.scoring!r} needs all held-out rows in one place, but rows stay on "
                f"their ranks. Use one of {MEANS_OVER_ROWS}."
            )

    def _grids(self, job: Job) -> Array:
        if self.Cs is None:
            return super()._grids(job)
        if isinstance(self.Cs, Integral):
            check_number("Cs", self.Cs, Integral, least=1)
            Cs = np.logspace(-4, 4, int(self.Cs))
        else:
            listed = np.asarray(self.Cs, object)
            descending("Cs", np.where(listed == np.inf, 1.0, listed).tolist())  # checks the others
            Cs = np.sort(listed.astype(np.float64))
        if Cs[0] == 0:
            raise ValueError("Cs must all be above 0.")
        return np.tile(1 / (Cs * job.builder.total_weight), (len(job.spec.l1_ratios), 1))

    def _errors(self, job: Job, X: Any, metadata: Metadata, fits: list[FoldFit]) -> Array:
        targets = job.data.targets
        if self.scoring in (None, "neg_log_loss") and (len(targets) == 1 or targets.is_coupled):
            return super()._errors(job, X, metadata, fits)
        if self.scoring in (None, *MEANS_OVER_ROWS):
            sums = job.data.ranks.sum(np.array([self._sums(targets, fit) for fit in fits]))
            return -sums[:, 0] / sums[:, 1]
        return -np.array([self._score(job, X, metadata, fit) for fit in fits])

    def _sums(self, targets: Targets, fit: FoldFit) -> tuple[float, float]:
        """Of the scores of this rank's held-out rows, and of their weights."""
        assert targets.classes is not None
        rows = np.flatnonzero(uses := fit.fold.test)
        margins, truth = fit.margins(rows), np.searchsorted(targets.classes, targets.y[rows])
        if self.scoring == "accuracy":
            scores = likeliest(margins) == truth
        else:
            scores = log_probabilities(margins)[np.arange(len(rows)), truth]
        weights = uses[rows] * part_of(targets.sample_weight, rows)
        return weights @ scores, weights.sum()

    def _score(self, job: Job, X: Any, metadata: Metadata, fit: FoldFit) -> float:
        """By a scorer, which gets the fold's model and those rows of the caller's own X."""
        rows, targets = np.flatnonzero(uses := fit.fold.test), job.data.targets
        are_shares = uses.dtype.kind == "f"  # of counted rows
        if not (are_shares and "sample_weight" in metadata):
            counts = uses[rows] * (part_of(targets.sample_weight, rows) if are_shares else 1.0)
            rows = np.repeat(rows, np.rint(counts).astype(np.intp))
        X, metadata = take_rows(X, rows), _check_method_params(X, metadata, rows)
        if are_shares and "sample_weight" in metadata:
            metadata["sample_weight"] = metadata["sample_weight"] * uses[rows]
        names = ["groups", "class_weight", "within_groups", "multi_class"]
        names += (field.name for field in fields(FitArguments))
        settings = {name: getattr(self, name) for name in names}
        model = SparseLogisticRegression(fit.alpha, fit.l1_ratio, **settings)
        check_features(model, X, reset=True)
        model._store_models(fit.models(), job.data.design.shape[1], targets)
        return score(self.scoring, model, X, targets.y[rows], metadata)

    def _store_errors(self, errors: Array, total_weight: float) -> None:
        self.scores_ = -errors
        with np.errstate(divide="ignore"):
            self.Cs_ = 1 / (self.alphas_ * total_weight)
            self.C_ = float(1 / np.float64(self.alpha_ * total_weight))
