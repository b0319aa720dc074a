"""The models with the squared loss."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from sklearn.base import MultiOutputMixin, RegressorMixin

from dsal._types import Array
from dsal.estimators.base import SparseLinearModel
from dsal.estimators.docstrings import with_shared_text
from dsal.estimators.spec import Kind
from dsal.inputs.frames import check_no_nulls
from dsal.inputs.targets import Targets


class Regressor(RegressorMixin, SparseLinearModel):
    _kind: ClassVar[Kind] = "number"

    @with_shared_text
    def predict(self, X: Any) -> Array:
        """The predictions ``X @ coef_.T + intercept_``.

        Parameters
        ----------
        $X

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
            A column for each column of the fit's `y`, if it had several.
        """
        margins = self._margins(X)
        return margins[:, 0] if len(self._coef_shape) == 1 else margins

    @with_shared_text
    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The coefficient of determination, R^2, of `predict`.

        Parameters
        ----------
        $X
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The true values.
        $sample_weight

        Returns
        -------
        float
            1 for a perfect fit, and 0 for one as good as the mean. Several targets are averaged.
        """
        check_no_nulls("y", y)
        check_no_nulls("sample_weight", sample_weight)
        return super().score(X, y, sample_weight)

    def _store_model(self, intercepts: Array, targets: Targets) -> None:
        self.intercept_ = intercepts if targets.is_2d else float(intercepts[0])


class MultiOutputRegressor(MultiOutputMixin, Regressor):
    _kind: ClassVar[Kind] = "numbers"


@with_shared_text
@dataclass(eq=False, repr=False)
class Lasso(MultiOutputRegressor):
    """Least squares with an L1 penalty, which sets most coefficients to zero.

    Minimises::

        $squared
        + alpha * sum_j weights_j * abs(w_j)

    $symbols

    Parameters
    ----------
    $alpha
    $fit_arguments

    Attributes
    ----------
    $multi_output_model
    $fit_record

    See Also
    --------
    LassoCV : Chooses alpha by cross-validation.
    lasso_path : Fits a whole grid of alphas.

    Examples
    --------
    $diabetes
    >>> model = dsal.Lasso(alpha=0.3 * dsal.alpha_max(X, y)).fit(X, y)
    >>> model.coef_.nonzero()[0].tolist()
    [2, 3, 6, 8]
    >>> model.predict(X[:2]).round()
    array([190.,  99.])
    >>> bool(model.dual_gap_ <= model.tol * y.var() / 2)
    True
    """

    alpha: float = 1.0


@with_shared_text
@dataclass(eq=False, repr=False)
class ElasticNet(MultiOutputRegressor):
    """Least squares with L1 and ridge penalties, which keep correlated features together.

    Minimises::

        $squared
        $elastic_net

    $symbols

    Parameters
    ----------
    $alpha
    l1_ratio : float, default=0.5
        The L1 term's share of the penalty, from 0 (ridge) to 1 (lasso).
    $fit_arguments

    Attributes
    ----------
    $multi_output_model
    $fit_record

    See Also
    --------
    ElasticNetCV : Chooses alpha and l1_ratio by cross-validation.
    enet_path : Fits a whole grid of alphas.

    Examples
    --------
    $diabetes
    >>> alpha = 0.5 * dsal.alpha_max(X, y, l1_ratio=0.9)
    >>> model = dsal.ElasticNet(alpha, l1_ratio=0.9).fit(X, y)
    >>> model.coef_.nonzero()[0].tolist()
    [2, 3, 6, 7, 8, 9]
    """

    alpha: float = 1.0
    l1_ratio: float = 0.5


@with_shared_text
@dataclass(eq=False, repr=False)
class GroupLasso(MultiOutputRegressor):
    """Least squares with a penalty that sets whole groups of coefficients to zero.

    Minimises, with the Euclidean norm of each group's coefficients w_g::

        $squared
        + alpha * sum_g weights_g * norm(w_g)

    $symbols

    Parameters
    ----------
    $groups
    $alpha
    $fit_arguments
    $within_groups

    Attributes
    ----------
    $multi_output_model
    $fit_record

    See Also
    --------
    GroupLassoCV : Chooses alpha by cross-validation.
    lasso_path : Fits a whole grid of alphas, and takes `groups`.

    Examples
    --------
    $diabetes
    >>> groups = [[0, 1], [2, 3], [4, 5, 6, 7, 8, 9]]
    >>> model = dsal.GroupLasso(groups, alpha=1.0).fit(X, y)
    >>> model.coef_.nonzero()[0].tolist()
    [2, 3, 4, 5, 6, 7, 8, 9]
    """

    groups: Any = 1
    alpha: float = 1.0
    _: KW_ONLY
    within_groups: float = 0.0
