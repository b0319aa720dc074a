"""One fold of this rank's rows, and the scores of its model on those that it holds out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import _check_method_params

from dsal._types import Array, Numbers
from dsal.estimators.build import Data
from dsal.inputs.frames import take_rows
from dsal.inputs.labels import find_classes
from dsal.inputs.targets import Targets


class Given(NamedTuple):
    """What the caller passed for a scorer, unconverted."""

    X: Any
    metadata: dict[str, Any]


class Fold:
    """It keeps only the rows that do not train once, so that k folds take the memory of one."""

    def __init__(self, data: Data, given: Given, name: str, train: Array, test: Array) -> None:
        """`train` and `test` say how often each row does so."""
        whole, self.data, self._given = data.targets, data, given
        has_weight = np.greater(whole.weights, 0)
        train, test, weights = train * has_weight, test * has_weight, whole.weights * train
        sums = np.array([train.sum(), test.sum(), weights.sum()], np.float64)
        trained, tested, self.total_weight = data.ranks.sum(sums)
        if not trained:
            raise ValueError(f"cv leaves {name} no training row with a weight above zero.")
        self.is_scored, self.targets = bool(tested), list(range(len(whole)))
        if whole.classes is not None and self.is_scored:
            try:
                seen = np.isin(whole.classes, find_classes(whole.y, weights, data.ranks))
            except ValueError as error:
                raise ValueError(f"cv leaves too little to train on in {name}. {error}") from None
            self.targets = np.flatnonzero(seen[-len(whole) :]).tolist()
            if not seen.all():
                # No alpha can predict an unseen class, and its loss would swamp the standard error.
                test = test * np.isin(whole.y, whole.classes[seen])
                self.is_scored = any(data.ranks.gather(bool(test.any())))
        self._others = np.flatnonzero(train != 1)
        self._uses = train[self._others].astype(np.min_scalar_type(train.max(initial=0)))
        self.rows = np.flatnonzero(test)
        self._repeats = test[self.rows] if test.max(initial=0) > 1 else 1.0

    def train_counts(self) -> Array:
        counts = np.ones(self.data.design.shape[0], self._uses.dtype)
        counts[self._others] = self._uses
        return counts

    def held_out(self) -> "HeldOut":
        targets = self.data.targets.of_rows(self.rows, self._repeats)
        return HeldOut(self.data, self.rows, targets, self._repeats, self._given)


@dataclass(eq=False)
class HeldOut:
    data: Data
    rows: Array
    targets: Targets
    repeats: Numbers
    given: Given

    @cached_property
    def for_scorer(self) -> tuple[Any, Array, dict[str, Any]]:
        """The rows of the caller's own X, their labels, and their metadata."""
        rows, (X, metadata) = np.repeat(self.rows, np.asarray(self.repeats, np.intp)), self.given
        metadata = _check_method_params(X, metadata, rows)
        return take_rows(X, rows), self.data.targets.y[rows], metadata

    @cached_property
    def y(self) -> Array:
        """What each target's loss compares its margins with."""
        return self.targets.numbers(list(range(len(self.targets))))

    @cached_property
    def weights(self) -> Array:
        """They sum to 1 over all ranks."""
        weights = np.broadcast_to(self.targets.sample_weight, len(self.rows))
        return weights / self.data.ranks.sum(np.array([weights.sum()]))

    def loss(self, margins: Array) -> float:
        """This rank's part of the mean loss, summed over the targets."""
        loss = self.targets.loss_on(self.y, self.weights, self.data.design.budget)
        return float(loss.expand(margins, 0.0)[2][0].sum())


Measure = Callable[[HeldOut, Array], float]  # this rank's part of a mean, from the rows' margins


class Means:
    """Measures all folds when one is asked for, so that they share a sum over the ranks."""

    def __init__(self, held_out: list[HeldOut], margins: list[Array]) -> None:
        self._held_out, self._margins = held_out, margins
        self._known: dict[Measure, Array] = {}

    def of(self, fold: int, measure: Measure) -> float:
        if measure not in self._known:
            parts = np.array(list(map(measure, self._held_out, self._margins)))
            self._known[measure] = self._held_out[0].data.ranks.sum(parts)
        return float(self._known[measure][fold])
