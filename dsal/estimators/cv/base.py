"""The fit that the cross-validated estimators share."""

import warnings
from dataclasses import dataclass
from itertools import compress
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from sklearn import get_config
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from dsal._checks import check_choice
from dsal._types import Array, Numbers
from dsal.estimators.base import SparseLinearModel
from dsal.estimators.build import ProblemBuilder
from dsal.estimators.cv.choice import choose, improves_at_the_edge
from dsal.estimators.cv.explore import score_grids, search_alphas
from dsal.estimators.cv.fold import Fold, Given
from dsal.estimators.cv.folds import FoldFit
from dsal.estimators.cv.splits import splits
from dsal.estimators.docstrings import with_shared_text
from dsal.estimators.grid import alpha_grid
from dsal.estimators.solve import Job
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
        with self._checked(X, y, sample_weight, offset) as (data, job):
            self._check_scoring(data.ranks)
            builder, ratios = ProblemBuilder(data, self), self._l1_ratios()
            for_splitter, for_scorer = self._route(
                data.targets.sample_weight,
                params | {"sample_weight": sample_weight},
            )
            count, uses = splits(self.cv, X, data, job.seed, **for_splitter)
            given = Given(X, for_scorer)
            folds = [
                Fold(data, given, f"fold {k + 1} of {count}", *use) for k, use in enumerate(uses)
            ]
            is_scored = [fold.is_scored for fold in folds]
            if not any(is_scored):
                raise ValueError("cv gave no fold a score: none holds out enough rows with weight.")
            explore = search_alphas if self._searches else score_grids
            explored = explore(self, job, builder, list(compress(folds, is_scored)))
            grids, errors = explored.alphas, np.full((*explored.alphas.shape, count), np.nan)
            errors[..., is_scored] = explored.errors
            ratio, step = choose(errors, self.rule)
            guesses = explored.guess(ratio, step)
            del folds, explored
            self._solve_and_store(X, job, builder, grids[ratio, step], ratios[ratio], guesses)
            self.alpha_ = float(grids[ratio, step])
            self.alphas_ = grids[0] if np.all(grids == grids[0]) else grids
            if hasattr(self, "l1_ratio"):
                self.l1_ratio_ = float(ratios[ratio])
            self._store_errors(errors[0] if len(errors) == 1 else errors, builder.total_weight)
        self._store_traffic(data.ranks)
        job.warn_unless_converged(stacklevel=3)
        self._warn_at_the_edge(errors[ratio], grids[ratio])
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

    @property
    def _searches(self) -> bool:
        return isinstance(self.alphas, str) and self.alphas == "auto"

    @property
    def _generates_grid(self) -> bool:
        return self.alphas is None or isinstance(self.alphas, Integral)

    def _warn_at_the_edge(self, errors: Array, grid: Array) -> None:
        if self._generates_grid and improves_at_the_edge(errors, grid):
            warnings.warn(
                f"The best alpha, {grid[-1]:.3g}, is the smallest of the grid, so a smaller one "
                'may score better. To search without a grid, use alphas="auto".',
                UserWarning,
                stacklevel=4,
            )

    def _check_scoring(self, ranks: Ranks) -> None:
        """Refuses a score that these ranks cannot add up."""

    def _error(self, fit: FoldFit) -> float:
        """Lower is better."""
        raise NotImplementedError

    def _store_errors(self, errors: Array, total_weight: float) -> None:
        """`errors` is indexed by l1_ratio if there are several, and then by alpha and fold."""
        raise NotImplementedError

    def _check_settings(self) -> None:
        super()._check_settings()
        check_choice("rule", self.rule, ("min", "1se"))
        if not self._l1_ratios():
            raise ValueError("l1_ratio must not be an empty list.")

    def _l1_ratios(self) -> list[float]:
        ratios: Any = getattr(self, "l1_ratio", 1.0)
        return list(ratios) if np.ndim(ratios) else [ratios]

    def _grids(self, job: Job, builder: ProblemBuilder) -> Array:
        """A row of alphas for each l1_ratio."""
        paths = list(job.paths(builder))
        return np.array([alpha_grid(self, paths, ratio) for ratio in self._l1_ratios()])

    def _fold_alphas(self, alpha: float, shares: Array) -> Array:
        """The alphas of folds that train on these shares of the weight."""
        return np.full(len(shares), alpha)
