"""The model of counts, costs or numbers with outliers that chooses its own alpha."""

from dataclasses import dataclass, field
from typing import Any

from dsal.estimators.cv.base import CrossValidated
from dsal.estimators.docstrings import with_shared_text
from dsal.estimators.glm import GLM


@dataclass(eq=False, repr=False, kw_only=True)
class GLMArguments:
    l1_ratio: Any = 1.0
    groups: Any = None
    within_groups: float = 0.0
    power: float = 1.5
    delta: float = 1.0


@with_shared_text
@dataclass(eq=False, repr=False)
class SparseGLMCV(CrossValidated, GLM, GLMArguments):
    """`SparseGLM` at the alpha and l1_ratio with the least held-out loss.

    On each fold and for each alpha tried, and then on all rows at the chosen alpha, minimises::

        $glm
        $elastic_net

    $symbols

    Parameters
    ----------
    $glm_loss
    l1_ratio : float or list of float, default=1.0
        The L1 term's share of the penalty, from 0 (ridge) to 1 (lasso), or a list to choose from.
        A share of 0 needs a list of alphas, since no alpha then empties the model.
    $optional_groups
    $within_groups
    $power_and_delta
    $auto_search_arguments
    $fit_arguments

    Attributes
    ----------
    $chosen_alpha_and_ratio
    scores_ : ndarray of shape (n_alphas, n_folds) or (n_l1_ratios, n_alphas, n_folds)
        Minus the mean loss on each fold's held-out rows; higher is better.
    $glm_model
    $fit_record

    See Also
    --------
    SparseGLM : Fits one alpha.
    dsal.plot.cross_validation : Draws the held-out scores.

    Examples
    --------
    $diabetes
    >>> model = dsal.SparseGLMCV("huber", delta=50.0).fit(X, y)
    >>> model.scores_.shape == (len(model.alphas_), 5)
    True
    """

    loss: str = "poisson"
    alphas: Any = field(default="auto", kw_only=True)

    @with_shared_text
    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        groups: Any = None,
        offset: Any = None,
        **params: Any,
    ) -> Any:
        """Scores alphas on each fold, chooses one, and fits all rows at that alpha.

        Under an MPI solver, every rank calls this with its own rows and gets the same model.

        Parameters
        ----------
        $X
        y : array-like of shape (n_samples,)
            Numbers in the range of the loss.
        $sample_weight
            They weigh the held-out losses too.
        groups : array-like of shape (n_samples,), default=None
            A label for each row, for a splitter such as `GroupKFold`.
        $offset
        **params : dict
            Metadata that the splitter requests, if scikit-learn's metadata routing is enabled.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit_by_folds(X, y, sample_weight, offset, params | {"groups": groups})
