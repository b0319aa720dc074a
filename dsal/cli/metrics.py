"""Scores that are added up piece by piece, so that no row is kept."""

import math
from collections import Counter
from typing import Any

import numpy as np
from scipy.special import exprel
from sklearn import metrics

from dsal._threads import Threads
from dsal._types import Array
from dsal.cli.histogram import Histogram
from dsal.cli.losses import LOG_LINK
from dsal.estimators.logistic import likeliest, log_probabilities
from dsal.problem.ranks import Ranks


class Spread:
    """The weighted sum of squares about the mean, merged as Chan, Golub and LeVeque (1979) do."""

    def __init__(self) -> None:
        self.weight, self.squares, self._mean, self._first = 0.0, 0.0, 0.0, None

    def add(self, values: Array, weights: Array) -> None:
        if self._first is None:
            self._first = values[0]  # so that a constant has no spread at all
        values, own = values - self._first, weights.sum()
        step = (mean := weights @ values / own) - self._mean
        share, self.weight = own / (self.weight + own), self.weight + own
        self.squares += weights @ (values - mean) ** 2 + step**2 * own * (1 - share)
        self._mean += share * step


class RegressionScores:
    """Means over the tasks, if there are several."""

    def __init__(self) -> None:
        self._spread, self._squares, self._sizes = Spread(), np.zeros(()), np.zeros(())

    def add(self, y: Array, predicted: Array, weights: Array) -> None:
        self._spread.add(y, weights)
        self._squares = self._squares + weights @ (y - predicted) ** 2
        self._sizes = self._sizes + weights @ np.abs(y - predicted)

    def result(self) -> dict[str, Any]:
        weight, spread = self._spread.weight, self._spread.squares
        r2 = np.mean(1 - self._squares / spread) if np.all(spread) else math.nan
        mse = self._squares.mean() / weight
        return {"r2": r2, "mse": mse, "rmse": np.sqrt(mse), "mae": self._sizes.mean() / weight}


class GLMScores:
    """The loss, beside that of the best intercept alone with the rows' offsets."""

    def __init__(self, model: Any) -> None:
        self._model, self._value, self._at_intercept = model, 0.0, np.zeros(3)
        self._rests, self._spread, self._has_events = Histogram(2), Spread(), False

    def add(self, margins: Array, y: Array, offsets: Any, weights: Array) -> None:
        model, offsets = self._model, offsets + np.zeros(len(y))
        targets = model._spec().targets(y, len(y), 1.0, Ranks())  # it checks the range of y
        loss = targets.loss_on(np.ascontiguousarray(y), weights, Threads(1))
        self._loss, self._has_events = loss, self._has_events or bool(y.any())
        self._value += loss.sums(margins + offsets, 0.0)[0]
        if model.loss in LOG_LINK:
            self._at_intercept += loss.sums(offsets, model.intercept_)
        rests = (np.log(y + (y == 0) * 1e-300) if model.loss in LOG_LINK else y) - offsets
        self._spread.add(rests, weights)
        if model.loss == "huber":
            self._rests.add(rests, [weights, weights * rests])

    def result(self) -> dict[str, Any]:
        loss, mean = self._model.loss, self._value / self._spread.weight
        is_flat = not self._spread.squares or (loss in LOG_LINK and not self._has_events)
        scores = {"d2": math.nan if is_flat else 1 - self._value / self._empty_loss()}
        if loss in LOG_LINK:
            return scores | {"mean_deviance": 2 * mean if math.isfinite(mean) else math.nan}
        return scores | ({"huber_loss": mean} if loss == "huber" else {})

    def _empty_loss(self) -> float:
        if self._model.loss == "huber":
            weights, sums = self._rests.sums
            rests = sums / weights - np.median(sums / weights)
            loss = type(self._loss)(
                rests, weights / weights.sum(), Threads(1), self._loss.parameter
            )
            return float(loss.empty_model(None, True, Ranks())[1] * weights.sum())
        if self._model.loss not in LOG_LINK:
            return float(self._spread.squares / 2)
        # The slope is one exponential of the intercept less another, so the least is known.
        (value, slope, curvature), power = self._at_intercept, self._loss.parameter
        rising, falling = curvature + (power - 1) * slope, curvature - (2 - power) * slope
        step = math.log(falling / rising)
        changes = rising * exprel((2 - power) * step) - falling * exprel((1 - power) * step)
        return float(value + step * changes)


class ClassScores:
    def __init__(self, classes: int, multi_class: str) -> None:
        self._classes, self._multi_class, self._log_loss = classes, multi_class, 0.0
        self._true: Counter[int] = Counter()  # weights by class
        self._predicted: Counter[int] = Counter()
        self._right: Counter[int] = Counter()
        self._margins = Histogram(2)

    def add(self, truth: Array, margins: Array, weights: Array) -> None:
        """`truth` holds positions in classes_, and higher ones for labels that the model lacks."""
        predicted, logs = likeliest(margins), log_probabilities(margins, self._multi_class)
        self._true.update(_by_class(truth, weights))
        self._predicted.update(_by_class(predicted, weights))
        self._right.update(_by_class(truth, weights * (predicted == truth)))
        is_known = truth.max() < self._classes
        self._log_loss -= weights @ logs[np.arange(len(truth)), truth] if is_known else math.nan
        if self._classes == 2:
            self._margins.add(margins[:, 0], [weights * (truth == 0), weights * (truth == 1)])

    def result(self) -> dict[str, Any]:
        true, predicted, right = self._true, self._predicted, self._right
        f1 = {k: 2 * right[k] / (true[k] + predicted[k]) for k in {*true, *predicted}}
        scores = {
            "accuracy": right.total() / true.total(),
            "balanced_accuracy": np.mean([right[k] / true[k] for k in true]),
            "log_loss": self._log_loss / true.total(),
        }
        if self._classes > 2:
            return scores | {"macro_f1": np.mean(list(f1.values()))}
        classes, places = np.nonzero(self._margins.sums)
        weights = self._margins.sums[classes, places]
        for name in "roc_auc", "average_precision":
            metric = getattr(metrics, f"{name}_score")
            scores[name] = (
                metric(classes, places, sample_weight=weights) if len(true) > 1 else math.nan
            )
        shares = {"precision": predicted[1], "recall": true[1]}
        scores |= {name: right[1] / total if total else math.nan for name, total in shares.items()}
        return scores | {"f1": f1.get(1, math.nan)}


def _by_class(classes: Array, weights: Array) -> dict[int, float]:
    return {k: total for k, total in enumerate(np.bincount(classes, weights).tolist()) if total}
