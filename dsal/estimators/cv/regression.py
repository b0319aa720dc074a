"""The models with the squared loss that choose their own alpha."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from dsal._types import Array
from dsal.estimators.cv.base import CrossValidated, Metadata
from dsal.estimators.cv.validation import FoldFit
from dsal.estimators.docstrings import with_shared_text
from dsal.estimators.job import Job
from dsal.estimators.regression import Regressor


class RegressorCV(CrossValidated, Regressor):
    def _errors(self, job: Job, X: Any, metadata: Metadata, fits: list[FoldFit]) -> Array:
        return 2 * super()._errors(job, X, metadata, fits) / len(job.data.targets)

    def _store_errors(self, errors: Array, total_weight: float) -> None:
        self.mse_path_ = errors


@with_shared_text
@dataclass(eq=False, repr=False)
class LassoCV(RegressorCV):
    """The lasso at the alpha with the least held-out squared error.

    On each fold and for each alpha tried, and then on all rows at the chosen alpha, minimises::

        $squared
        + alpha * sum_j weights_j * abs(w_j)

    $symbols

    Parameters
    ----------
    $search_arguments
    $fit_arguments

    Attributes
    ----------
    $chosen_alpha
    $mse_path
    $model
    $fit_record

    See Also
    --------
    Lasso : Fits one alpha.
    dsal.plot.cross_validation : Draws the held-out errors.

    Examples
    --------
    $diabetes
    >>> model = dsal.LassoCV(alphas="auto", rule="1se").fit(X, y)
    >>> model.coef_.nonzero()[0].tolist()
    [1, 2, 3, 6, 8, 9]
    >>> model.mse_path_.shape == (len(model.alphas_), 5)
    True
    """


@dataclass(eq=False, repr=False, kw_only=True)
class ElasticNetArguments:
    l1_ratio: Any = 0.5


@with_shared_text
@dataclass(eq=False, repr=False)
class ElasticNetCV(RegressorCV, ElasticNetArguments):
    """The elastic net at the alpha and l1_ratio with the least held-out squared error.

    On each fold and for each alpha tried, and then on all rows at the chosen alpha, minimises::

        $squared
        $elastic_net

    $symbols

    Parameters
    ----------
    l1_ratio : float or list of float, default=0.5
        The L1 term's share of the penalty, from 0 (ridge) to 1 (lasso), or a list to choose from.
        A share of 0 needs a list of alphas, since no alpha then empties the model.
    $search_arguments
    $fit_arguments

    Attributes
    ----------
    $chosen_alpha_and_ratio
    mse_path_ : ndarray of shape (n_alphas, n_folds) or (n_l1_ratios, n_alphas, n_folds)
        The mean squared error on each fold's held-out rows.
    $model
    $fit_record

    See Also
    --------
    ElasticNet : Fits one alpha.
    dsal.plot.cross_validation : Draws the held-out errors.

    Examples
    --------
    $diabetes
    >>> model = dsal.ElasticNetCV(l1_ratio=[0.5, 1.0], alphas="auto").fit(X, y)
    >>> model.l1_ratio_, len(model.mse_path_)
    (1.0, 2)
    """


@with_shared_text
@dataclass(eq=False, repr=False)
class GroupLassoCV(RegressorCV):
    """The group lasso at the alpha with the least held-out squared error.

    On each fold and for each alpha tried, and then on all rows at the chosen alpha, minimises::

        $squared
        + alpha * sum_g weights_g * norm(w_g)

    $symbols

    Parameters
    ----------
    $groups
    $search_arguments
    $fit_arguments
    $within_groups

    Attributes
    ----------
    $chosen_alpha
    $mse_path
    $model
    $fit_record

    See Also
    --------
    GroupLasso : Fits one alpha.
    dsal.plot.cross_validation : Draws the held-out errors.

    Examples
    --------
    $diabetes
    >>> model = dsal.GroupLassoCV(groups=[2, 2, 6], alphas="auto", cv=3).fit(X, y)
    >>> round(model.score(X, y), 1)
    0.5
    """

    groups: Any = 1
    _: KW_ONLY
    within_groups: float = 0.0
