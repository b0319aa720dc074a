"""The fit that all estimators share."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from dsal._checks import check_flag, check_number
from dsal._threads import Threads, running_fit
from dsal._types import Array, Numbers
from dsal.estimators.build import Data, ProblemBuilder
from dsal.estimators.coefficients import Coefficients, as_rows
from dsal.estimators.docstrings import with_shared_text
from dsal.estimators.grid import check_grid_size
from dsal.estimators.separation import warn_of_levels_without_events
from dsal.estimators.solve import Job
from dsal.estimators.solver_names import as_solver
from dsal.inputs.frames import check_features, check_order
from dsal.inputs.matrices import as_design, training_design
from dsal.inputs.targets import Targets
from dsal.inputs.vectors import as_weights
from dsal.problem.coordinates import SparseModel
from dsal.problem.ranks import Ranks
from dsal.solvers.base import ModelKind, Solver
from dsal.solvers.run import Run

OWN_SETTINGS = "solver", "n_jobs", "verbose", "random_state", "cv", "coef_init"


@dataclass(eq=False, repr=False, kw_only=True)
class FitArguments:
    """The arguments that every estimator ends with. They are stored as given: `fit` checks them."""

    fit_intercept: bool = True
    weights: Any = None
    positive: bool = False
    standardize: bool = False
    tol: float = 1e-4
    max_iter: int | None = None
    warm_start: bool = False
    solver: str | Solver = "auto"
    n_jobs: int | None = None
    random_state: Any = 0
    verbose: int = 0


class SparseLinearModel(FitArguments, Coefficients, BaseEstimator):
    """Subclasses supply the targets and the shape of the results."""

    alpha: float

    intercept_: Any
    _takes_offset = False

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
        with self._checked(X, y, sample_weight, offset) as (data, job):
            builder = ProblemBuilder(data, self)
            self._solve_and_store(X, job, builder, *self._strength(builder.total_weight))
        self._store_traffic(data.ranks)
        job.warn_unless_converged(stacklevel=3)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return bool(self._coef_shape)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _targets(self, y: Any, rows: int, weights: Numbers, ranks: Ranks) -> Targets:
        raise NotImplementedError

    def _store_model(self, intercepts: Array, targets: Targets) -> None:
        raise NotImplementedError

    def _strength(self, total_weight: float) -> tuple[float, float]:
        return self.alpha, getattr(self, "l1_ratio", 1.0)

    def _common_settings(self) -> dict[str, Any]:
        """What all ranks must agree on. The solver compares its own, and rank 0 draws the seed."""
        names = (name for name in vars(self) if "_" not in (name[0], name[-1]))
        settings = {name: getattr(self, name) for name in names if name not in OWN_SETTINGS}
        return {"estimator": type(self).__name__} | settings

    def _check_settings(self) -> None:
        check_number("alpha", getattr(self, "alpha", 1.0), Real, least=0)
        for ratio in self._l1_ratios():
            check_number("l1_ratio", ratio, Real, least=0, most=1)
        check_number("within_groups", getattr(self, "within_groups", 0.0), Real, least=0, most=1)
        check_grid_size(self)
        check_number("tol", self.tol, Real, least=0)
        check_number("max_iter", self.max_iter, Integral, least=1, optional=True)
        if not isinstance(self.verbose, bool):
            check_number("verbose", self.verbose, Integral, least=0)
        if not isinstance(self.random_state, np.random.RandomState):
            seed = self.random_state
            check_number("random_state", seed, Integral, least=0, most=2**32 - 1, optional=True)
        for name in "fit_intercept", "positive", "standardize", "warm_start":
            check_flag(name, getattr(self, name, False))

    def _l1_ratios(self) -> list[float]:
        return [getattr(self, "l1_ratio", 1.0)]

    @contextmanager
    def _checked(
        self, X: Any, y: Any, sample_weight: Any, offset: Any = None
    ) -> Iterator[tuple[Data, Job]]:
        """Surrounds every fit, path and cross-validation, from the checks of its input onwards."""
        started, solver = time.perf_counter(), as_solver(self.solver)
        with solver._ranks() as ranks, running_fit():
            self._check_settings()
            solver._check_settings()
            ranks.require_same(self._common_settings())
            if y is None:
                raise ValueError("The fit requires y to be passed, but the target y is None.")
            design = training_design(X, self.n_jobs, ranks)
            check_order("weights", self.weights, X, getattr(self, "groups", None))
            weights = as_weights("sample_weight", sample_weight, design.shape[0], "row")
            targets = self._targets(y, design.shape[0], weights, ranks)
            targets = targets.with_offset(offset, ranks) if self._takes_offset else targets
            has_groups = getattr(self, "groups", None) is not None
            kind = ModelKind(targets.loss, self._l1_ratios(), has_groups, targets.is_coupled)
            solver._check_model(kind)
            max_iter = self.max_iter or solver._default_max_iter
            seed = self.random_state
            if not isinstance(seed, Integral):
                seed = check_random_state(seed).randint(2**31)
            seed = ranks.gather(int(seed))[0]
            yield Data(design, targets, ranks), Job(solver, self.tol, max_iter, seed, started)

    def _solve_and_store(
        self,
        X: Any,
        job: Job,
        builder: ProblemBuilder,
        alpha: float,
        l1_ratio: float,
        starts: list[SparseModel] | None = None,
    ) -> None:
        models, runs, data = [], [], builder.data
        warn_of_levels_without_events(builder, alpha, l1_ratio)
        batches, width = job.target_batches(data.targets), data.design.shape[1]
        with job.progress("fit", len(batches), self.verbose, data) as bar:
            for path in job.paths(builder):
                guesses = [self._last_model(k, width) for k in path.targets if self.warm_start]
                guesses = [starts[k] for k in path.targets] if starts else guesses
                runs.append(path.solve(alpha, l1_ratio, guesses, bar.show_run))
                models += path.models()
                bar.finish_part(runs[-1].converged)

        if hasattr(X, "columns") or hasattr(self, "feature_names_in_"):
            check_features(self, X, reset=True)  # records the names, or forgets them
        self._store_models(models, width, data.targets)
        self._store_runs(runs)

    def _last_model(self, target: int, width: int) -> SparseModel | None:
        if self._coef_shape[-1:] != (width,) or target >= (coefs := self.sparse_coef_).shape[0]:
            return None
        own = slice(*coefs.indptr[target : target + 2])
        intercepts = np.resize(getattr(self, "intercept_", 0.0), coefs.shape[0])
        return SparseModel(coefs.indices[own], coefs.data[own], float(intercepts[target]))

    def _store_models(self, models: list[SparseModel], width: int, targets: Targets) -> None:
        is_vector = targets.classes is None and len(models) == 1 and not targets.joins_outputs
        self.n_features_in_ = width
        self._keep_coefs(as_rows(models, width), (width,) if is_vector else (len(models), width))
        self._store_model(np.array([model.intercept for model in models]), targets)

    def _store_runs(self, runs: list[Run]) -> None:
        gaps = [np.ravel(run.certificate.gap) for run in runs]
        self.dual_gap_ = float(np.concatenate(gaps).max())
        self._relative_gap = float(max(run.certificate.error.max() for run in runs))
        self._converged = all(run.converged for run in runs)
        self.n_iter_ = max(1, *(run.n_iter for run in runs))
        histories = [run.history(k) for run in runs for k in range(run.certificate.error.size)]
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
        check_is_fitted(self)
        if hasattr(X, "columns"):  # wrong names explain more than the values under them
            check_features(self, X, reset=False)
        design = as_design(X, Threads(self.n_jobs))
        if not hasattr(X, "columns"):
            check_features(self, X, reset=False)
        return self._times_coefs(design) + self.intercept_
