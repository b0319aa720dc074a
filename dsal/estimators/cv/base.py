"""The fit that the cross-validated estimators share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from sklearn import get_config
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from dsal._types import Array, Numbers
from dsal._warnings import warn
from dsal.estimators.base import SparseLinearModel
from dsal.estimators.cv.choice import Choice, choose, improves_at_the_edge
from dsal.estimators.cv.explore import Trials, score_grids, search_alphas
from dsal.estimators.cv.fold import Fold, TooFewRows
from dsal.estimators.cv.splits import splits
from dsal.estimators.cv.validation import FoldFit
from dsal.estimators.docstrings import with_shared_text
from dsal.estimators.grid import alpha_grid
from dsal.estimators.job import Job, start_job
from dsal.estimators.solve import paths_of
from dsal.estimators.spec import ModelSpec
from dsal.problem.ranks import Ranks

Metadata = dict[str, Any]


@dataclass(eq=False, repr=False, kw_only=True)
class SearchArguments:
    """The grid and the folds.

    A dataclass orders its fields from its last base to its first. So these come before
    FitArguments, and an estimator's own keywords come first if their class is its last base.
    """

    eps: float = 1e-3
    n_alphas: int = 100
    alphas: Any = None
    cv: Any = None
    rule: str = "min"


class CrossValidated(SparseLinearModel, SearchArguments):
    """Scores alphas on held-out rows, and refits at the best."""

    # It is for the splitter to ask for groups, though set_fit_request(groups=True) may too.
    __metadata_request__fit: ClassVar = {"groups": False}

    @with_shared_text
    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, **params: Any
    ) -> Any:
        """Scores alphas on each fold, chooses one, and fits all rows at that alpha.

        The alphas are those of a grid, or with ``alphas="auto"`` those that a search asks for.
        The folds' models are only scored, so they are solved roughly; the final one is certified.
        Under an MPI solver, every rank calls this with its own rows and gets the same model.

        Parameters
        ----------
        $X
        y : array-like of shape (n_samples,)
            Numbers for a regressor, or labels of any type for a classifier.
        $sample_weight
            They weigh the held-out scores too.
        groups : array-like of shape (n_samples,), default=None
            A label for each row, for a splitter such as `GroupKFold`. These are not the groups of
            columns in the penalty.
        **params : dict
            Metadata that the splitter or the scorer requests, if scikit-learn's metadata routing
            is enabled.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit_by_folds(X, y, sample_weight, None, params | {"groups": groups})

    def _fit_by_folds(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, params: Metadata
    ) -> Any:
        with start_job(spec := self._spec(), X, y, sample_weight, offset) as job:
            self._check_names(X)
            self._check_scoring(job.data.ranks)
            choice = self._choice(job, X, *self._folds(job, X, params, sample_weight))
            self._solve_at(choice, job, X)
        self._store_traffic(job.data.ranks)
        job.warn_unless_converged()
        self._warn_at_the_edge(spec, choice.errors[choice.row], choice.grids[choice.row])
        return self

    def _folds(
        self, job: Job, X: Any, params: Metadata, sample_weight: Any
    ) -> tuple[list[Fold], Metadata]:
        """With the scorer's metadata."""
        params = params | {"sample_weight": sample_weight}
        for_splitter, for_scorer = self._route(job.data.targets.sample_weight, params)
        job.builder  # noqa: B018 (it refuses bad weights, which folds would explain worse)
        count, uses = splits(job, X, **for_splitter)
        folds = [Fold(job.data, f"fold {k + 1} of {count}", *use) for k, use in enumerate(uses)]
        if not any(fold.is_scored for fold in folds):
            raise TooFewRows("cv gave no fold a score: none holds out enough rows with weight.")
        return folds, for_scorer

    def _choice(
        self,
        job: Job,
        X: Any,
        folds: list[Fold],
        for_scorer: Metadata,
        trials: Callable[..., Trials] = Trials,
    ) -> Choice:
        spec, is_scored = job.spec, [fold.is_scored for fold in folds]
        folds, errors_of = (
            list(compress(folds, is_scored)),
            partial(self._errors, job, X, for_scorer),
        )
        if spec.searches:
            searches = search_alphas(job, folds, errors_of, trials)
            grids = np.array([search.alphas for search in searches])
            found = np.array([search.errors for search in searches])
        else:
            found = score_grids(job, folds, grids := self._grids(job), errors_of)
        errors = np.full((*grids.shape, len(is_scored)), np.nan)
        errors[..., is_scored] = found
        row, step = choose(errors, self.rule)
        guesses = searches[row].folds.mean_models(grids[row, step]) if spec.searches else None
        return Choice(grids, errors, row, step, float(spec.l1_ratios[row]), guesses)

    def _solve_at(self, choice: Choice, job: Job, X: Any) -> None:
        grids, errors, row, step, l1_ratio, guesses = choice
        self._solve_and_store(X, job, alpha := float(grids[row, step]), l1_ratio, guesses)
        self.alpha_, self.alphas_ = alpha, grids[0] if np.all(grids == grids[0]) else grids
        if hasattr(self, "l1_ratio"):
            self.l1_ratio_ = l1_ratio
        self._store_errors(errors[0] if len(errors) == 1 else errors, job.builder.total_weight)

    def get_metadata_routing(self) -> MetadataRouter:
        """Says where `fit` sends metadata, if scikit-learn's metadata routing is enabled.

        Returns
        -------
        MetadataRouter
            It routes to the splitter, and to a scorer that is not given by name.
        """
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        splitter = self.cv if hasattr(self.cv, "split") else None
        router.add(
            splitter=splitter, method_mapping=MethodMapping().add(caller="fit", callee="split")
        )
        if callable(scorer := getattr(self, "scoring", None)):
            router.add(
                scorer=scorer, method_mapping=MethodMapping().add(caller="fit", callee="score")
            )
        return router

    def _route(self, weights: Numbers, params: Metadata) -> tuple[Metadata, Metadata]:
        """The splitter's metadata, and the scorer's."""
        for_scorer = {} if isinstance(weights, float) else self._weights_for_scorer(weights)
        if not get_config()["enable_metadata_routing"]:
            if extra := sorted(params.keys() - {"sample_weight", "groups"}):
                raise TypeError(
                    f"fit got the unexpected keyword arguments {extra}. To pass them to a splitter "
                    "or a scorer, call sklearn.set_config(enable_metadata_routing=True)."
                )
            return {"groups": params["groups"]}, for_scorer
        passed = {name: value for name, value in params.items() if value is not None}
        routed = process_routing(self, "fit", **passed)
        if callable(getattr(self, "scoring", None)):
            for_scorer = dict(routed["scorer"]["score"])
        asks = self._get_metadata_request().fit.requests["groups"]
        own = {"groups": params["groups"]} if asks else {}
        return own | dict(routed["splitter"]["split"]), for_scorer

    def _weights_for_scorer(self, weights: Array) -> Metadata:
        return {}

    def _warn_at_the_edge(self, spec: ModelSpec, errors: Array, grid: Array) -> None:
        given = spec.alphas if spec.Cs is None else spec.Cs
        if isinstance(given, Integral | None) and improves_at_the_edge(errors, grid):
            warn(
                f"The best alpha, {grid[-1]:.3g}, is the smallest of the grid, so a smaller one "
                'may score better. To search without a grid, use alphas="auto".'
            )

    def _check_scoring(self, ranks: Ranks) -> None:
        """Refuses a score that these ranks cannot add up."""

    def _errors(self, job: Job, X: Any, metadata: Metadata, fits: list[FoldFit]) -> Array:
        """Lower is better. `X` and `metadata` are what the caller passed for a scorer."""
        return np.array([fit.loss for fit in fits])

    def _store_errors(self, errors: Array, total_weight: float) -> None:
        """`errors` is indexed by l1_ratio if there are several, and then by alpha and fold."""
        self.scores_ = -errors

    def _spec(self) -> ModelSpec:
        ratios = vars(self).get("l1_ratio", 1.0)
        return replace(super()._spec(), l1_ratios=list(ratios) if np.ndim(ratios) else [ratios])

    def _grids(self, job: Job) -> Array:
        """A row of alphas for each l1_ratio."""
        paths = list(paths_of(job))
        return np.array([alpha_grid(job.spec, paths, ratio) for ratio in job.spec.l1_ratios])
