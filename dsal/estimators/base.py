"""The fit that all estimators share."""

import time
import warnings
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from dsal._checks import check_flag, check_number
from dsal._threads import Threads, running_fit
from dsal._types import Array, Numbers
from dsal.estimators.assembly import Assembly, training_design
from dsal.estimators.matrices import as_design
from dsal.estimators.progress import progress_bar
from dsal.estimators.solver_names import as_solver
from dsal.estimators.targets import as_weights
from dsal.problem.coordinates import Coordinates
from dsal.problem.loss import Loss
from dsal.problem.problem import Problem, Snapshot
from dsal.problem.ranks import Ranks
from dsal.solvers.base import Solver
from dsal.solvers.run import Run


class SparseLinearModel(BaseEstimator):
    """Subclasses supply the loss, the targets and the shape of the results."""

    _loss: ClassVar[type[Loss]]

    alpha: float
    fit_intercept: bool
    weights: Any
    positive: bool
    standardize: bool
    tol: float
    max_iter: int | None
    warm_start: bool
    solver: str | Solver
    n_jobs: int | None
    random_state: Any
    verbose: int

    coef_: Array
    intercept_: Any

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Any:
        """Fits the model. Under an MPI solver, every rank calls this with its own rows."""
        started, solver = time.perf_counter(), as_solver(self.solver)
        with solver._ranks() as ranks, running_fit():
            self._check_settings()
            solver._check_settings()
            ranks.require_same(self._common_settings())
            if y is None:
                name = type(self).__name__
                raise ValueError(f"{name} requires y to be passed, but the target y is None.")
            design = training_design(X, self.n_jobs, ranks)
            row_weights = as_weights("sample_weight", sample_weight, design.shape[0], "row")
            targets, row_weights, learnt = self._targets(y, design.shape[0], row_weights, ranks)
            assembly = Assembly(design, row_weights, ranks, **self._shape_settings())
            alpha, l1_ratio = self._alpha(assembly), getattr(self, "l1_ratio", 1.0)
            seed = ranks.gather(int(check_random_state(self.random_state).randint(2**31)))[0]
            rng = np.random.default_rng(seed)

            models, runs = [], []
            for index, target in enumerate(targets):
                problem, coordinates = assembly.problem(self._loss, target, alpha, l1_ratio)
                with progress_bar(self.verbose > 0 and ranks.rank == 0) as show:
                    max_iter = self.max_iter or solver._default_max_iter
                    runs.append(Run(self.tol, max_iter, rng, started, show))
                    end = solver._solve(problem, self._start(problem, coordinates, index), runs[-1])
                models.append(coordinates.to_caller(end.coef, end.intercept))

        validate_data(self, X, skip_check_array=True)  # records the feature names
        self.n_features_in_ = design.shape[1]
        self.__dict__.update(learnt)
        self._store_model(np.array([coef for coef, _ in models]), np.array([b for _, b in models]))
        self._store_runs(runs)
        self._store_traffic(ranks)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _keep_arguments(self, arguments: dict[str, Any]) -> None:
        """Stores the arguments of __init__ untouched, as scikit-learn requires."""
        self.__dict__.update((name, arguments[name]) for name in arguments if name != "self")

    def _targets(
        self, y: Any, rows: int, weights: Numbers, ranks: Ranks
    ) -> tuple[Iterable[Array], Numbers, dict[str, Any]]:
        """The y of each problem to solve, the rows' final weights, and attributes to set."""
        raise NotImplementedError

    def _store_model(self, coefs: Array, intercepts: Array) -> None:
        self.coef_, self.intercept_ = coefs, intercepts

    def _alpha(self, assembly: Assembly) -> float:
        return self.alpha

    def _shape_settings(self) -> dict[str, Any]:
        names = "groups", "weights", "positive", "fit_intercept", "standardize"
        return {name: getattr(self, name, None) for name in names}

    def _common_settings(self) -> dict[str, Any]:
        """What all ranks must agree on. The solver compares its own, and rank 0 draws the seed."""
        own = "solver", "n_jobs", "random_state", "verbose"
        settings = {name: x for name, x in self.get_params(False).items() if name not in own}
        return {"estimator": type(self).__name__} | settings

    def _check_settings(self) -> None:
        check_number("alpha", self.alpha, Real, least=0)
        check_number("l1_ratio", getattr(self, "l1_ratio", 1.0), Real, least=0, most=1)
        check_number("tol", self.tol, Real, least=0)
        check_number("max_iter", self.max_iter, Integral, least=1, optional=True)
        if not isinstance(self.verbose, bool):
            check_number("verbose", self.verbose, Integral, least=0)
        if not isinstance(self.random_state, np.random.RandomState):
            seed = self.random_state
            check_number("random_state", seed, Integral, least=0, most=2**32 - 1, optional=True)
        for name in "fit_intercept", "positive", "standardize", "warm_start":
            check_flag(name, getattr(self, name))

    def _start(self, problem: Problem, coordinates: Coordinates, index: int) -> Snapshot:
        """The last model if a warm start is wanted and that model beats the empty one."""
        empty = problem.empty_snapshot()
        if not self.warm_start:
            return empty
        last = np.zeros(problem.width + 1)
        coefs = np.atleast_2d(getattr(self, "coef_", []))
        if coefs.shape[1] == problem.width and index < len(coefs):
            intercept = np.ravel(getattr(self, "intercept_", np.zeros(len(coefs))))[index]
            last = np.append(*coordinates.from_caller(coefs[index], float(intercept)))
        last = problem.ranks.share(np.nan_to_num(last))
        coef = np.where(problem.squares > 0, last[:-1], 0.0)
        if problem.penalty.positive:
            coef = np.maximum(coef, 0)
        warm = problem.evaluate(coef, last[-1] if problem.fit_intercept else 0.0)
        worth_it = problem.penalty.least_subgradient(empty.coef, empty.gradient).any()
        return warm if worth_it and warm.objective < empty.objective else empty

    def _store_runs(self, runs: list[Run]) -> None:
        self.dual_gap_ = float(np.max([run.certificate.gap for run in runs]))
        self.n_iter_ = max(1, *(run.n_iter for run in runs))
        histories = [run.history for run in runs]
        if len(runs) > 1:
            for index, history in enumerate(histories):
                history["target"] = np.full(len(history["seconds"]), index)
        self.history_ = {key: np.concatenate([h[key] for h in histories]) for key in histories[0]}
        for run in runs:
            warn_unless_converged(run)

    def _store_traffic(self, ranks: Ranks) -> None:
        self.__dict__.pop("communication_", None)
        if traffic := ranks.traffic():
            self.communication_ = traffic
            for name, total in traffic.items():  # the last row takes in the closing messages
                self.history_[name][-1] = total

    def _margins(self, X: Any) -> Array:
        """X @ coef_.T + intercept_, with a column for each target."""
        check_is_fitted(self)
        design = as_design(X, Threads(1))
        validate_data(self, X, reset=False, skip_check_array=True)
        coefs = np.ascontiguousarray(np.atleast_2d(self.coef_), np.float64)
        return np.column_stack([design.multiply(coef) for coef in coefs]) + self.intercept_


def warn_unless_converged(run: Run) -> None:
    if not run.converged:
        cause = "rounding error stops it" if run.stalled else f"max_iter={run.max_iter} ran out"
        advice = "Raise tol" if run.stalled else "Raise max_iter or tol"
        warnings.warn(
            f"The fit did not converge: {cause} at a relative error of "
            f"{run.certificate.error:.2e}, above tol={run.tol:g}. {advice}.",
            ConvergenceWarning,
            stacklevel=4,
        )
