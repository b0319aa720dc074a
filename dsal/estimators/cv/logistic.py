"""The model with the logistic loss that chooses its own alpha."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.metrics import get_scorer, get_scorer_names

from dsal._checks import check_number
from dsal._types import Array
from dsal.estimators.cv.base import CrossValidated, HeldOut
from dsal.estimators.logistic import (
    Classifier,
    SparseLogisticRegression,
    likeliest,
    log_probabilities,
)
from dsal.estimators.matrices import as_matrix
from dsal.estimators.training import Training
from dsal.estimators.walk import Point, descending
from dsal.solvers.base import Solver

MEANS_OVER_ROWS = "neg_log_loss", "accuracy"  # the scores that ranks can add up


class SparseLogisticRegressionCV(CrossValidated, Classifier):
    """SparseLogisticRegression at the alpha, and the `l1_ratio`, with the best held-out score.

    `scoring` is any scikit-learn scorer. `Cs` replaces alphas, with scikit-learn's meaning. With
    rule="1se" it takes the largest alpha within one standard error of the best score.
    """

    Cs: Any
    scoring: Any

    def __init__(
        self,
        *,
        l1_ratio: Any = 1.0,
        groups: Any = None,
        Cs: Any = None,
        class_weight: Any = None,
        scoring: Any = "neg_log_loss",
        eps: float = 1e-3,
        n_alphas: int = 100,
        alphas: Any = None,
        cv: Any = None,
        rule: str = "min",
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

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.Cs is not None and self.alphas is not None:
            raise ValueError("Cs replaces alphas: pass only one of them.")
        scoring = self.scoring
        if not (callable(scoring) or scoring in (None, *get_scorer_names())):
            raise ValueError(f"scoring must be a scikit-learn scorer or its name, not {scoring!r}")

    def _grids(self, training: Training) -> Array:
        if training.ranks.size > 1 and self.scoring not in (None, *MEANS_OVER_ROWS):
            raise ValueError(
                f"scoring={self.scoring!r} needs all held-out rows in one place, but rows stay on "
                f"their ranks. Use one of {MEANS_OVER_ROWS}."
            )
        if self.Cs is None:
            return super()._grids(training)
        if isinstance(self.Cs, Integral):
            check_number("Cs", self.Cs, Integral, least=1)
            Cs = np.logspace(-4, 4, int(self.Cs))
        else:
            Cs = descending("Cs", self.Cs)[::-1]
        if Cs[0] == 0:
            raise ValueError("Cs must all be above 0.")
        return np.tile(1 / (Cs * training.assembly.total_weight), (len(self._l1_ratios()), 1))

    def _fold_grids(self, grids: Array, share: float) -> Array:
        return grids if self.Cs is None else grids / share  # C weighs a sum over rows, not a mean

    def _error(self, held_out: HeldOut, point: Point) -> float:
        targets = held_out.targets
        assert targets.classes is not None
        if self.scoring in (None, *MEANS_OVER_ROWS):
            margins, truth = held_out.margins(point), np.searchsorted(targets.classes, targets.y)
            if self.scoring == "accuracy":
                return -held_out.mean(likeliest(margins) == truth)
            return -held_out.mean(log_probabilities(margins)[np.arange(len(truth)), truth])
        model = SparseLogisticRegression()
        model._store_model(np.array(point.coefs), point.intercepts, targets)
        model.n_features_in_ = held_out.design.shape[1]
        weights = targets.sample_weight
        options = {} if isinstance(weights, float) else {"sample_weight": weights}
        return -get_scorer(self.scoring)(model, as_matrix(held_out.design), targets.y, **options)

    def _store_errors(self, errors: Array, total_weight: float) -> None:
        self.scores_ = -np.squeeze(errors, axis=0) if len(errors) == 1 else -errors
        with np.errstate(divide="ignore"):
            self.Cs_ = 1 / (self.alphas_ * total_weight)
            self.C_ = float(1 / np.float64(self.alpha_ * total_weight))
