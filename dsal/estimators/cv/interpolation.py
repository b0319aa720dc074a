"""Follows a grid of alphas in strides, and interpolates where that is as accurate as solving.

A path is nearly straight between close alphas. Coefficients and margins are linear in one another,
so a point between two solutions costs no pass. A stride is accepted if its middle passes the test
that ends a rough solve, and the next one is sized by how well it did, as in an ODE solver.
"""

from collections.abc import Iterator

import numpy as np

from dsal._types import Array, PerOutput
from dsal.estimators.solve import PathSolver, Solution
from dsal.problem.problem import Problem
from dsal.solvers.auto.coordinate import ENTRIES_IN_A_CALL

LOSS_ERROR = 10  # times the excess objective that a rough solve may leave; less takes more solves
LONGEST_STRIDE, MOST_GROWTH = 12, 1.5  # more save solves, and waste more on rejected strides


def along(path: PathSolver, alphas: Array, l1_ratio: float) -> Iterator[tuple[Solution, bool]]:
    """The solution at each row of `alphas`, and whether its fit converged."""
    # On few entries, solving every alpha is quick, and its scores are more exact.
    at, stride = 0, float(path.job.data.total_entries >= ENTRIES_IN_A_CALL)
    converged = path.solve(alphas[0], l1_ratio).converged
    while True:
        yield path.solution, converged
        while (steps := min(int(stride), len(alphas) - 1 - at)) > 1 and np.all(
            alphas[at + steps] < alphas[at]
        ):
            start, gradient, columns = path.solution, path.snapshot.gradient, path.problem.columns
            converged = path.solve(alphas[at + steps], l1_ratio).converged
            if path.problem.columns is not columns:
                start, gradient = _widened(start, columns, path.problem)
            misfit = _misfit(path, start, gradient, alphas[[at, at + steps]], l1_ratio)
            # The violation grows as the cube of the stride.
            stride = min(steps * min(0.8 / (misfit + 1e-9) ** (1 / 3), MOST_GROWTH), LONGEST_STRIDE)
            if misfit <= 1:
                break
            path.snapshot, stride = path.problem.evaluate(*start), max(0.1, stride)
        else:
            steps, stride = 1, stride * MOST_GROWTH
            converged = path.solve(alphas[at + 1], l1_ratio).converged
        for alpha in alphas[at + 1 : at + steps]:
            share = (alphas[at] - alpha) / (alphas[at] - alphas[at + steps])
            yield _between(path.problem, start, path.solution, share), converged
        at += steps


def _between(problem: Problem, start: Solution, end: Solution, share: PerOutput) -> Solution:
    coef = problem.combine_rows(1 - share, start.coef, share, end.coef, np.empty_like(end.coef))
    margins = np.empty_like(end.margins)
    problem.combine_rows(1 - share, start.margins, share, end.margins, margins)
    return Solution(coef, start.intercept + share * (end.intercept - start.intercept), margins)


def _misfit(
    path: PathSolver, start: Solution, gradient: Array, ends: Array, l1_ratio: float
) -> float:
    """The error in the middle of the stride between two alphas, over what is allowed."""
    problem, end, alpha = path.problem, path.snapshot, ends.mean(axis=0)
    if problem.loss.is_quadratic:  # the gradient is then linear too
        coef, gradient = (start.coef + end.coef) / 2, (gradient + end.gradient) / 2
    else:
        middle = problem.evaluate(*_between(problem, start, path.solution, 0.5))
        coef, gradient = middle.coef, middle.gradient
    penalty = problem.with_strength(alpha * l1_ratio, alpha * (1 - l1_ratio), end)[0].penalty
    # To first order, the loss errs by the residual times the path's slope in log(alpha).
    residual = penalty.least_subgradient(coef, gradient)
    loss_error = abs(problem.dot(residual, end.coef - start.coef) / (ends[0] - ends[1])) * alpha
    violation = penalty.violation(coef, gradient, problem.squares, end.total_curvature) / 2
    run = path.job.new_run(path.rough_tol)
    excess = np.maximum(violation, loss_error / LOSS_ERROR)
    return float(np.max(run.rough_error(end, excess)) / run.tol) ** 2


def _widened(start: Solution, columns: Array | None, wide: Problem) -> tuple[Solution, Array]:
    assert columns is not None and wide.columns is not None
    coef = np.zeros((wide.width, *wide.outputs))
    coef[np.searchsorted(wide.columns, columns)] = start.coef
    return (start := start._replace(coef=coef)), wide.evaluate(*start).gradient
