"""What a model is fitted to, and under which loss."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.utils import column_or_1d

from dsal._threads import Threads
from dsal._types import Array, Numbers
from dsal.inputs.labels import as_labels, find_classes, warn_of_many_classes, with_class_weight
from dsal.inputs.vectors import as_numbers, as_offset, check_length
from dsal.problem.loss import Logistic, Loss, Squared
from dsal.problem.outputs import part_of
from dsal.problem.ranks import Ranks


@dataclass(frozen=True, eq=False)
class Targets:
    y: Array  # labels, or a column of numbers for each target
    sample_weight: Numbers
    weights: Numbers  # the same, times the weight of each row's class
    classes: Array | None = None
    is_2d: bool = False  # whether the caller's y had an axis of targets, even of one
    loss: type[Loss] = Squared
    parameter: float = 0.0  # the loss's
    offset: Array | None = None
    joins_outputs: bool = False  # a feature's coefficients for all targets are one group

    @property
    def is_coupled(self) -> bool:
        return len(self) > 1 and (self.joins_outputs or self.loss.couples_outputs)

    def loss_on(self, y: Array, weights: Numbers, budget: Threads) -> Loss:
        return self.loss(y, weights, budget, self.parameter)

    def __len__(self) -> int:
        if self.classes is None:
            return self.y.shape[1]
        return 1 if len(self.classes) == 2 else len(self.classes)

    def numbers(self, chosen: list[int]) -> Array:
        """A column for each chosen target. Rows of other classes are -1, or 0 for the softmax."""
        if self.classes is None:
            return self.y if chosen == list(range(len(self))) else self.y[:, chosen]
        is_class = self.y[:, None] == self.classes[-len(self) :][chosen]
        if self.loss.couples_outputs:
            return is_class.astype(np.float64)
        return (2 * is_class.view(np.int8) - 1).astype(np.float64)

    def of_rows(self, rows: Array | slice) -> "Targets":
        own = (part_of(weights, rows) for weights in (self.sample_weight, self.weights))
        offset = None if self.offset is None else self.offset[rows]
        return replace(
            self, y=self.y[rows], sample_weight=next(own), weights=next(own), offset=offset
        )

    def with_offset(self, offset: Any, ranks: Ranks) -> "Targets":
        """A rank without rows may leave it out."""
        rows = len(self.y)
        if offset is not None:
            offset = as_offset(offset, rows)
        given = set(ranks.gather(offset is not None if rows else None)) - {None}
        if len(given) > 1:
            raise ValueError("offset must be given on every rank that has rows, or on none.")
        return replace(self, offset=(offset if rows else np.empty(0)) if True in given else None)


def numeric_targets(y: Any, rows: int, weights: Numbers, ranks: Ranks, several: bool) -> Targets:
    y = as_numbers("y", y)
    check_length("y", y, rows)
    if y.ndim == 2 and not several:
        if y.shape[1] > 1:
            raise ValueError(f"y must have one column here, not {y.shape[1]}. Fit each by itself.")
        y = column_or_1d(y, warn=True) if rows else y
    widths = set(ranks.gather(y.size // rows if rows else None)) - {None}
    if len(widths) > 1:
        raise ValueError(f"y must have as many columns on every rank, not {sorted(widths)}.")
    is_2d = any(ranks.gather(bool(rows) and y.ndim == 2))
    return Targets(y.reshape(rows, widths.pop()), weights, weights, is_2d=is_2d)


def class_targets(y: Any, rows: int, weights: Numbers, ranks: Ranks, class_weight: Any) -> Targets:
    labels = as_labels(y)
    check_length("y", labels, rows)
    classes = find_classes(labels, weights, ranks)
    warn_of_many_classes(classes, rows, ranks)
    if not rows:
        labels = classes[:0]  # an empty shard's labels may be of any type
    if class_weight is None:
        return Targets(labels, weights, weights, classes, loss=Logistic)
    final = with_class_weight(weights, class_weight, labels, classes, ranks)
    return Targets(labels, weights, final, find_classes(labels, final, ranks), loss=Logistic)
