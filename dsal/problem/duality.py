"""The duality gap, and the screening that it makes safe.

With weights s, the dual of the problem is to maximise, over weighted slopes u,

    D(u) = -sum_i s_i loss*(y_i, u_i / s_i) + u @ offset - penalty*(-X.T @ u)

where u sums to zero if there is an intercept and is orthogonal to every unpenalised column
that no bound holds.
Any such u gives objective - D(u) >= objective - optimum. If the loss has smoothness c, the optimal
u is within sqrt(2 c gap) of u in the norm with weights 1 / s, so a block whose dual norm stays
under its threshold on that whole sphere is zero at the optimum (Ndiaye et al., 2017).
A loss without such a bound has a sphere without end, which screens nothing.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from dsal._types import Array, PerOutput
from dsal.problem.penalty import Penalty
from dsal.problem.pressure import splits
from dsal.problem.problem import Problem, Snapshot
from dsal.problem.unpenalised import orthogonal_slopes

GAP_MARGIN = 4e-15  # added to a gap, as a share of the objective


@dataclass(frozen=True, eq=False)
class Certificate:
    gap: PerOutput  # NaN if nothing is penalised
    error: PerOutput  # what `tol` bounds: the relative gap or, without one, the optimality residual
    # The dual point u is scale times some slopes, and X.T @ u is scale * gradient.
    largest_slope: float  # on this rank
    gradient: Array
    scale: PerOutput


def certify(problem: Problem, snapshot: Snapshot) -> Certificate:
    penalty, gradient, slopes = problem.penalty, snapshot.gradient, snapshot.rows.slopes()
    free = penalty.free_blocks
    if len(free) == penalty.blocks.count:
        error = _residual(problem, snapshot, free)
        return Certificate(error * math.nan, error, largest_slope(problem, slopes), gradient, 0.0)
    leftover = 0.0
    if len(free):
        slopes, gradient, leftover = orthogonal_slopes(problem, snapshot, slopes, free)
    candidates, offsets = _candidates(problem, snapshot.coef, gradient), problem.offset_term(slopes)
    near = snapshot.rows.margins, snapshot.intercept
    conjugates = [
        problem.pooled(problem.loss.conjugate(slopes, scale, near) - scale * offsets)
        for scale, _ in candidates
    ]
    bound: PerOutput = 0.0  # u = 0 is always feasible
    best = bound
    for conjugate, (scale, penalty_part) in zip(
        problem.ranks.sum(np.array(conjugates)), candidates, strict=True
    ):
        value = -conjugate - penalty_part - leftover
        bound, best = np.fmax(bound, value), np.where(value > bound, scale, best)
    gap = np.maximum(snapshot.objective - bound, 0.0) + GAP_MARGIN * snapshot.objective
    return Certificate(gap, problem.relative(gap), largest_slope(problem, slopes), gradient, best)


def largest_slope(problem: Problem, slopes: Array) -> float:
    """On this rank. Where a block spans the outputs, it is the largest norm of a row."""
    if problem.penalty.joins_outputs:
        slopes = np.sqrt(np.einsum("ik,ik->i", slopes, slopes))
    return max(float(slopes.max(initial=0.0)), -float(slopes.min(initial=0.0)))


def estimate_error(problem: Problem, snapshot: Snapshot) -> PerOutput:
    """About certify().error, without a pass over the rows or a message. It proves nothing."""
    free = problem.penalty.free_blocks
    residual = _residual(problem, snapshot, free) if len(free) else 0.0
    if len(free) == problem.penalty.blocks.count:
        return residual
    alignment = problem.dot(snapshot.coef, snapshot.gradient)
    penalty = snapshot.objective - snapshot.loss
    gaps = [
        abs(penalty + scale * alignment + conjugate) + (1 - scale) ** 2 * snapshot.loss
        for scale, conjugate in _candidates(problem, snapshot.coef, snapshot.gradient)
    ]
    return problem.relative(reduce(np.minimum, gaps)) + residual


def screen_blocks(problem: Problem, certificate: Certificate, survivors: Array) -> None:
    """Takes out of the mask the blocks that the gap proves to be zero in every output."""
    if math.isinf(problem.loss.smoothness):
        return
    radius = np.sqrt(2 * problem.loss.smoothness * np.fmin(certificate.gap, np.inf))
    gradient, scale = certificate.gradient, certificate.scale
    survivors &= problem.penalty.slack(gradient, scale, problem.squares, radius) <= 1


def _candidates(
    problem: Problem, coef: Array, gradient: Array
) -> list[tuple[PerOutput, PerOutput]]:
    """Factors that make the slopes dual feasible, each with the penalty's conjugate there."""
    return [
        (scale, conjugate + scale * at_bounds)
        for left, at_bounds in splits(problem, coef, gradient)
        for scale, conjugate in _dual_scales(problem.penalty, left)
    ]


def _dual_scales(penalty: Penalty, gradient: Array) -> list[tuple[PerOutput, PerOutput]]:
    """The same, with only the bounds at 0."""
    largest, conjugate = penalty.dual(gradient)
    if not penalty.has_l1:
        return [(1.0, conjugate)]
    scale = penalty.l1 / np.maximum(largest, penalty.l1)
    if not penalty.has_l2:
        return [(scale, 0.0)]
    return [(1.0, conjugate), (scale, penalty.dual(gradient, scale)[1])]


def _residual(problem: Problem, snapshot: Snapshot, blocks: Array) -> PerOutput:
    """The largest cosine between the residual and a column of these unpenalised blocks."""
    penalty, columns = problem.penalty.select(blocks)
    slopes = penalty.least_subgradient(snapshot.coef[columns], snapshot.gradient[columns])
    squares, bound = problem.squares[columns], problem.loss.smoothness
    largest = np.max(np.abs(slopes) / np.sqrt(np.where(squares > 0, squares, 1)), axis=0)
    curvature = bound if math.isfinite(bound) else snapshot.total_curvature
    return problem.pooled(largest * np.sqrt(problem.relative(0.5 / curvature)), np.maximum)
