"""The fit that all estimators share."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from dsal._threads import Threads
from dsal._types import Array
from dsal.estimators.coefficients import Coefficients, as_rows
from dsal.estimators.docstrings import with_shared_text
from dsal.estimators.job import Job, start_job
from dsal.estimators.separation import warn_of_levels_without_events
from dsal.estimators.solve import paths_of
from dsal.estimators.spec import Kind, ModelSpec
from dsal.estimators.warm_start import features_of, last_models
from dsal.inputs.frames import boolean_columns, check_features, is_row, values_of_row
from dsal.inputs.matrices import as_design
from dsal.inputs.targets import Targets
from dsal.problem.ranks import Ranks
from dsal.problem.sparse_model import SparseModel
from dsal.solvers.base import Solver
from dsal.solvers.run import Run


@dataclass(eq=False, repr=False, kw_only=True)
class FitArguments:
    """The arguments that every estimator ends with. They are stored as given: `fit` checks them."""

    fit_intercept: bool = True
    weights: Any = None
    positive: bool = False
    bounds: Any = None
    standardize: bool = False
    tol: float = 1e-4
    max_iter: int | None = None
    warm_start: bool = False
    solver: str | Solver = "auto"
    n_jobs: int | None = None
    random_state: Any = 0
    verbose: int = 0


class NamedPenalty:
    """For the estimators whose own names do not say "Lasso" or "ElasticNet"."""

    @property
    def penalty(self) -> str:
        """The penalty under scikit-learn's name, by which `SelectFromModel` keeps the support."""
        ratios = np.asarray(getattr(self, "l1_ratio_", getattr(self, "l1_ratio", 1.0)))
        return "l1" if np.all(ratios == 1) else "l2" if np.all(ratios == 0) else "elasticnet"


class SparseLinearModel(FitArguments, Coefficients, BaseEstimator):
    """Subclasses say what y holds, and give the results their shape."""

    intercept_: Any
    _features: Any  # those of the `TableEncoder` that made the fit's matrix, or None
    _boolean_columns: list[str]  # which SQL must read in another way than numbers
    _kind: ClassVar[Kind]

    @with_shared_text
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Any:
        """Minimises the objective, to within `tol`.

        Under an MPI solver, every rank calls this with its own rows and gets the same model.

        Parameters
        ----------
        $X
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Numbers for a regressor, with a column for each target. For a classifier, one column
            of labels of any type.
        $sample_weight

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight)

    def _fit(self, X: Any, y: Any, sample_weight: Any, offset: Any = None) -> Any:
        with start_job(self._spec(), X, y, sample_weight, offset) as job:
            self._check_names(X)
            self._solve_and_store(X, job, self._alpha(job), job.spec.l1_ratios[0])
        self._store_traffic(job.data.ranks)
        job.warn_unless_converged()
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return bool(self._coef_shape)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _spec(self) -> ModelSpec:
        return ModelSpec.of(type(self).__name__, self._kind, vars(self))

    def _store_model(self, intercepts: Array, targets: Targets) -> None:
        raise NotImplementedError

    def _alpha(self, job: Job) -> float:
        return job.spec.alpha

    def _check_names(self, X: Any) -> None:
        """Refuses bad column names before the work. They are recorded only with the model."""
        if hasattr(X, "columns"):
            check_features(BaseEstimator(), X, reset=True)

    def _record_names(self, X: Any) -> None:
        if hasattr(X, "columns") or hasattr(self, "feature_names_in_"):
            check_features(self, X, reset=True)  # or forgets them

    def _solve_and_store(
        self,
        X: Any,
        job: Job,
        alpha: float,
        l1_ratio: float,
        starts: list[SparseModel] | None = None,
    ) -> None:
        models, runs, data = [], [], job.data
        warn_of_levels_without_events(job.builder, alpha, l1_ratio)
        batches, width = job.batches(range(len(data.targets))), data.design.shape[1]
        first = starts or (last_models(self, X, data) if self.warm_start else [])
        with job.progress("fit", len(batches)) as bar:
            for path in paths_of(job):
                guesses = [first[k] for k in path.targets if first]
                runs.append(path.solve(alpha, l1_ratio, guesses, bar.show_run))
                models += path.models()
                bar.finish_part(runs[-1].converged)

        self._record_names(X)
        self._features, self._boolean_columns = features_of(X), boolean_columns(X)
        self._store_models(models, width, data.targets)
        self._store_runs(runs)

    def _store_models(self, models: list[SparseModel], width: int, targets: Targets) -> None:
        is_vector = targets.classes is None and len(models) == 1 and not targets.joins_outputs
        self.n_features_in_ = width
        self._keep_coefs(as_rows(models, width), (width,) if is_vector else (len(models), width))
        self._store_model(np.array([model.intercept for model in models]), targets)

    def _store_runs(self, runs: list[Run]) -> None:
        gaps = [np.ravel(run.certificate.gap) for run in runs]
        self.dual_gap_ = float(np.concatenate(gaps).max())
        self._relative_gap = float(max(run.error.max() for run in runs))
        self._converged = all(run.converged for run in runs)
        self.n_iter_ = max(1, *(run.n_iter for run in runs))
        histories = [run.history(k) for run in runs for k in range(run.error.size)]
        if len(histories) > 1:
            for index, history in enumerate(histories):
                history["target"] = np.full(len(history["seconds"]), index)
        self.history_ = {key: np.concatenate([h[key] for h in histories]) for key in histories[0]}

    def _store_traffic(self, ranks: Ranks) -> None:
        self.__dict__.pop("communication_", None)
        if traffic := ranks.traffic():
            self.communication_ = traffic
            for name, total in traffic.items():  # the last row takes in the closing messages
                self.history_[name][-1] = total

    def _margins(self, X: Any) -> Array:
        """X @ coef_.T + intercept_, with a column for each target."""
        if not self.__sklearn_is_fitted__():  # the check itself takes as long as a row
            check_is_fitted(self)
        if is_row(X):
            return values_of_row(self, X) @ np.atleast_2d(self.coef_).T + self.intercept_
        if hasattr(X, "columns"):  # wrong names explain more than the values under them
            check_features(self, X, reset=False)
        # One row must not wait for a count of the cores, or for a search for names.
        design = as_design(X, Threads(1 if getattr(X, "shape", (0,))[:1] == (1,) else self.n_jobs))
        is_as_fitted = design.shape[1] == getattr(self, "n_features_in_", None)
        if not hasattr(X, "columns") and (hasattr(self, "feature_names_in_") or not is_as_fitted):
            check_features(self, X, reset=False)
        return self._times_coefs(design) + self.intercept_
