"""A problem, and the snapshot of it at one point. Each quantity is a local pass and then a sum."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from dsal._kernels import losses, products
from dsal._types import Array, Numbers, PerOutput
from dsal.problem.design import Design
from dsal.problem.loss.base import Expansion, Loss
from dsal.problem.outputs import dot, stacked
from dsal.problem.penalty import Penalty
from dsal.problem.ranks import Ranks
from dsal.problem.source import Source
from dsal.problem.view import View


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A point with its best intercept, and the loss expanded to second order there."""

    coef: Array
    rows: Expansion  # at X @ coef + offset
    loss: PerOutput
    objective: PerOutput
    gradient: Array  # over all ranks
    curvature_sums: Array | None = None  # X.T @ curvatures on this rank, if the pass gave them

    @property
    def intercept(self) -> PerOutput:
        return self.rows.intercept

    @property
    def total_curvature(self) -> PerOutput:
        return self.rows.total_curvature

    @property
    def point(self) -> Array:
        return stacked(self.coef, self.intercept)


@dataclass(eq=False)
class Problem:
    """For each output, minimise sum_i weight_i loss(y_i, offset_i + x_i . coef + intercept)
    + penalty(coef). Outputs may differ in y, the weights and the penalty's strength.

    Outputs that the loss or the penalty couples have one objective, one strength and one gap
    between them. Those are then floats, and only the intercept and its curvature are vectors.
    """

    source: Source
    loss: Loss
    penalty: Penalty
    fit_intercept: bool
    ranks: Ranks
    null_intercept: PerOutput
    null_objective: PerOutput  # of the empty model: the unit of every tolerance
    n_samples: PerOutput  # the rows with weight, over all ranks
    offset: Array | None = None
    has_one_target: bool = False  # its outputs are folds, say, whose Hessians are much alike
    columns: Array | None = None  # in the problem that this one is a restriction of
    origin: Array | None = None  # the columns in the widest problem, through every restriction
    origin_width: int = 0  # of that problem, where there is an origin
    known_squares: Array | None = field(default=None, repr=False)

    @property
    def design(self) -> Design:
        """The matrix of a problem that solvers step on, such as any restriction."""
        assert isinstance(self.source, Design)
        return self.source

    @property
    def width(self) -> int:
        return self.source.shape[1]

    @property
    def outputs(self) -> tuple[int, ...]:
        """The shape of the intercept."""
        return getattr(self.null_intercept, "shape", ())

    @property
    def is_coupled(self) -> bool:
        return self.penalty.is_coupled

    @property
    def squares(self) -> Array:
        """The weighted mean square of each column."""
        if self.known_squares is None:
            squares = self.ranks.sum(self.source.squares(self.loss.weights))
            self.known_squares = self.for_all_outputs(squares)
        return self.known_squares

    def for_all_outputs(self, by_column: Array) -> Array:
        """Gives a vector that all outputs share the axis along which it is broadcast."""
        return by_column[:, None] if self.outputs and by_column.ndim == 1 else by_column

    def column_sums(self, by_row: Numbers) -> Array:
        """X.T @ by_row, over all ranks."""
        return self.for_all_outputs(self.ranks.sum(self.source.correlate(by_row)))

    def pooled(self, values: PerOutput, ufunc: np.ufunc = np.add) -> PerOutput:
        """One value for each objective, from one for each output."""
        return ufunc.reduce(values, axis=None) if self.is_coupled else values

    def dot(self, a: Array, b: Array) -> PerOutput:
        """The inner product, for each objective."""
        return self.pooled(dot(a, b))

    def relative(self, values: PerOutput) -> PerOutput:
        """In units of the empty model's objective, which solves an output where it is zero."""
        return values / (self.null_objective + (self.null_objective == 0))

    def total(self, values: PerOutput) -> float:
        """Objectives, or their changes, as the one number that a step of all outputs must lower."""
        return float(np.add.reduce(self.relative(values), axis=None))

    def margins(self, coef: Array) -> Array:
        margins = self.source.multiply(coef)
        return margins if self.offset is None else np.add(margins, self.offset, out=margins)

    def empty_snapshot(self) -> Snapshot:
        coef, margins = (np.zeros((size, *self.outputs)) for size in self.source.shape[::-1])
        margins = margins if self.offset is None else margins + self.offset
        rows = self.loss.at_best_intercept(
            margins, self.null_intercept, self.fit_intercept, self.ranks
        )
        if not np.all(is_open := self.null_objective > 0):  # what is left there is only rounding
            rows = replace(rows, value=rows.value * is_open, shrink=rows.shrink * is_open)
        if self.known_squares is not None or self.outputs:
            return self._snapshot(coef, rows, self.column_sums(rows.slopes()))
        sums = self.source.sums(rows.slopes(), self.loss.weights)  # the squares come almost free
        gradient, self.known_squares = self.ranks.sum(sums)
        return self._snapshot(coef, rows, gradient)

    def evaluate(
        self,
        coef: Array,
        intercept: PerOutput,
        margins: Array | None = None,
        slack: PerOutput = 0.0,
    ) -> Snapshot:
        """The snapshot at `coef`. `intercept` is a first guess, and `margins` save a product.

        Where that guess is near, one pass over the rows does it all. It may be less near if the
        objective may be too high by some `slack`.
        """
        source, loss, sums, by_column = self.source, self.loss, None, None
        has_room = 2 * math.prod(self.outputs) <= products.widest and not loss.couples_outputs
        if margins is None and has_room and isinstance(source, Design):
            margins = np.empty((source.shape[0], *self.outputs))
            sums, by_column = losses.evaluate(
                source, loss, margins, intercept, source.threads, coef, self.offset
            )
        elif margins is None:
            margins = self.margins(coef)
        rows = loss.at_best_intercept(
            margins, intercept, self.fit_intercept, self.ranks, sums, slack
        )
        if by_column is None:
            return self._snapshot(coef, rows, self.column_sums(rows.slopes()))
        if np.any(rows.start != intercept):  # another pass takes less memory than the slopes
            by_column = losses.evaluate(
                design := self.design, loss, margins, rows.start, design.threads
            )[1]
        slope_sums, curvature_sums = by_column
        gradient = self.ranks.sum(rows.shrink * (slope_sums + rows.step * curvature_sums))
        return self._snapshot(coef, rows, gradient, curvature_sums.copy())

    def _snapshot(
        self, coef: Array, rows: Expansion, gradient: Array, curvature_sums: Array | None = None
    ) -> Snapshot:
        loss = self.pooled(rows.value)
        return Snapshot(coef, rows, loss, loss + self.penalty.value(coef), gradient, curvature_sums)

    def with_strength(
        self, l1: PerOutput, l2: PerOutput, snapshot: Snapshot
    ) -> tuple["Problem", Snapshot]:
        """The same data under another penalty, and `snapshot` there, with no pass over the rows."""
        zeros = np.zeros(np.shape(self.null_objective))
        l1, l2 = (self.pooled(strength, np.maximum) for strength in (l1, l2))
        penalty = replace(self.penalty, l1=zeros + l1, l2=zeros + l2)
        objective = snapshot.loss + penalty.value(snapshot.coef)
        return replace(self, penalty=penalty), replace(snapshot, objective=objective)

    def restrict(self, blocks: Array, is_copy: bool = True) -> "Problem":
        """The problem on these blocks, as a compact copy or a view. Others are held at zero."""
        penalty, columns = self.penalty.select(self.ranks.agree(blocks))
        squares = None if self.known_squares is None else self.known_squares[columns]
        source = self.source.select(columns) if is_copy else View.of(self.source, columns)
        origin = columns if self.origin is None else self.origin[columns]
        part = replace(self, source=source, penalty=penalty, known_squares=squares)
        return replace(part, columns=columns, origin=origin)

    def lower(self, snapshot: Snapshot) -> Snapshot:
        """A snapshot of the wider problem as one of this restriction."""
        coef = snapshot.coef[self.columns]
        if np.count_nonzero(coef != 0) < np.count_nonzero(snapshot.coef != 0):
            return self.evaluate(coef, snapshot.intercept)
        gradient = snapshot.gradient[self.columns]
        return replace(snapshot, coef=coef, gradient=gradient, curvature_sums=None)

    def lift(self, snapshot: Snapshot, columns: Array | None) -> Snapshot:
        """A snapshot of the restriction to `columns` as one of this problem."""
        gradient = self.column_sums(snapshot.rows.slopes())
        coef = np.zeros((self.width, *self.outputs))
        coef[columns] = snapshot.coef
        return replace(snapshot, coef=coef, gradient=gradient, curvature_sums=None)

    def offset_term(self, slopes: Array) -> PerOutput:
        """What this rank's offsets add to the dual objective at these slopes."""
        return 0.0 if self.offset is None else dot(slopes, self.offset)

    def combine_rows(self, a: PerOutput, x: Array, b: PerOutput, y: Numbers, out: Array) -> Array:
        """out = a x + b y, on all threads."""
        return products.combine(a, x, b, y, out, int(self.source.budget))
