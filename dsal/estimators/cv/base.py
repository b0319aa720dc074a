"""The search that the cross-validated estimators share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsal._types import Array
from dsal.estimators.base import SparseLinearModel
from dsal.estimators.cv.splits import splits
from dsal.estimators.docstrings import with_shared_text
from dsal.estimators.labels import find_classes
from dsal.estimators.matrices import kept_rows
from dsal.estimators.progress import Progress, progress
from dsal.estimators.targets import Targets
from dsal.estimators.training import Training
from dsal.estimators.walk import Point, Walk
from dsal.problem.design import Design
from dsal.problem.ranks import Ranks

NEVER = -36.0  # log-odds that round to a probability of zero


@dataclass(frozen=True, eq=False)
class HeldOut:
    design: Design
    targets: Targets
    ranks: Ranks

    def margins(self, point: Point) -> Array:
        products = [self.design.multiply(coef) for coef in point.coefs]
        return np.column_stack(products) + point.intercepts

    def mean(self, by_row: Array) -> float:
        weights = np.broadcast_to(self.targets.sample_weight, by_row.shape)
        total, weight = self.ranks.sum(np.array([(weights * by_row).sum(), weights.sum()]))
        return float(total / weight)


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
        with self._training(X, y, sample_weight) as training:
            grids, ratios = self._grids(training), self._l1_ratios()
            count, folds = splits(self.cv, X, groups, training)
            with progress("cv", count * grids.size, self.verbose, training.ranks) as bar:
                by_fold = [
                    self._fold_errors(training, grids, f"fold {k + 1} of {count}", *fold, bar)
                    for k, fold in enumerate(folds)
                ]
            errors = np.stack(by_fold, axis=-1)
            ratio, step = choose(errors, self.rule)
            self._fit(X, training, grids[ratio, step], ratios[ratio])
            self.alpha_ = float(grids[ratio, step])
            self.alphas_ = grids[0] if np.all(grids == grids[0]) else grids
            if hasattr(self, "l1_ratio"):
                self.l1_ratio_ = float(ratios[ratio])
            self._store_errors(errors, training.assembly.total_weight)
        self._store_traffic(training.ranks)
        training.warn_unless_converged(stacklevel=2)
        return self

    def _error(self, held_out: HeldOut, point: Point) -> float:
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

    def _grids(self, training: Training) -> Array:
        """A row of alphas for each l1_ratio."""
        walk, ratios = Walk(training), self._l1_ratios()
        return np.array([walk.grid(self.alphas, self.n_alphas, self.eps, r) for r in ratios])

    def _fold_grids(self, grids: Array, share: float) -> Array:
        """The alphas for a fold that trains on this share of the weight."""
        return grids

    def _fold_errors(
        self, whole: Training, grids: Array, name: str, train: Array, test: Array, bar: Progress
    ) -> Array:
        errors = np.full(grids.shape, np.nan)
        weighty, ranks = np.greater(whole.targets.weights, 0), whole.ranks
        train, test = train * weighty, test * weighty
        sizes = ranks.sum(np.array([train.sum(), test.sum()], np.float64))
        if not sizes[0]:
            raise ValueError(f"cv leaves {name} no training row with a weight above zero.")
        if not sizes[1]:
            for _ in range(grids.size):
                bar.finish_part()
            return errors
        targets = whole.targets.repeated(train)
        if targets.classes is not None:
            try:
                targets = replace(targets, classes=find_classes(targets.y, targets.weights, ranks))
            except ValueError as error:
                raise ValueError(f"cv leaves too little to train on in {name}. {error}") from None
        fold = replace(whole, design=kept_rows(whole.design, train > 0), targets=targets)
        held_out = HeldOut(kept_rows(whole.design, test > 0), whole.targets.repeated(test), ranks)
        grids = self._fold_grids(grids, fold.assembly.total_weight / whole.assembly.total_weight)
        walk = Walk(fold)
        for row, ratio in enumerate(self._l1_ratios()):
            for step, point in enumerate(walk.down(grids[row], ratio)):
                point = _for_every_class(point, targets.classes, whole.targets.classes)
                errors[row, step] = self._error(held_out, point)
                bar.finish_part(point.converged, f"{name}, alpha {grids[row, step]:.3g}")
        return errors


def _for_every_class(point: Point, seen: Array | None, classes: Array | None) -> Point:
    """The model of a fold that trained on the classes `seen`, which rules the others out."""
    if seen is None or classes is None or len(seen) == len(classes):
        return point
    models = list(zip(point.coefs, point.intercepts, strict=True))
    if len(seen) == 2:
        models.insert(0, (-point.coefs[0], -point.intercepts[0]))
    by_class = dict(zip(seen, models, strict=True))
    never = np.zeros_like(point.coefs[0]), NEVER
    coefs, intercepts = zip(*(by_class.get(label, never) for label in classes), strict=True)
    return replace(point, coefs=list(coefs), intercepts=np.array(intercepts))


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
