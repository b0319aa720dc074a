"""The models with the squared loss. docs/reference.md describes the arguments that they share."""

from typing import Any

from sklearn.base import MultiOutputMixin, RegressorMixin

from dsal._types import Array, Numbers
from dsal.estimators.base import SparseLinearModel
from dsal.estimators.targets import Targets, numeric_targets
from dsal.problem.ranks import Ranks
from dsal.solvers.base import Solver


class Regressor(RegressorMixin, SparseLinearModel):
    def predict(self, X: Any) -> Array:
        margins = self._margins(X)
        return margins[:, 0] if self.coef_.ndim == 1 else margins

    def _targets(self, y: Any, rows: int, weights: Numbers, ranks: Ranks) -> Targets:
        return numeric_targets(y, rows, weights, ranks, isinstance(self, MultiOutputMixin))

    def _store_model(self, coefs: Array, intercepts: Array, targets: Targets) -> None:
        single = len(coefs) == 1
        self.coef_ = coefs[0] if single else coefs
        self.intercept_ = float(intercepts[0]) if single else intercepts


class Lasso(MultiOutputMixin, Regressor):
    """Minimises mean((y - X @ w - b) ** 2) / 2 + alpha * sum(weights * abs(w))."""

    def __init__(
        self,
        alpha: float = 1.0,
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


class ElasticNet(MultiOutputMixin, Regressor):
    """The lasso's penalty times l1_ratio, plus alpha * (1 - l1_ratio) / 2 * sum(w ** 2)."""

    def __init__(
        self,
        alpha: float = 1.0,
        l1_ratio: float = 0.5,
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


class GroupLasso(MultiOutputMixin, Regressor):
    """The squared loss plus alpha * sum over groups g of weights[g] * norm(w[g]).

    `groups` is a block size, a list of sizes, or a list of lists of column indices.
    """

    def __init__(
        self,
        groups: Any = 1,
        alpha: float = 1.0,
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
