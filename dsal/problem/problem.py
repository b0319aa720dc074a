"""A problem, and the snapshot of it at one point. Each quantity is a local pass and then a sum."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from dsal._kernels import products
from dsal._types import Array, Numbers
from dsal.problem.design import Design
from dsal.problem.loss import Loss
from dsal.problem.penalty import Penalty
from dsal.problem.ranks import Ranks

TAYLOR_REACH = 2e-3  # a change of intercept this small is applied by expansion


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A point with its best intercept, and the loss expanded to second order there."""

    coef: Array
    intercept: float
    loss: float
    objective: float
    # For each local row:
    margins: Array  # X @ coef
    slopes: Array  # weighted; with an intercept they sum to zero over all ranks
    curvatures: Numbers  # weighted
    total_curvature: float
    # For each column, over all ranks:
    gradient: Array
    diagonal: Array | None = None  # of the Hessian, if it was asked for


@dataclass(eq=False)
class Problem:
    """Minimise sum_i weight_i loss(y_i, x_i . coef + intercept) + penalty(coef)."""

    design: Design
    loss: Loss
    penalty: Penalty
    fit_intercept: bool
    ranks: Ranks
    null_intercept: float
    null_objective: float  # of the empty model: the unit of every tolerance
    n_samples: int  # over all ranks
    columns: Array | None = None  # in the problem that this one is a restriction of
    known_squares: Array | None = field(default=None, repr=False)
    origin: Array | None = None  # the columns in the widest problem, through every restriction

    @property
    def width(self) -> int:
        return self.design.shape[1]

    @property
    def squares(self) -> Array:
        """The weighted mean square of each column."""
        if self.known_squares is None:
            self.known_squares = self.ranks.sum(self.design.moments(0.0, self.loss.weights)[1])
        return self.known_squares

    def empty_snapshot(self) -> Snapshot:
        margins = np.zeros(self.design.shape[0])
        return self.evaluate(np.zeros(self.width), self.null_intercept, margins)

    def evaluate(
        self, coef: Array, intercept: float, margins: Array | None = None, diagonal: bool = False
    ) -> Snapshot:
        """The snapshot at `coef`. `intercept` is a first guess, and `margins` saves a pass."""
        if margins is None:
            margins = self.design.multiply(coef)
        intercept, loss, slopes, curvatures, total = self.best_intercept(margins, intercept)
        objective = loss + self.penalty.value(coef)
        sums = self._column_sums(slopes, curvatures, diagonal)
        return Snapshot(coef, intercept, loss, objective, margins, slopes, curvatures, total, *sums)

    def with_diagonal(self, snapshot: Snapshot) -> Snapshot:
        if snapshot.diagonal is not None:
            return snapshot
        if self.loss.is_quadratic or not snapshot.coef.any():  # all rows curve alike
            return replace(snapshot, diagonal=self.squares * snapshot.total_curvature)
        diagonal = self.ranks.sum(self.design.moments(0.0, snapshot.curvatures)[1])
        return replace(snapshot, diagonal=diagonal)

    def with_strength(self, l1: float, l2: float, snapshot: Snapshot) -> tuple["Problem", Snapshot]:
        """The same data under another penalty, and `snapshot` there, with no pass over the rows."""
        penalty = replace(self.penalty, l1=l1, l2=l2)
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
        if np.count_nonzero(coef) < np.count_nonzero(snapshot.coef != 0):
            return self.evaluate(coef, snapshot.intercept)
        diagonal = None if snapshot.diagonal is None else snapshot.diagonal[self.columns]
        gradient = snapshot.gradient[self.columns]
        return replace(snapshot, coef=coef, gradient=gradient, diagonal=diagonal)

    def lift(self, snapshot: Snapshot, columns: Array | None, diagonal: bool = False) -> Snapshot:
        """A snapshot of the restriction to `columns` as one of this problem."""
        coef = np.zeros(self.width)
        coef[columns] = snapshot.coef
        gradient, hessian = self._column_sums(snapshot.slopes, snapshot.curvatures, diagonal)
        return replace(snapshot, coef=coef, gradient=gradient, diagonal=hessian)

    def combine_rows(self, a: float, x: Array, b: float, y: Numbers, out: Array) -> Array:
        """out = a x + b y, on all threads."""
        return products.combine(a, x, b, y, out, self.design.threads)

    def _column_sums(
        self, slopes: Array, curvatures: Numbers, diagonal: bool
    ) -> tuple[Array, Array | None]:
        if diagonal and not self.loss.is_quadratic:
            gradient, hessian = self.ranks.sum(self.design.moments(slopes, curvatures))
            return gradient, hessian
        if self.known_squares is None:  # they come almost free with a gradient
            sums = self.ranks.sum(self.design.moments(slopes, self.loss.weights))
            gradient, self.known_squares = sums
        else:
            gradient = self.ranks.sum(self.design.correlate(slopes))
        return gradient, self.squares if diagonal else None

    def best_intercept(
        self, margins: Array, intercept: float
    ) -> tuple[float, float, Array, Numbers, float]:
        """Newton's method within a bracket. The last step is linear, so slopes sum to zero."""
        low, high, reach = -math.inf, math.inf, 4.0
        for _ in range(200):
            slopes, curvatures, sums = self.loss.expand(margins, intercept)
            value, slope, total = map(float, self.ranks.sum(sums))
            if not self.fit_intercept or slope == 0:
                return intercept, value, slopes, curvatures, total
            if not math.isfinite(value):
                break
            step = -slope / max(total, 1e-300)
            gain = -slope * step / 2
            if self.loss.is_quadratic:
                near, remainder = gain <= value / 2 or intercept + step == intercept, 0.0
            else:
                near, remainder = abs(step) <= TAYLOR_REACH, gain * abs(step)
                step, reach = min(max(step, -reach), reach), 2 * reach
            if near:
                self.combine_rows(1.0, slopes, step, curvatures, out=slopes)
                return intercept + step, max(value - gain + remainder, 0), slopes, curvatures, total
            low, high = (intercept, high) if step > 0 else (low, intercept)
            intercept = intercept + step if low < intercept + step < high else (low + high) / 2
        return intercept, math.inf, slopes, curvatures, total
