"""Scores the folds at many alphas: those of a grid, or those that a search asks for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dsal._limits import MOST_SCORES, check_limit
from dsal._types import Array
from dsal.estimators.build import ProblemBuilder
from dsal.estimators.cv.fold import Fold
from dsal.estimators.cv.folds import FoldFit, FoldGroup, Models, in_groups
from dsal.estimators.cv.search import Search
from dsal.estimators.cv.trials import Trials
from dsal.estimators.grid import TINY_ALPHA, first_alpha
from dsal.estimators.progress import Progress
from dsal.estimators.solve import Job

# A fold's model is only scored, so it needs no certificate. It is solved until about so many times
# `tol` of its objective is left to gain: less would make the scores more exact, and cost steps.
GRID_ACCURACY, SEARCH_ACCURACY = 1.0, 5.0
USUAL_TRIALS = 12  # in a search


@dataclass(frozen=True, eq=False)
class Explored:
    alphas: Array  # a row for each l1_ratio, from the largest down
    errors: Array  # by l1_ratio, alpha and fold
    guess: Callable[[int, int], Models | None]  # at the model of all rows, by the first two indices


def score_grids(model: Any, job: Job, builder: ProblemBuilder, folds: list[Fold]) -> Explored:
    grids, errors = model._grids(job, builder), []
    check_limit("cv times the alphas", len(folds) * grids.size, MOST_SCORES, "scores")
    job = _rough(job, GRID_ACCURACY)
    with job.progress("cv", len(folds) * grids.size, model.verbose, builder.data) as bar:
        for members in in_groups(model, builder, folds):
            shares = np.array([fold.total_weight for fold in members]) / builder.total_weight
            scores = np.empty((*grids.shape, len(members)))
            for grid, ratio, rows in zip(grids, model._l1_ratios(), scores, strict=True):
                group = FoldGroup(model, job, builder, members, len(grid))
                alphas = np.array([model._fold_alphas(alpha, shares) for alpha in grid])
                along = group.fits_along(alphas, ratio)
                for alpha, row, fits in zip(grid, rows, along, strict=True):
                    row[:] = [_error(model, bar, fit, alpha) for fit in fits]
                del group, along  # freed before the next is made
            errors.append(scores)
    return Explored(grids, np.concatenate(errors, axis=-1), lambda ratio, step: None)


def search_alphas(model: Any, job: Job, builder: ProblemBuilder, folds: list[Fold]) -> Explored:
    paths, ratios = list(job.paths(builder)), model._l1_ratios()
    tops = [first_alpha(paths, ratio) or TINY_ALPHA for ratio in ratios]
    del paths
    job = _rough(job, SEARCH_ACCURACY)
    groups = in_groups(model, builder, folds)
    n_alphas = USUAL_TRIALS if len(groups) == 1 else 1  # several are made anew all the time
    make = partial(FoldGroup, model, job, builder, n_alphas=n_alphas)
    entries, searches = builder.data.total_entries + 1, []
    parts = len(ratios) * USUAL_TRIALS * len(folds)
    with job.progress("cv", parts, model.verbose, builder.data, is_estimate=True) as bar:
        for top, ratio in zip(tops, ratios, strict=True):
            trials = Trials(groups, make, ratio, entries, partial(_error, model, bar))
            searches.append((search := Search(trials, top), trials))
            search.run(model.rule)
            trials.release()
        for search, trials in searches:  # the attributes have as many alphas for each l1_ratio
            search.fill_to(max(len(other.alphas) for other, _ in searches))
            trials.release()
    alphas = np.array([search.alphas for search, _ in searches])
    errors = np.array([search.errors for search, _ in searches])
    return Explored(
        alphas, errors, lambda ratio, step: searches[ratio][1].mean_models(alphas[ratio, step])
    )


def _error(model: Any, bar: Progress, fit: FoldFit, alpha: float) -> float:
    bar.finish_part(fit.converged, f"alpha {alpha:.3g}")
    return model._error(fit)


def _rough(job: Job, accuracy: float) -> Job:
    return replace(job, tol=max(job.tol, 1e-300), rough_tol=min(accuracy * job.tol, 1e-3))
