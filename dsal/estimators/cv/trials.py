"""Scores all folds at any alpha that a search asks for, starting from the nearest models known."""

import math
from collections.abc import Callable, Sequence
from itertools import count

import numpy as np

from dsal.estimators.cv.fold import Fold
from dsal.estimators.cv.folds import FoldFit, FoldGroup, Models
from dsal.estimators.cv.search import Trial
from dsal.estimators.solve import PathSolver
from dsal.problem.coordinates import SparseModel

Outcome = tuple[Models, tuple[float, float, float]]  # a fold's, with its part of a Trial


class Trials:
    """Only one of the `groups` of folds is in memory at a time. Each trial begins with that one."""

    def __init__(
        self,
        groups: Sequence[list[Fold]],
        make: Callable[[list[Fold]], FoldGroup],
        l1_ratio: float,
        entries: float,
        error: Callable[[FoldFit, float], float],
    ) -> None:
        self.make, self.l1_ratio, self.entries, self.error = make, l1_ratio, entries, error
        self.models: dict[float, list[Models]] = {}  # by alpha and fold
        numbers = count()
        self._turns = [(folds, [next(numbers) for _ in folds]) for folds in groups]
        self._group: FoldGroup | None = None
        self._latest = math.inf

    def trial(self, alpha: float) -> Trial:
        goes_on = self._group and alpha < self._latest == min(self.models)
        guesses = None if goes_on and len(self._turns) == 1 else self._guesses(alpha)
        found: dict[int, Outcome] = {}
        for folds, numbers in self._turns:
            own = guesses and [guesses[k] for k in numbers]
            if self._group is None or self._group.folds is not folds:
                self.release()
                self._group = self.make(folds)
            elif goes_on:
                own = None
            found |= zip(numbers, self._outcomes(self._group, alpha, own), strict=True)
        self._turns.reverse()
        models, scores = zip(*(found[k] for k in sorted(found)), strict=True)
        self.models[alpha], self._latest = list(models), alpha
        errors, losses, training_losses = np.transpose(scores)
        return Trial(errors, losses, float(training_losses.mean()))

    def has_unused_signal(self) -> bool:
        """A column on a small scale enters late, but its t statistic shows at once its worth."""
        assert self._group
        # One fold speaks for all, but each class has columns of its own.
        outputs: dict[int, tuple[PathSolver, int]] = {}
        for path, _ in self._group.paths:
            for k, target in enumerate(path.targets):
                outputs.setdefault(target, (path, k))
        return any(_has_signal(path, k, len(outputs)) for path, k in outputs.values())

    def release(self) -> None:
        self._group = None

    def mean_models(self, alpha: float) -> Models:
        """The folds' mean, which is near the model of all rows."""
        by_fold = self.models[alpha]
        return [
            _blend(models, [1 / len(by_fold)] * len(by_fold))
            for models in zip(*by_fold, strict=True)
        ]

    def _outcomes(
        self, group: FoldGroup, alpha: float, guesses: list[Models] | None
    ) -> list[Outcome]:
        fits = group.fits(np.full(len(group.folds), alpha), self.l1_ratio, guesses)
        return [
            (fit.models(), (self.error(fit, alpha), fit.loss, fit.training_loss)) for fit in fits
        ]

    def _guesses(self, alpha: float) -> list[Models] | None:
        """A search begins at its largest alpha, so every later one has a known alpha above it."""
        if not self.models:
            return None
        above = min(known for known in self.models if known > alpha)
        below = max((known for known in self.models if known < alpha), default=None)
        if below is None:
            return self.models[above]
        share = (alpha - below) / (above - below)
        return [
            [_blend(pair, [share, 1 - share]) for pair in zip(*pairs, strict=True)]
            for pairs in zip(self.models[above], self.models[below], strict=True)
        ]


def _has_signal(path: PathSolver, output: int, n_targets: int) -> bool:
    builder, ranks = path.builder, path.builder.data.ranks
    slopes = path.snapshot.slopes.reshape(-1, len(path.targets))[:, output].copy()
    squares = slopes**2
    total, count = ranks.sum(np.array([squares.sum(), np.count_nonzero(squares)], float))
    # The floor keeps a column's few rows from looking certain because they happen to agree.
    squares = np.maximum(squares, (squares > 0) * total / max(count, 1))
    sums, variances = ranks.sum(builder.design.moments(slopes, squares))
    pulls = np.maximum(-sums, 0) if builder.penalty.positive else sums
    by_chance = math.sqrt(2 * math.log(n_targets * len(sums) + 1)) + 2
    return bool(np.any(pulls**2 > by_chance**2 * variances))


def _blend(models: tuple[SparseModel, ...], shares: list[float]) -> SparseModel:
    columns, places = np.unique(np.concatenate([m.columns for m in models]), return_inverse=True)
    values = np.concatenate([share * m.values for share, m in zip(shares, models, strict=True)])
    intercept = np.dot(shares, [model.intercept for model in models])
    return SparseModel(columns, np.bincount(places, values, len(columns)), float(intercept))
