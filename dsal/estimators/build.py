"""From checked data and a model's settings to the problems that solvers take."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsal._lazy import lazy
from dsal._types import Array, Numbers, PerOutput
from dsal.estimators.spec import ModelSpec
from dsal.inputs.bounds import as_bounds
from dsal.inputs.groups import parse_groups
from dsal.inputs.targets import Targets
from dsal.inputs.vectors import as_weights
from dsal.problem.blocks import Blocks
from dsal.problem.centring import far_means
from dsal.problem.coded import CodedMatrix
from dsal.problem.design import Design
from dsal.problem.loss import Loss
from dsal.problem.outputs import summed
from dsal.problem.penalty import Penalty
from dsal.problem.problem import Problem
from dsal.problem.ranks import Ranks
from dsal.problem.view import View

# Empty columns are sought where vectors of the full width would outweigh the matrix. That takes a
# sort and a copy, which a narrower matrix is spared.
LEAST_WIDTH, ENTRIES_FOR_A_COLUMN = 2**17, 4

Matrix = Design | CodedMatrix


@dataclass(frozen=True, eq=False)
class Data:
    """This rank's rows, checked, in the caller's coordinates."""

    design: Matrix
    targets: Targets
    ranks: Ranks

    @lazy
    def total_entries(self) -> int:
        """Of the matrix, over all ranks."""
        return sum(self.ranks.gather(self.design.entries))

    @lazy
    def stored_bytes(self) -> float:
        """What the matrix takes on the mean rank, without values that are all the same."""
        assert isinstance(self.design, Design)
        arrays = self.design.indices, self.design.values
        own = sum(array.nbytes for array in arrays if isinstance(array, np.ndarray))
        return float(np.mean(self.ranks.gather(own)))


@dataclass(frozen=True, eq=False)
class Columns:
    design: Matrix
    blocks: Blocks
    weights: Numbers  # of the blocks
    order: Array | None  # the caller's column for each; None if they are all there, as they were
    places: Array | None  # where each would stand if none were left out
    is_mostly_empty: bool = False  # a view would then pay for the width, where a copy does not


def arrange_columns(design: Matrix, ranks: Ranks, groups: Any, weights: Any) -> Columns:
    """Which of the caller's columns a problem has, and in which order.

    Groups are made adjacent. Columns of infinite penalty weight are left out, and so are the empty
    ones of a very wide matrix, such as hashed features: nothing is then as long as its width.
    """
    width, used = design.shape[1], None
    if (
        isinstance(design, Design)
        and width > LEAST_WIDTH
        and ENTRIES_FOR_A_COLUMN * width > sum(ranks.gather(design.entries))
    ):
        used = ranks.union(design.used_columns())
        used = None if len(used) > 0.8 * width else used if len(used) else np.zeros(1, np.int64)
    blocks, order, kept, count = parse_groups(groups, width, used)
    places = None if kept is None else order
    unit = "feature" if groups is None else "group"
    weights = as_weights("weights", weights, count, unit, may_be_infinite=True)
    if isinstance(weights, np.ndarray) and kept is not None:
        weights = weights[kept]
    if np.isinf(weights).all():  # one empty column stands in
        indptr, first = np.zeros(design.shape[0] + 1, np.int32), np.zeros(1, np.int64)
        empty = Design((design.shape[0], 1), indptr, indptr[:0], 1.0, design.budget)
        return Columns(empty, Blocks(1), 1.0, first, first)
    if isinstance(weights, np.ndarray) and np.isinf(weights).any():
        finite = np.flatnonzero(np.isfinite(weights))
        (blocks, columns), weights = blocks.select(finite), weights[finite]
        order, places = (columns if old is None else old[columns] for old in (order, places))
    return Columns(design, blocks, weights, order, places, used is not None)


class ProblemBuilder:
    """What all problems on the data share: a view of the matrix, and the penalty's shape."""

    def __init__(self, data: Data, spec: ModelSpec, needs_plain_columns: bool) -> None:
        self.data, self.spec, self.needs_plain_columns = data, spec, needs_plain_columns
        self._weights, self.total_weight, self._n_samples = self._normalised(data.targets.weights)
        columns = arrange_columns(data.design, data.ranks, spec.groups, spec.weights)
        bounds = as_bounds(spec.bounds, spec.positive, data.design.shape[1])
        bounds = bounds if columns.order is None else bounds.select(columns.order)
        within, is_coupled = float(spec.within_groups), data.targets.is_coupled
        weights = within + (1 - within) * columns.weights if within else columns.weights
        coupling = is_coupled, is_coupled and data.targets.joins_outputs
        within *= columns.blocks.starts is not None or coupling[1]  # else the weights say it all
        shape = weights, bounds, data.design.budget, within, *coupling
        self.penalty, self._places = Penalty(columns.blocks, 0.0, 0.0, *shape), columns.places
        # Scaling a lone column is the same as scaling its penalty, which folds can do side by side.
        is_plain = columns.blocks.starts is None and not (is_coupled or needs_plain_columns)
        self.scales_columns = spec.standardize and not is_plain

        self.view = self._centred = View(columns.design, columns.order)
        if isinstance(columns.design, Design) and (spec.fit_intercept or spec.standardize):
            far = self.view.from_source(far_means(columns.design, self._weights, data.ranks))
            if len(far.columns):
                shift = np.bincount(far.columns, far.values, self.view.shape[1])
                self._centred = replace(self.view, shift=shift)
        self.view = self._centred if spec.fit_intercept else self.view
        must_copy = needs_plain_columns or columns.is_mostly_empty
        self.source = self.view.copy() if must_copy else self.view.simplest()

    def problem(
        self, targets: list[int], uses: Array | None = None
    ) -> tuple[Problem, View, PerOutput]:
        """The problem with an output for each of these targets, how it sees the builder's source,
        and what was taken off their y.

        `uses` has a row for each output, or one for all, of how often each row trains it.
        """
        whole, ranks, fit_intercept = self.data.targets, self.data.ranks, self.spec.fit_intercept
        y = whole.numbers(targets[:1] if len(set(targets)) == 1 else targets)
        offset, weights, rows = whole.offset, self._weights, self._n_samples
        if len(targets) == 1:
            y = y[:, 0]
        else:
            weights = weights if isinstance(weights, float) else weights[:, None]
            offset = None if offset is None else offset[:, None]
        is_compact = uses is not None and len(uses) == len(targets) and uses.dtype == np.uint8
        is_compact &= not self.needs_plain_columns
        if uses is not None and not is_compact:
            by_row = np.ascontiguousarray(uses[0] if len(targets) == 1 else uses.T)
            weights, _, rows = self._normalised(weights * by_row)
        loss = whole.loss_on(y, weights, self.source.budget)
        y_shift = loss.centre(ranks) if fit_intercept else 0.0
        loss = replace(
            loss, y=np.require(y - y_shift if np.any(y_shift) else y, np.float64, ["C", "A"])
        )
        if uses is not None and is_compact:
            loss = loss.on_folds(uses, ranks)
            counts = np.array([np.count_nonzero(own) for own in uses], np.float64)
            rows = ranks.sum(counts).squeeze()[()]
        intercept, objective = loss.empty_model(offset, fit_intercept, ranks)
        zeros = np.zeros(len(targets)).squeeze()
        if whole.is_coupled:
            objective, rows = np.sum(objective), np.max(rows)
        empty = zeros + intercept, objective if whole.is_coupled else zeros + objective
        shared = self.source, loss, self.penalty, bool(fit_intercept), ranks
        problem = Problem(*shared, *empty, rows, offset, origin=self._places)
        problem.origin_width = self.data.design.shape[1]
        problem.has_one_target = len(set(targets)) == 1
        view = View(self.source)
        if self.scales_columns:
            view.scale = 1 / self._deviations(loss)[0].ravel()
            problem.penalty = replace(self.penalty, bounds=self.penalty.bounds.over(view.scale))
            problem.source = view.copy() if self.needs_plain_columns else view
        elif self.spec.standardize:
            deviations, squares = map(problem.for_all_outputs, self._deviations(loss))
            problem.penalty = replace(self.penalty, scales=deviations)
            problem.known_squares = squares if self.view is self._centred else None
        return problem, view, zeros + y_shift

    def _deviations(self, loss: Loss) -> tuple[Array, Array]:
        """Each column's standard deviation, or 1 if it is constant, and its mean square."""
        weights = loss.weights
        centred = self.source if self.view is self._centred else self._centred.copy()
        means, squares = self.data.ranks.sum(centred.sums(weights, weights))
        variances = np.subtract(squares, np.square(means, out=means), out=means)
        variances[variances <= 1e-12 * squares] = 1.0
        return np.sqrt(variances, out=variances), squares

    @lazy
    def reach(self) -> Array:
        """For each block, a bound on its gradient's norm if no row's weighted slope is above 1."""
        sums = np.sqrt(self.source.counts * self.source.squares(1.0))  # at least those of abs(X)
        return self.penalty.blocks.norms(self.data.ranks.sum(sums))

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
