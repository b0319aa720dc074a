"""From checked data and a model's settings to the problems that solvers take."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dsal._types import Array, Numbers, PerOutput
from dsal.estimators.columns import arrange_columns
from dsal.inputs.targets import Targets
from dsal.problem.coordinates import Coordinates, condition_columns
from dsal.problem.design import Design
from dsal.problem.outputs import summed
from dsal.problem.penalty import Penalty
from dsal.problem.problem import Problem
from dsal.problem.ranks import Ranks

SHAPE_SETTINGS = "groups", "within_groups", "weights", "positive", "fit_intercept", "standardize"


@dataclass(frozen=True, eq=False)
class Data:
    """This rank's rows, checked, in the caller's coordinates."""

    design: Design
    targets: Targets
    ranks: Ranks

    @cached_property
    def total_entries(self) -> int:
        """Of the matrix, over all ranks."""
        return sum(self.ranks.gather(self.design.entries))

    @cached_property
    def stored_bytes(self) -> float:
        """What the matrix takes on the mean rank, without values that are all the same."""
        arrays = self.design.indices, self.design.values
        own = sum(array.nbytes for array in arrays if isinstance(array, np.ndarray))
        return float(np.mean(self.ranks.gather(own)))


class ProblemBuilder:
    """What all problems on the data share: the conditioned matrix, and the penalty's shape."""

    def __init__(self, data: Data, model: Any) -> None:
        self.data, self.fit_intercept = data, bool(model.fit_intercept)
        self._weights, self.total_weight, self._n_samples = self._normalised(data.targets.weights)
        groups = getattr(model, "groups", None)
        columns = arrange_columns(data.design, data.ranks, groups, model.weights)
        within, is_coupled = float(getattr(model, "within_groups", 0.0)), data.targets.is_coupled
        weights = within + (1 - within) * columns.weights if within else columns.weights
        coupling = is_coupled, is_coupled and data.targets.joins_outputs
        within *= columns.blocks.starts is not None or coupling[1]  # else the weights say it all
        shape = weights, bool(model.positive), data.design.budget, within, *coupling
        self.penalty, self._places = Penalty(columns.blocks, 0.0, 0.0, *shape), columns.places
        self.design, shift, scale = condition_columns(
            columns.design,
            self._weights,
            data.ranks,
            centre=self.fit_intercept,
            standardize=model.standardize,
        )
        self.coordinates = Coordinates(columns.order, shift, scale)

    def problem(self, targets: list[int], counts: Array | None = None) -> tuple[Problem, PerOutput]:
        """The problem with an output for each of these targets, and what was taken off their y.

        `counts` has a column for each output, or one for coupled ones, of how often each row
        trains it.
        """
        whole, ranks, weights = self.data.targets, self.data.ranks, self._weights
        y = whole.numbers(targets[:1] if len(set(targets)) == 1 else targets)
        offset, rows = whole.offset, self._n_samples
        if len(targets) == 1:
            y, counts = y[:, 0], None if counts is None else counts[:, 0]
        else:
            weights = weights if isinstance(weights, float) else weights[:, None]
            offset = None if offset is None else offset[:, None]
        if counts is not None:
            weights, _, rows = self._normalised(weights * counts)
        loss = whole.loss_on(y, weights, self.design.budget)
        y_shift = loss.centre(ranks) if self.fit_intercept else 0.0
        y = y - y_shift if np.any(y_shift) else y
        loss = replace(loss, y=np.require(y, np.float64, ["C", "A"]))
        intercept, objective = loss.empty_model(offset, self.fit_intercept, ranks)
        zeros = np.zeros(len(targets)).squeeze()
        if whole.is_coupled:
            objective, rows = np.sum(objective), np.max(rows)
        empty = zeros + intercept, objective if whole.is_coupled else zeros + objective
        shared = self.design, loss, self.penalty, self.fit_intercept, ranks
        problem = Problem(*shared, *empty, rows, offset, origin=self._places)
        problem.origin_width = self.data.design.shape[1]
        problem.has_one_target = len(set(targets)) == 1
        return problem, zeros + y_shift

    @cached_property
    def reach(self) -> Array:
        """For each block, a bound on its gradient's norm if no row's weighted slope is above 1."""
        design, blocks = self.design, self.penalty.blocks
        counts = design.counts
        squares = (
            counts * design.values**2 if isinstance(design.values, float) else design.squares(1.0)
        )
        sums = self.data.ranks.sum(np.sqrt(counts * squares))  # at least those of abs(X)
        return blocks.norms(sums)

    def _normalised(self, weights: Numbers) -> tuple[Numbers, PerOutput, PerOutput]:
        """Weights that sum to 1 over all ranks, their sum before, and the number above zero."""
        rows = self.data.design.shape[0]
        if isinstance(weights, float):
            sums = [weights * rows, rows * (weights > 0)]
        else:
            sums = [summed(weights), summed(weights > 0)]
        total, count = self.data.ranks.sum(np.array(sums, np.float64))
        if not np.all(total > 0):
            raise ValueError("sample_weight must contain at least one weight above zero.")
        return weights / total, total, count
