"""The search that the cross-validated estimators share."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any, TypeAlias

import numpy as np

from dsal._types import Array
from dsal.estimators.base import SparseLinearModel
from dsal.estimators.build import ProblemBuilder
from dsal.estimators.cv.choice import choose
from dsal.estimators.cv.fold import Fold
from dsal.estimators.cv.folds import FoldFit, FoldGroup, Models, in_groups
from dsal.estimators.cv.search import Search
from dsal.estimators.cv.splits import splits
from dsal.estimators.cv.trials import Trials
from dsal.estimators.docstrings import with_shared_text
from dsal.estimators.grid import TINY_ALPHA, alpha_grid, first_alpha
from dsal.estimators.progress import progress
from dsal.estimators.solve import Job

# A fold's model is only scored, so it needs no certificate. It is solved until about so many times
# `tol` of its objective is left to gain: less would make the scores more exact, and cost steps.
GRID_ACCURACY, SEARCH_ACCURACY = 1.0, 5.0
USUAL_TRIALS = 12  # in a search

# The alphas by l1_ratio, the errors by those and fold, and a guess at the chosen model.
Explored: TypeAlias = tuple[Array, Array, Models | None]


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
    """Walks a path on each fold, keeping only held-out errors, and refits at the best alpha."""

    @with_shared_text
    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Any:
        """Scores a path on each fold, chooses alpha, and fits all rows at that alpha.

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

        Returns
        -------
        self
            The fitted estimator.
        """
        with self._checked(X, y, sample_weight) as (data, job):
            builder, ratios = ProblemBuilder(data, self), self._l1_ratios()
            count, uses = splits(self.cv, X, groups, data, job.seed)
            folds = [Fold(data, f"fold {k + 1} of {count}", *use) for k, use in enumerate(uses)]
            is_scored = [fold.is_scored for fold in folds]
            if not any(is_scored):
                raise ValueError("cv gave no fold a score: none holds out enough rows with weight.")
            folds = list(compress(folds, is_scored))
            explore = self._search if self._searches else self._score_grids
            grids, scored, guesses = explore(job, builder, in_groups(self, builder, folds))
            errors = np.full((*grids.shape, count), np.nan)
            errors[..., is_scored] = scored
            ratio, step = choose(errors, self.rule)
            del folds
            self._solve_and_store(X, job, builder, grids[ratio, step], ratios[ratio], guesses)
            self.alpha_ = float(grids[ratio, step])
            self.alphas_ = grids[0] if np.all(grids == grids[0]) else grids
            if hasattr(self, "l1_ratio"):
                self.l1_ratio_ = float(ratios[ratio])
            self._store_errors(errors, builder.total_weight)
        self._store_traffic(data.ranks)
        job.warn_unless_converged(stacklevel=2)
        self._warn_at_the_edge(errors[ratio], grids[ratio])
        return self

    @property
    def _searches(self) -> bool:
        return isinstance(self.alphas, str) and self.alphas == "auto"

    def _score_grids(self, job: Job, builder: ProblemBuilder, groups: list[list[Fold]]) -> Explored:
        grids, errors = self._grids(job, builder), []
        job = _rough(job, GRID_ACCURACY)
        with progress(
            "cv", sum(map(len, groups)) * grids.size, self.verbose, builder.data.ranks
        ) as bar:
            for folds in groups:
                shares = np.array([fold.total_weight for fold in folds]) / builder.total_weight
                scores = np.empty((*grids.shape, len(folds)))
                for grid, ratio, rows in zip(grids, self._l1_ratios(), scores, strict=True):
                    group = FoldGroup(self, job, builder, folds, len(grid))
                    alphas = np.array([self._fold_alphas(alpha, shares) for alpha in grid])
                    for alpha, row, fits in zip(
                        grid, rows, group.fits_along(alphas, ratio), strict=True
                    ):
                        for k, fit in enumerate(fits):
                            row[k] = self._error(fit)
                            bar.finish_part(fit.converged, f"alpha {alpha:.3g}")
                    del group, fits, fit
                errors.append(scores)
        return grids, np.concatenate(errors, axis=-1), None

    def _search(self, job: Job, builder: ProblemBuilder, groups: list[list[Fold]]) -> Explored:
        paths, ratios, ranks = list(job.paths(builder)), self._l1_ratios(), builder.data.ranks
        tops = [first_alpha(paths, ratio) or TINY_ALPHA for ratio in ratios]
        del paths
        job = _rough(job, SEARCH_ACCURACY)
        makers = [partial(FoldGroup, self, job, builder, folds, USUAL_TRIALS) for folds in groups]
        entries, searches = sum(ranks.gather(builder.data.design.entries)) + 1, []
        parts = len(ratios) * USUAL_TRIALS * sum(map(len, groups))
        with progress("cv", parts, self.verbose, ranks, is_estimate=True) as bar:

            def error(fit: FoldFit, alpha: float) -> float:
                bar.finish_part(fit.converged, f"alpha {alpha:.3g}")
                return self._error(fit)

            for top, ratio in zip(tops, ratios, strict=True):
                trials = Trials(makers, ratio, entries, error)
                searches.append((search := Search(trials, top), trials))
                search.run(self.rule)
                trials.release()
            for search, trials in searches:  # the attributes have as many alphas for each l1_ratio
                search.fill_to(max(len(other.alphas) for other, _ in searches))
                trials.release()
        grids = np.array([search.alphas for search, _ in searches])
        errors = np.array([search.errors for search, _ in searches])
        ratio, step = choose(errors, self.rule)
        return grids, errors, searches[ratio][1].mean_models(grids[ratio, step])

    def _warn_at_the_edge(self, errors: Array, grid: Array) -> None:
        pass

    def _error(self, fit: FoldFit) -> float:
        """Lower is better."""
        raise NotImplementedError

    def _store_errors(self, errors: Array, total_weight: float) -> None:
        """`errors` is indexed by l1_ratio, alpha and fold."""
        raise NotImplementedError

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.rule not in ("min", "1se"):
            raise ValueError(f"rule must be 'min' or '1se', not {self.rule!r}")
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


def _rough(job: Job, accuracy: float) -> Job:
    return replace(job, tol=max(job.tol, 1e-300), rough_tol=min(accuracy * job.tol, 1e-3))
