"""A problem, and the snapshot of it at one point. Each quantity is a local pass and then a sum."""

from dataclasses import dataclass, field, replace

import numpy as np

from dsal._kernels import products
from dsal._types import Array, Numbers, PerOutput
from dsal.problem.design import Design
from dsal.problem.loss import Loss
from dsal.problem.outputs import dot, stacked, summed
from dsal.problem.penalty import Penalty
from dsal.problem.ranks import Ranks


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A point with its best intercept, and the loss expanded to second order there."""

    coef: Array
    intercept: PerOutput
    loss: PerOutput
    objective: PerOutput
    # For each local row:
    margins: Array  # X @ coef + offset
    slopes: Array  # weighted; with an intercept they sum to zero over all ranks
    curvatures: Numbers  # weighted
    total_curvature: PerOutput
    # For each column, over all ranks:
    gradient: Array
    curves_alike: bool = False  # each row's curvature is in proportion to its weight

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

    design: Design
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
    def width(self) -> int:
        return self.design.shape[1]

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
            squares = self.ranks.sum(self.design.squares(self.loss.weights))
            self.known_squares = self.for_all_outputs(squares)
        return self.known_squares

    def for_all_outputs(self, by_column: Array) -> Array:
        """Gives a vector that all outputs share the axis along which it is broadcast."""
        return by_column[:, None] if self.outputs and by_column.ndim == 1 else by_column

    def column_sums(self, by_row: Numbers) -> Array:
        """X.T @ by_row, over all ranks."""
        return self.for_all_outputs(self.ranks.sum(self.design.correlate(by_row)))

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
        margins = self.design.multiply(coef)
        return margins if self.offset is None else np.add(margins, self.offset, out=margins)

    def empty_snapshot(self) -> Snapshot:
        coef, margins = (np.zeros((size, *self.outputs)) for size in self.design.shape[::-1])
        is_plain = self.offset is None
        snapshot = self.evaluate(coef, self.null_intercept, margins if is_plain else None)
        if not np.all(is_open := self.null_objective > 0):  # what is left there is only rounding
            names = "loss", "objective", "slopes", "gradient"
            snapshot = replace(snapshot, **{n: getattr(snapshot, n) * is_open for n in names})
        return replace(snapshot, curves_alike=is_plain and self.loss.curvature_ignores_y)

    def evaluate(self, coef: Array, intercept: PerOutput, margins: Array | None = None) -> Snapshot:
        """The snapshot at `coef`. `intercept` is a first guess, and `margins` saves a pass."""
        margins = self.margins(coef) if margins is None else margins
        best = self.loss.at_best_intercept(margins, intercept, self.fit_intercept, self.ranks)
        intercept, loss, slopes, curvatures, total = best._replace(value=self.pooled(best.value))
        objective = loss + self.penalty.value(coef)
        if self.known_squares is None and not self.outputs:  # they come almost free here
            sums = self.design.moments(slopes, self.loss.weights)
            gradient, self.known_squares = self.ranks.sum(sums)
        else:
            gradient = self.column_sums(slopes)
        by_row = margins, slopes, curvatures, total
        return Snapshot(coef, intercept, loss, objective, *by_row, gradient)

    def diagonal(self, snapshot: Snapshot) -> Array:
        """Of the Hessian."""
        if self.loss.is_quadratic or snapshot.curves_alike:
            return self.squares * snapshot.total_curvature
        return self.ranks.sum(self.design.squares(self.loss.diagonal(snapshot.curvatures)))

    def slope_change(self, snapshot: Snapshot, change: Array) -> Array:
        """What a change of margins does to the slopes, to first order, as the intercept follows."""
        curvatures, total = snapshot.curvatures, snapshot.total_curvature
        slopes = self.loss.curve(curvatures, change)
        if self.fit_intercept:
            slope = self.ranks.sum(np.array([summed(slopes)]))[0]
            step = self.loss.intercept_for(slope, curvatures, total, self.ranks)
            slopes += self.loss.curve(curvatures, step)
        return slopes

    def with_strength(
        self, l1: PerOutput, l2: PerOutput, snapshot: Snapshot
    ) -> tuple["Problem", Snapshot]:
        """The same data under another penalty, and `snapshot` there, with no pass over the rows."""
        zeros = np.zeros(np.shape(self.null_objective))
        l1, l2 = (self.pooled(strength, np.maximum) for strength in (l1, l2))
        penalty = replace(self.penalty, l1=zeros + l1, l2=zeros + l2)
        objective = snapshot.loss + penalty.value(snapshot.coef)
        return replace(self, penalty=penalty), replace(snapshot, objective=objective)

    def restrict(self, blocks: Array) -> "Problem":
        """The problem on a compact copy of these blocks, with the others held at zero."""
        penalty, columns = self.penalty.select(self.ranks.agree(blocks))
        squares = None if self.known_squares is None else self.known_squares[columns]
        design = self.design.select(columns)
        origin = columns if self.origin is None else self.origin[columns]
        part = replace(self, design=design, penalty=penalty, known_squares=squares)
        return replace(part, columns=columns, origin=origin)

    def lower(self, snapshot: Snapshot) -> Snapshot:
        """A snapshot of the wider problem as one of this restriction."""
        coef = snapshot.coef[self.columns]
        if np.count_nonzero(coef != 0) < np.count_nonzero(snapshot.coef != 0):
            return self.evaluate(coef, snapshot.intercept)
        return replace(snapshot, coef=coef, gradient=snapshot.gradient[self.columns])

    def lift(self, snapshot: Snapshot, columns: Array | None) -> Snapshot:
        """A snapshot of the restriction to `columns` as one of this problem."""
        coef = np.zeros((self.width, *self.outputs))
        coef[columns] = snapshot.coef
        gradient = self.column_sums(snapshot.slopes)
        return replace(snapshot, coef=coef, gradient=gradient)

    def offset_term(self, slopes: Array) -> PerOutput:
        """What this rank's offsets add to the dual objective at these slopes."""
        return 0.0 if self.offset is None else dot(slopes, self.offset)

    def combine_rows(self, a: PerOutput, x: Array, b: PerOutput, y: Numbers, out: Array) -> Array:
        """out = a x + b y, on all threads."""
        return products.combine(a, x, b, y, out, self.design.threads)
