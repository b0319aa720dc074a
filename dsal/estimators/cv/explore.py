"""Scores the folds at many alphas: those of a grid, or those that a search asks for."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dsal._limits import MOST_SCORES, check_limit
from dsal._types import Array
from dsal.estimators.cv.fold import Fold
from dsal.estimators.cv.outlook import Outlook, outlook, room
from dsal.estimators.cv.search import FINEST, Search, Trial
from dsal.estimators.cv.validation import FoldFit, Models, Validation, in_groups
from dsal.estimators.grid import TINY_ALPHA, first_alpha
from dsal.estimators.job import Job
from dsal.estimators.solve import PathSolver, paths_of
from dsal.problem.sparse_model import SparseModel

# A fold's model is only scored, so it needs no certificate. It is solved until about `tol` of its
# objective is left to gain, or so many times that in a search: less would cost steps.
SEARCH_ACCURACY, ROUGHEST = 5.0, 1e-3
USUAL_TRIALS = 12  # in a search

Errors = Callable[[list[FoldFit]], Array]  # one for each; lower is better


def score_grids(job: Job, folds: list[Fold], grids: Array, errors_of: Errors) -> Array:
    """The errors by l1_ratio, alpha and fold."""
    check_limit("cv times the alphas", len(folds) * grids.size, MOST_SCORES, "scores")
    rough_tol = min(job.spec.tol, ROUGHEST)

    def of_group(members: list[Fold], grid: Array, l1_ratio: float) -> list[Array]:
        validation = Validation(job, members, len(grid), rough_tol)
        return list(map(errors_of, validation.fits_along(grid, l1_ratio)))

    with job.progress("cv", len(folds) * grids.size):
        pairs = list(zip(grids, job.spec.l1_ratios, strict=True))
        groups = in_groups(job, folds)
        return np.concatenate([[of_group(own, *pair) for pair in pairs] for own in groups], -1)


def search_alphas(
    job: Job, folds: list[Fold], errors_of: Errors, trials: Callable[..., "Trials"]
) -> list[Search]:
    """One for each l1_ratio, all with as many alphas."""
    paths, ratios = list(paths_of(job)), job.spec.l1_ratios
    tops = [first_alpha(paths, ratio) or TINY_ALPHA for ratio in ratios]
    groups, searches = in_groups(job, folds), []
    del paths
    with job.progress("cv", len(ratios) * USUAL_TRIALS * len(folds), is_estimate=True):
        for top, ratio in zip(tops, ratios, strict=True):
            searches.append(Search(trials(job, groups, ratio, errors_of), top))
            searches[-1].run(job.spec.rule)
        for search in searches:
            search.fill_to(max(len(other.alphas) for other in searches))
    return searches


@dataclass(eq=False)
class Trials:
    """Scores all folds at any alpha, starting from the nearest models known. Only one of the
    `groups` of folds is in memory at a time, and each trial begins with that one."""

    job: Job
    groups: list[list[Fold]]
    l1_ratio: float
    errors_of: Errors

    def __post_init__(self) -> None:
        self.entries, self.finest = self.job.data.total_entries + 1.0, FINEST
        self._folds = [fold for folds in self.groups for fold in folds]
        self._models: dict[float, dict[Fold, Models]] = {}  # by alpha
        self._validation: Validation | None = None
        self._latest = math.inf

    def trial(self, alpha: float) -> Trial:
        goes_on = self._goes_on(alpha)
        models: dict[Fold, Models] = {}
        scores: dict[Fold, tuple[float, float, float]] = {}
        for folds in self.groups:
            is_ready = self._validation is not None and self._validation.folds is folds
            guesses = [] if is_ready and goes_on else self._guesses(alpha, folds)
            if self._validation is None or not is_ready:
                self.release()
                n_alphas = USUAL_TRIALS if len(self.groups) == 1 else 1
                rough_tol = min(SEARCH_ACCURACY * self.job.spec.tol, ROUGHEST)
                self._validation = Validation(self.job, folds, n_alphas, rough_tol)
            fits = self._validation.fits(alpha, self.l1_ratio, guesses)
            found = self.errors_of(fits), self._validation.training_losses()
            for fit, error, training_loss in zip(fits, *found, strict=True):
                models[fit.fold], scores[fit.fold] = fit.models(), (error, fit.loss, training_loss)
            del fits, fit  # they hold margins
        self.groups = self.groups[::-1]
        self._models[alpha], self._latest = models, alpha
        errors, losses, training_losses = np.transpose([scores[fold] for fold in self._folds])
        return Trial(errors, losses, float(training_losses.mean()))

    def outlook(self) -> Outlook:
        return outlook(self._outputs())

    def room(self) -> float:
        return min(room(*output) for output in self._outputs())

    def release(self) -> None:
        self._validation = None

    def mean_models(self, alpha: float) -> Models:
        """The folds' mean, which is near the model of all rows."""
        by_fold = self._models[alpha].values()
        shares = [1 / len(by_fold)] * len(by_fold)
        return [_blend(models, shares) for models in zip(*by_fold, strict=True)]

    def _goes_on(self, alpha: float) -> bool:
        """Whether the latest models are the best start."""
        return alpha < self._latest == min(self._models, default=math.inf)

    def _outputs(self) -> list[tuple[PathSolver, int]]:
        """At the latest trial. One fold speaks for all, but each class has its own columns."""
        assert self._validation
        paths = [path for path, _ in self._validation.paths]
        return list({t: (path, k) for path in paths for k, t in enumerate(path.targets)}.values())

    def _guesses(self, alpha: float, folds: list[Fold]) -> list[Models]:
        """A search begins at its largest alpha, so every later one has a known alpha above it."""
        if not self._models:
            return []
        above = min(known for known in self._models if known > alpha)
        below = max((known for known in self._models if known < alpha), default=above)
        share = (alpha - below) / (above - below) if below < above else 1.0
        ends = ((self._models[above][fold], self._models[below][fold]) for fold in folds)
        return [
            [_blend(pair, [share, 1 - share]) for pair in zip(*end, strict=True)] for end in ends
        ]


def _blend(models: Sequence[SparseModel], shares: list[float]) -> SparseModel:
    columns, places = np.unique(np.concatenate([m.columns for m in models]), return_inverse=True)
    values = np.concatenate([share * m.values for share, m in zip(shares, models, strict=True)])
    intercept = np.dot(shares, [model.intercept for model in models])
    return SparseModel(columns, np.bincount(places, values, len(columns)), float(intercept))
