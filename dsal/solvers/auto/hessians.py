"""The Hessian of the loss, with the intercept eliminated, in the two forms that sweeps can use."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsal._types import Array, Numbers
from dsal.problem.descent import kkt_violation
from dsal.problem.design import Design
from dsal.problem.outputs import ROUNDING, by_output
from dsal.problem.problem import Problem
from dsal.solvers.auto.quadratic import FORCING, Quadratic

# The cost of a step, in passes over the working set. An old Hessian is kept for as long as it gains
# more for each pass than a new one would.
PASSES_IN_A_STEP = 4
# Folds share a Gram matrix given so many rows for each column, until a step leaves this share.
ROWS_TO_SHARE, WORST_SHARED_RATE = 10, 0.5


@dataclass(frozen=True, eq=False)
class Hessian:
    """The fields of src_c/sweeps.h, with an item for each output, or one if they curve alike."""

    columns: Design  # of X, or the layout of a Gram matrix
    grams: Sequence[Array] | None
    curvatures: Sequence[Numbers]
    sums: Array
    inverse_totals: Array
    diagonal: Array
    is_exact: bool  # the model is then the loss itself

    def intercept_change(self, steps: Array) -> Array:
        """What makes up for each output's step in its coefficients."""
        return -(self.sums * steps).sum(axis=1) * self.inverse_totals


def column_hessian(model: Quadratic) -> Hessian:
    """Keeps X by columns: a sweep costs a pass over them."""
    problem, curvatures = model.problem, _by_output(model.curvatures)
    centring = _centring(model, by_output(model.diagonal())[: len(curvatures)])
    return Hessian(
        problem.design.by_columns, None, curvatures, *centring, problem.loss.is_quadratic
    )


class GramCache:
    """Forms whole matrices, on which a sweep costs nothing in the number of rows.

    Those of the squared loss never change, so a new working set needs only its new columns.
    Folds share their mean for as long as it gives good steps.
    """

    def __init__(self) -> None:
        self._hessian: Hessian | None = None
        self._columns, self._may_share = np.empty(0, np.intp), True
        self._last: tuple[object, float, bool] = None, 0.0, False  # penalty, KKT violation, new

    def count(self, problem: Problem) -> int:
        """The matrices that it would form."""
        if problem.loss.couples_outputs:
            return math.comb(problem.outputs[0], 2)
        alike = problem.loss.is_quadratic and problem.loss.has_shared_weights
        return 1 if alike or self._shares(problem) else np.size(problem.null_objective)

    def hessian(self, passes: float, model: Quadratic) -> Hessian:
        """`passes` is the cost of forming a matrix."""
        problem = model.problem
        columns = np.arange(problem.width) if problem.origin is None else problem.origin
        is_known, is_quadratic = np.array_equal(columns, self._columns), problem.loss.is_quadratic
        if self._shares(problem) or not is_quadratic:
            violation = problem.total(kkt_violation(problem, model.snapshot))
            penalty, before, was_new = self._last
            rate = violation / before if penalty is problem.penalty and before else 0.0
            if rate > WORST_SHARED_RATE and (was_new or is_quadratic) and self._shares(problem):
                self._may_share = is_known = False
            worst_rate = FORCING ** (PASSES_IN_A_STEP / (PASSES_IN_A_STEP + passes))
            is_known &= is_quadratic or rate < worst_rate
            self._last = problem.penalty, violation, not is_known
        if not (self._hessian and len(self._hessian.sums) == self.count(problem)):
            self._hessian, self._columns = None, columns[:0]
        if self._hessian is None or not is_known:
            known = self._columns if is_quadratic else columns[:0]
            self._hessian, self._columns = self._formed(model, columns, known), columns
        return self._hessian

    def expire(self) -> None:
        """The next model is stiffer, which no old matrix would show."""
        self._columns = self._columns[:0]

    def _shares(self, problem: Problem) -> bool:
        is_tall = np.min(problem.n_samples) >= ROWS_TO_SHARE * problem.width
        differ = not problem.loss.has_shared_weights
        return self._may_share and problem.has_one_target and differ and bool(is_tall)

    def _formed(self, model: Quadratic, columns: Array, known: Array) -> Hessian:
        problem, by_row = model.problem, model.curvatures
        if is_shared := self._shares(problem):
            by_row = by_row @ np.full(problem.outputs, 1 / problem.outputs[0])
        _, here, there = np.intersect1d(columns, known, True, return_indices=True)
        new, grams = np.delete(np.arange(len(columns)), here), []
        # The whole costs half as much an entry, by symmetry, and needs no copying. Columns that
        # join late tend to be rare, which their squares show with no pass.
        is_whole = 4 * problem.squares[new].sum() >= problem.squares.sum() or not len(here)
        here = here[:0] if is_whole and problem.ranks.size == 1 else here
        for k, curvatures in enumerate(_by_output(by_row)):
            if is_whole:
                gram = problem.design.gram(curvatures)
            else:
                gram, strip = np.empty((len(columns),) * 2), problem.design.gram(curvatures, new)
                gram[new], gram[:, new] = strip, strip.T
            self._add_up(problem, gram, here)
            if len(here) and self._hessian and self._hessian.grams:
                gram[np.ix_(here, here)] = self._hessian.grams[k].take(there, 0).take(there, 1)
            grams.append(gram)
        layout = problem.design.dense(gram)
        diagonal = np.array([gram.diagonal() for gram in grams])
        is_exact = problem.loss.is_quadratic and not is_shared
        centring = _centring(model, diagonal, is_shared)
        return Hessian(layout, grams, [1.0] * len(grams), *centring, is_exact)

    def _add_up(self, problem: Problem, gram: Array, known: Array) -> None:
        """Sums the matrix over ranks, but for its block of known columns."""
        gram[:] = problem.ranks.sum(gram)


def _by_output(curvatures: Numbers) -> Sequence[Numbers]:
    return [curvatures] if isinstance(curvatures, float) else list(by_output(curvatures))


def _centring(
    model: Quadratic, diagonal: Array, is_mean: bool = False
) -> tuple[Array, Array, Array]:
    """The sums, the inverse totals, and what is left of this diagonal of X' diag(curvatures) X."""
    if not model.problem.fit_intercept:
        return np.zeros_like(diagonal), np.zeros(len(diagonal)), diagonal
    sums, totals = by_output(model.column_sums()), np.ravel(model.total_curvature)
    if is_mean:
        sums, totals = sums.mean(axis=0, keepdims=True), totals.mean(keepdims=True)
    sums = sums[: len(diagonal)]
    inverse_totals = 1 / np.maximum(totals[: len(sums)], 1e-300)
    rest = diagonal - sums * (sums * inverse_totals[:, None])
    return sums, inverse_totals, np.where(rest > ROUNDING * diagonal, rest, 0.0)
