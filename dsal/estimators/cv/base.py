"""The search that the cross-validated estimators share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dsal._types import Array
from dsal.estimators.base import SparseLinearModel
from dsal.estimators.build import ProblemBuilder
from dsal.estimators.cv.folds import Fold
from dsal.estimators.cv.splits import splits
from dsal.estimators.docstrings import with_shared_text
from dsal.estimators.grid import alpha_grid
from dsal.estimators.progress import Progress, progress
from dsal.estimators.solve import Job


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
            builder = ProblemBuilder(data, self)
            grids, ratios = self._grids(job, builder), self._l1_ratios()
            count, uses = splits(self.cv, X, groups, data, job.seed)
            weighty = np.greater(data.targets.weights, 0)
            folds = (
                Fold(data, self, f"fold {k + 1} of {count}", train * weighty, test * weighty)
                for k, (train, test) in enumerate(uses)
            )
            with progress("cv", count * grids.size, self.verbose, data.ranks) as bar:
                by_fold = [self._fold_errors(job, builder, grids, fold, bar) for fold in folds]
            errors = np.stack(by_fold, axis=-1)
            ratio, step = choose(errors, self.rule)
            self._solve_and_store(X, job, builder, grids[ratio, step], ratios[ratio])
            self.alpha_ = float(grids[ratio, step])
            self.alphas_ = grids[0] if np.all(grids == grids[0]) else grids
            if hasattr(self, "l1_ratio"):
                self.l1_ratio_ = float(ratios[ratio])
            self._store_errors(errors, builder.total_weight)
        self._store_traffic(data.ranks)
        job.warn_unless_converged(stacklevel=2)
        return self

    def _error(self, fold: Fold) -> float:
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

    def _fold_grids(self, grids: Array, share: float) -> Array:
        """The alphas for a fold that trains on this share of the weight."""
        return grids

    def _fold_errors(
        self, job: Job, builder: ProblemBuilder, grids: Array, fold: Fold, bar: Progress
    ) -> Array:
        errors = np.full(grids.shape, np.nan)
        sizes = fold.data.ranks.sum(np.array([fold.train.sum(), fold.test.sum()], np.float64))
        if not sizes[0]:
            raise ValueError(f"cv leaves {fold.name} no training row with a weight above zero.")
        if not sizes[1]:
            for _ in range(grids.size):
                bar.finish_part()
            return errors
        for row, ratio in enumerate(self._l1_ratios()):
            fold.start(job, builder, grids.shape[1])
            for step, alpha in enumerate(self._fold_grids(grids[row], fold.share)):
                runs = [path.solve(alpha, ratio) for path in fold.paths]
                errors[row, step] = self._error(fold)
                bar.finish_part(
                    all(run.converged for run in runs), f"{fold.name}, alpha {alpha:.3g}"
                )
        return errors


def summarise(errors: Array) -> tuple[Array, Array]:
    """The mean over the folds that have a score, and its standard error."""
    errors = errors[..., ~np.isnan(errors).reshape(-1, errors.shape[-1]).all(axis=0)]
    folds = errors.shape[-1]
    if not folds:
        raise ValueError("cv gave no fold a score: none holds out enough rows with weight.")
    with np.errstate(invalid="ignore"):
        means = errors.mean(axis=-1)
        variances = ((errors - means[..., None]) ** 2).sum(axis=-1) / (folds - 1)
    return means, np.sqrt(variances / folds)


def choose(errors: Array, rule: str) -> tuple[int, int]:
    """The indices of the l1_ratio and of the alpha that the rule picks."""
    means, spreads = summarise(errors)
    ratio, step = map(int, np.unravel_index(np.nanargmin(means), means.shape))
    if rule == "1se":
        if np.isnan(spreads[ratio, step]):
            raise ValueError("rule='1se' needs finite scores from at least two folds of cv.")
        step = int(np.argmax(means[ratio] <= means[ratio, step] + spreads[ratio, step]))
    return ratio, step
