"""The fit that the cross-validated estimators share."""

import warnings
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from sklearn import get_config
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from dsal._types import Array, Numbers
from dsal.estimators.base import SparseLinearModel
from dsal.estimators.cv.choice import choose, improves_at_the_edge
from dsal.estimators.cv.explore import score_grids, search_alphas
from dsal.estimators.cv.fold import Fold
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
            data, ratios = job.data, spec.l1_ratios
            self._check_names(X)
            self._check_scoring(data.ranks)
            params = params | {"sample_weight": sample_weight}
            for_splitter, for_scorer = self._route(data.targets.sample_weight, params)
            total_weight = job.builder.total_weight
            count, uses = splits(job, X, **for_splitter)
            folds = [Fold(data, f"fold {k + 1} of {count}", *use) for k, use in enumerate(uses)]
            is_scored = [fold.is_scored for fold in folds]
            if not (folds := list(compress(folds, is_scored))):
                raise ValueError("cv gave no fold a score: none holds out enough rows with weight.")
            errors_of = partial(self._errors, job, X, for_scorer)
            if spec.searches:
                searches = search_alphas(job, folds, errors_of)
                grids = np.array([search.alphas for search in searches])
                found = np.array([search.errors for search in searches])
            else:
                found = score_grids(job, folds, grids := self._grids(job), errors_of)
            errors = np.full((*grids.shape, count), np.nan)
            errors[..., is_scored] = found
            ratio, step = choose(errors, self.rule)
            alpha = float(grids[ratio, step])
            guesses = searches[ratio].folds.mean_models(alpha) if spec.searches else None
            self._solve_and_store(X, job, alpha, ratios[ratio], guesses)
            self.alpha_, self.alphas_ = alpha, grids[0] if np.all(grids == grids[0]) else grids
            if hasattr(self, "l1_ratio"):
                self.l1_ratio_ = float(ratios[ratio])
            self._store_errors(errors[0] if len(errors) == 1 else errors, total_weight)
        self._store_traffic(data.ranks)
        job.warn_unless_converged(stacklevel=3)
        self._warn_at_the_edge(spec, errors[ratio], grids[ratio])
        return self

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
            warnings.warn(
                f"The best alpha, {grid[-1]:.3g}, is the smallest of the grid, so a smaller one "
                'may score better. To search without a grid, use alphas="auto".',
                UserWarning,
                stacklevel=4,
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
