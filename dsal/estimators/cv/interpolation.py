"""Follows a grid of alphas in strides, and interpolates where that is as accurate as solving.

A path is nearly straight between close alphas. Coefficients and margins are linear in one another,
so a point between two solutions costs no pass. A stride is accepted if its middle passes the test
that ends a rough solve, and the next one is sized by how well it did, as in an ODE solver.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsal._types import Array, PerOutput
from dsal.estimators.solve import PathSolver
from dsal.problem.descent import kkt_violation
from dsal.problem.problem import Problem, Snapshot

LOSS_ERROR = 10  # times the excess objective that a rough solve may leave; less takes more solves
LEAST_ENTRIES = 250_000  # on fewer, solving every alpha is quick, and its scores are more exact
LONGEST_STRIDE, MOST_GROWTH = 12, 1.5  # more save solves, and waste more on rejected strides


class _Start(NamedTuple):
    """What is kept of the snapshot at which a stride starts."""

    coef: Array
    intercept: PerOutput
    margins: Array
    gradient: Array


def along(path: PathSolver, alphas: Array, l1_ratio: float) -> Iterator[bool]:
    """Moves `path.snapshot` to each row of `alphas`, and yields whether the fit converged.

    Only the coefficients, the intercept and the margins of an interpolated snapshot are true.
    """
    at, stride = 0, float(path.builder.data.total_entries >= LEAST_ENTRIES)
    yield path.solve(alphas[0], l1_ratio).converged
    while at + 1 < len(alphas):
        steps = min(int(stride), len(alphas) - 1 - at)
        if steps < 2 or np.any(alphas[at + steps] == alphas[at]):
            at, stride = at + 1, stride * MOST_GROWTH
            yield path.solve(alphas[at], l1_ratio).converged
            continue
        columns = path.problem.columns
        start = _Start(*(getattr(path.snapshot, name) for name in _Start._fields))
        converged = path.solve(alphas[at + steps], l1_ratio).converged
        if path.problem.columns is not columns:
            start = _widened(start, columns, path.problem)
        misfit = _misfit(path, start, alphas[[at, at + steps]], l1_ratio)
        # The violation grows as the cube of the stride.
        stride = min(steps * min(0.8 / (misfit + 1e-9) ** (1 / 3), MOST_GROWTH), LONGEST_STRIDE)
        if not misfit <= 1:
            path.snapshot = path.problem.evaluate(start.coef, start.intercept, start.margins)
            stride = max(0.1, stride)
            continue
        end = path.snapshot
        for alpha in alphas[at + 1 : at + steps]:
            share = (alphas[at] - alpha) / (alphas[at] - alphas[at + steps])
            path.snapshot = _between(path.problem, start, end, share)
            yield converged
        path.snapshot, at = end, at + steps
        del start, end
        yield converged


def _between(problem: Problem, start: _Start, end: Snapshot, share: PerOutput) -> Snapshot:
    coef = problem.combine_rows(1 - share, start.coef, share, end.coef, np.empty_like(end.coef))
    margins = np.empty_like(end.margins)
    problem.combine_rows(1 - share, start.margins, share, end.margins, margins)
    intercept = start.intercept + share * (end.intercept - start.intercept)
    return replace(end, coef=coef, intercept=intercept, margins=margins)


def _misfit(path: PathSolver, start: _Start, ends: Array, l1_ratio: float) -> float:
    """The error in the middle of the stride between two alphas, over what is allowed."""
    problem, middle = path.problem, _between(path.problem, start, path.snapshot, 0.5)
    if problem.loss.is_quadratic:
        middle = replace(middle, gradient=(start.gradient + middle.gradient) / 2)
    else:
        middle = problem.evaluate(middle.coef, middle.intercept, middle.margins)
    alpha = ends.mean(axis=0)
    problem, middle = problem.with_strength(alpha * l1_ratio, alpha * (1 - l1_ratio), middle)
    # To first order, the loss errs by the residual times the path's slope in log(alpha).
    residual = problem.penalty.least_subgradient(middle.coef, middle.gradient)
    slope = problem.dot(residual, path.snapshot.coef - start.coef) / (ends[0] - ends[1])
    loss_error = abs(slope) * alpha
    excess = np.maximum(kkt_violation(problem, middle), loss_error / LOSS_ERROR)
    return float(np.max(path.job.new_run().rough_error(middle, excess)) / path.job.tol) ** 2


def _widened(start: _Start, columns: Array | None, wide: Problem) -> _Start:
    assert columns is not None and wide.columns is not None
    coef = np.zeros((wide.width, *wide.outputs))
    coef[np.searchsorted(wide.columns, columns)] = start.coef
    gradient = wide.evaluate(coef, start.intercept, start.margins).gradient
    return start._replace(coef=coef, gradient=gradient)
