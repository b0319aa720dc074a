"""From checked data and a model's settings to the problems that solvers take."""

from dataclasses import replace
from typing import Any

import numpy as np

from dsal._threads import Threads
from dsal._types import Array, Numbers
from dsal.estimators.groups import parse_groups
from dsal.estimators.matrices import as_design, widened
from dsal.estimators.vectors import as_weights
from dsal.problem.coordinates import Coordinates, condition_columns
from dsal.problem.design import Design
from dsal.problem.loss import Loss, Squared
from dsal.problem.penalty import Penalty
from dsal.problem.problem import Problem
from dsal.problem.ranks import Ranks


def training_design(X: Any, n_jobs: int | None, ranks: Ranks) -> Design:
    """This rank's rows, checked, and as wide as the widest rank's."""
    design = as_design(X, Threads(n_jobs, ranks.on_this_host))
    shapes = ranks.gather([int(size) for size in design.shape])
    shape = sum(rows for rows, _ in shapes), max(width for _, width in shapes)
    for size, what in zip(shape, ["sample", "feature"], strict=True):
        if size == 0:
            raise ValueError(
                f"Found array with 0 {what}(s) (shape={shape}) while a minimum of 1 is required."
            )
    return widened(design, shape[1])


class Assembly:
    """Everything about a problem but its targets and the strength of its penalty."""

    def __init__(
        self,
        design: Design,
        row_weights: Numbers,
        ranks: Ranks,
        *,
        groups: Any = None,
        weights: Any = None,
        positive: bool = False,
        fit_intercept: bool = True,
        standardize: bool = False,
    ) -> None:
        self.ranks, self.fit_intercept = ranks, bool(fit_intercept)
        rows, width = design.shape
        if isinstance(row_weights, float):
            sums = [row_weights * rows, rows * (row_weights > 0)]
        else:
            sums = [row_weights.sum(), float(np.count_nonzero(row_weights))]
        self.total_weight, self.n_samples = map(float, ranks.sum(np.array(sums, np.float64)))
        if not self.total_weight > 0:
            raise ValueError("sample_weight must contain at least one weight above zero.")
        self.row_weights = row_weights / self.total_weight

        blocks, order = parse_groups(groups, width)
        unit = "feature" if groups is None else "group"
        weights = as_weights("weights", weights, blocks.count, unit)
        self.penalty = Penalty(blocks, 0.0, 0.0, weights, bool(positive), design.budget)
        self.design, shift, scale = condition_columns(
            design if order is None else design.select(order),
            self.row_weights,
            ranks,
            centre=fit_intercept,
            standardize=standardize,
        )
        self.coordinates = Coordinates(order, shift, scale)

    def problem(
        self, loss_type: type[Loss], y: Array, alpha: float, l1_ratio: float
    ) -> tuple[Problem, Coordinates]:
        y_shift = self._mean(y) if self.fit_intercept and loss_type is Squared else 0.0
        y = y - y_shift if y_shift else np.require(y, np.float64, ["C", "A"])
        loss = loss_type(y, self.row_weights, self.design.budget)
        alpha, l1_ratio = float(alpha), float(l1_ratio)
        penalty = replace(self.penalty, l1=alpha * l1_ratio, l2=alpha * (1 - l1_ratio))
        empty = loss.empty_model(self.fit_intercept, self.ranks)
        problem = Problem(
            self.design, loss, penalty, self.fit_intercept, self.ranks, *empty, int(self.n_samples)
        )
        return problem, replace(self.coordinates, y_shift=y_shift)

    def _mean(self, y: Array) -> float:
        """The weighted mean, exact if y is constant."""
        weights = self.row_weights
        mean = Squared(y, weights, self.design.budget).mean(y, self.ranks)
        kept = y if isinstance(weights, float) else y[weights > 0]
        ends = self.ranks.gather([float(kept.min()), float(kept.max())] if len(kept) else [])
        values = [value for pair in ends for value in pair]
        return min(max(mean, min(values)), max(values))
