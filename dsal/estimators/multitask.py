"""The models of several columns of y that share their features."""

from dataclasses import dataclass
from typing import Any, ClassVar

from sklearn.base import MultiOutputMixin

from dsal.estimators.docstrings import with_shared_text
from dsal.estimators.regression import Regressor
from dsal.estimators.spec import Kind


class MultiTaskRegressor(MultiOutputMixin, Regressor):
    _kind: ClassVar[Kind] = "tasks"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.single_output = False
        return tags


@with_shared_text
@dataclass(eq=False, repr=False)
class MultiTaskLasso(MultiTaskRegressor):
    """Least squares on several columns of `y`, with each feature in all their models or in none.

    Minimises::

        $multitask
        + alpha * sum_j weights_j * norm(W_j)

    $multitask_symbols

    Parameters
    ----------
    $alpha
    $fit_arguments

    Attributes
    ----------
    $multitask_model
    $fit_record

    See Also
    --------
    MultiTaskLassoCV : Chooses alpha by cross-validation.
    lasso_path : Fits a whole grid of alphas.

    Examples
    --------
    $linnerud
    >>> model = dsal.MultiTaskLasso(alpha=0.5 * dsal.alpha_max(X, y, "multitask")).fit(X, y)
    >>> (model.coef_ != 0).sum(axis=0).tolist()
    [0, 3, 0]
    """

    alpha: float = 1.0


@with_shared_text
@dataclass(eq=False, repr=False)
class MultiTaskElasticNet(MultiTaskRegressor):
    """The multitask lasso with a ridge penalty too.

    Minimises::

        $multitask
        + alpha * l1_ratio * sum_j weights_j * norm(W_j)
        + alpha * (1 - l1_ratio) / 2 * sum_j norm(W_j)**2

    $multitask_symbols

    Parameters
    ----------
    $alpha
    l1_ratio : float, default=0.5
        The first term's share of the penalty, from 0 (ridge) to 1 (lasso).
    $fit_arguments

    Attributes
    ----------
    $multitask_model
    $fit_record

    See Also
    --------
    MultiTaskElasticNetCV : Chooses alpha and l1_ratio by cross-validation.
    enet_path : Fits a whole grid of alphas.

    Examples
    --------
    $linnerud
    >>> dsal.MultiTaskElasticNet(alpha=100.0).fit(X, y).predict(X).shape
    (20, 3)
    """

    alpha: float = 1.0
    l1_ratio: float = 0.5
