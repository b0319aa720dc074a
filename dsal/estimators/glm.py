"""The models of counts, of costs and of numbers with outliers."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from sklearn.base import RegressorMixin

from dsal._threads import Threads
from dsal._types import Array
from dsal._warnings import warn
from dsal.estimators.base import NamedPenalty, SparseLinearModel
from dsal.estimators.docstrings import with_shared_text
from dsal.estimators.spec import LOSSES, Kind
from dsal.inputs.targets import Targets
from dsal.inputs.vectors import as_offset, as_weights
from dsal.problem.ranks import Ranks


class GLM(RegressorMixin, NamedPenalty, SparseLinearModel):
    loss: str
    power: float
    delta: float
    _kind: ClassVar[Kind] = "number"

    @with_shared_text
    def predict(self, X: Any, offset: Any = None) -> Array:
        """The mean of each row.

        Parameters
        ----------
        $X
        $offset

        Returns
        -------
        ndarray of shape (n_samples,)
            The margins ``offset + X @ coef_ + intercept_``, or under a log link their `exp`.
        """
        margins = self._margins_with(X, offset)
        return LOSSES[self.loss].predicted(margins)

    @with_shared_text
    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """The share of the loss that the model explains, D^2. For the squared loss it is R^2.

        Parameters
        ----------
        $X
        y : array-like of shape (n_samples,)
            The true values.
        $sample_weight
        $offset

        Returns
        -------
        float
            1 less the model's loss over that of the best intercept alone on these rows, with
            their offsets. If the latter is 0, the score is 1 for a perfect model and otherwise 0.
        """
        margins, ranks = self._margins_with(X, offset), Ranks()
        weights = as_weights("sample_weight", sample_weight, len(margins), "row")
        targets = self._spec().targets(y, len(margins), weights, ranks).with_offset(offset, ranks)
        if not (total := float(np.sum(np.broadcast_to(weights, len(margins))))) > 0:
            raise ValueError("sample_weight must contain at least one weight above zero.")
        y = np.ascontiguousarray(targets.y[:, 0])
        loss = targets.loss_on(y, weights / total, Threads(self.n_jobs))
        (value, _, curvature), shift = loss.sums(margins, 0.0), loss.centre(ranks)
        centred, empty = targets.loss_on(y - shift, loss.weights, loss.budget), 0.0
        if np.any(centred.y * weights) or not np.isinf(loss.smoothness):
            empty = centred.empty_model(targets.offset, True, ranks)[1]
        if empty:
            return float(1 - value / empty)
        size = abs(self.intercept_) + loss.mean(np.abs(margins), ranks)
        return float(np.isfinite(value) and value <= loss.rounding(curvature, size))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.loss in ("poisson", "gamma", "tweedie")
        return tags

    def _margins_with(self, X: Any, offset: Any) -> Array:
        margins = self._margins(X)[:, 0]
        if offset is not None:
            return margins + as_offset(offset, len(margins))
        if self.has_offset_:
            warn(
                "The model was fitted with an offset, but got none now, so 0 is used. "
                "Pass offset=0 if that is meant."
            )
        return margins

    def _store_model(self, intercepts: Array, targets: Targets) -> None:
        self.intercept_, self.has_offset_ = float(intercepts[0]), targets.offset is not None


@with_shared_text
@dataclass(eq=False, repr=False)
class SparseGLM(GLM):
    """Poisson, Gamma, Tweedie or Huber regression with a lasso, elastic net or group penalty.

    Minimises::

        $glm
        $elastic_net

    $symbols

    Parameters
    ----------
    $glm_loss
    alpha : float, default=0.01
        The strength of the penalty, at least 0. From ``dsal.alpha_max(X, y, loss)`` up the model
        is empty, so a tenth of that is a good first try.
    $l1_ratio
    $optional_groups
    $power_and_delta
    $fit_arguments
    $within_groups

    Attributes
    ----------
    $glm_model
    $fit_record

    See Also
    --------
    SparseGLMCV : Chooses alpha and l1_ratio by cross-validation.
    glm_path : Fits a whole grid of alphas.

    Examples
    --------
    $diabetes
    >>> model = dsal.SparseGLM("gamma", 0.3 * dsal.alpha_max(X, y, "gamma")).fit(X, y)
    >>> model.coef_.nonzero()[0].tolist()
    [2, 3, 6, 8]
    >>> round(model.score(X, y), 1)
    0.4
    """

    loss: str = "poisson"
    alpha: float = 0.01
    l1_ratio: float = 1.0
    groups: Any = None
    power: float = 1.5
    delta: float = 1.0
    _: KW_ONLY
    within_groups: float = 0.0

    @with_shared_text
    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> Any:
        """Minimises the objective, to within `tol`.

        Under an MPI solver, every rank calls this with its own rows and gets the same model.

        Parameters
        ----------
        $X
        y : array-like of shape (n_samples,)
            Numbers in the range of the loss.
        $sample_weight
        $offset

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight, offset)
