"""The models with the squared loss that choose their own alpha."""

from typing import Any

import numpy as np

from dsal._types import Array
from dsal.estimators.cv.base import CrossValidated, HeldOut
from dsal.estimators.regression import Regressor
from dsal.estimators.walk import Point
from dsal.solvers.base import Solver


class RegressorCV(CrossValidated, Regressor):
    def _error(self, held_out: HeldOut, point: Point) -> float:
        return held_out.mean((held_out.margins(point) - held_out.targets.y)[:, 0] ** 2)

    def _store_errors(self, errors: Array, total_weight: float) -> None:
        self.mse_path_ = np.squeeze(errors, axis=0) if len(errors) == 1 else errors


class LassoCV(RegressorCV):
    """Lasso at the alpha with the least held-out squared error.

    With rule="1se" it takes the largest alpha within one standard error of that.
    """

    def __init__(
        self,
        *,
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


class ElasticNetCV(RegressorCV):
    """ElasticNet with alpha chosen as by LassoCV, and with the best of a list of `l1_ratio`."""

    def __init__(
        self,
        *,
        l1_ratio: Any = 0.5,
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


class GroupLassoCV(RegressorCV):
    """GroupLasso with alpha chosen as by LassoCV."""

    def __init__(
        self,
        groups: Any = 1,
        *,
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
