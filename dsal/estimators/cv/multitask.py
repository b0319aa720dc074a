"""The multitask models that choose their own alpha."""

from dataclasses import dataclass

from dsal.estimators.cv.regression import ElasticNetArguments, RegressorCV
from dsal.estimators.docstrings import with_shared_text
from dsal.estimators.multitask import MultiTaskRegressor


@with_shared_text
@dataclass(eq=False, repr=False)
class MultiTaskLassoCV(RegressorCV, MultiTaskRegressor):
    """The multitask lasso at the alpha with the least held-out squared error over all tasks.

    On each fold and for each alpha tried, and then on all rows at the chosen alpha, minimises::

        $multitask
        + alpha * sum_j weights_j * norm(W_j)

    $multitask_symbols

    Parameters
    ----------
    $search_arguments
    $fit_arguments

    Attributes
    ----------
    $chosen_alpha
    $mse_path
    $multitask_model
    $fit_record

    See Also
    --------
    MultiTaskLasso : Fits one alpha.

    Examples
    --------
    $linnerud
    >>> dsal.MultiTaskLassoCV(alphas="auto", cv=4).fit(X, y).coef_.shape
    (3, 3)
    """


@with_shared_text
@dataclass(eq=False, repr=False)
class MultiTaskElasticNetCV(RegressorCV, MultiTaskRegressor, ElasticNetArguments):
    """The multitask elastic net at the alpha and l1_ratio with the least held-out squared error.

    On each fold and for each alpha tried, and then on all rows at the chosen alpha, minimises::

        $multitask
        + alpha * l1_ratio * sum_j weights_j * norm(W_j)
        + alpha * (1 - l1_ratio) / 2 * sum_j norm(W_j)**2

    $multitask_symbols

    Parameters
    ----------
    l1_ratio : float or list of float, default=0.5
        The first term's share of the penalty, from 0 (ridge) to 1 (lasso), or a list to choose
        from. A share of 0 needs a list of alphas, since no alpha then empties the model.
    $search_arguments
    $fit_arguments

    Attributes
    ----------
    $chosen_alpha_and_ratio
    mse_path_ : ndarray of shape (n_alphas, n_folds) or (n_l1_ratios, n_alphas, n_folds)
        The mean squared error on each fold's held-out rows.
    $multitask_model
    $fit_record

    See Also
    --------
    MultiTaskElasticNet : Fits one alpha.

    Examples
    --------
    $linnerud
    >>> model = dsal.MultiTaskElasticNetCV(l1_ratio=[0.5, 1.0], alphas="auto", cv=4).fit(X, y)
    >>> len(model.mse_path_)
    2
    """
