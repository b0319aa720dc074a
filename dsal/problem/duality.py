"""The duality gap, and the screening that it makes safe.

With weights s, the dual of the problem is to maximise, over weighted slopes u,

    D(u) = -sum_i s_i loss*(y_i, u_i / s_i) - penalty*(-X.T @ u)

where u sums to zero if there is an intercept and is orthogonal to every unpenalised column.
Any such u gives objective - D(u) >= objective - optimum. If the loss has smoothness c, the optimal
u is within sqrt(2 c gap) of u in the norm with weights 1 / s, so a block whose dual norm stays
under its threshold on that whole sphere is zero at the optimum (Ndiaye et al., 2017).
"""

import math
from dataclasses import dataclass

import numpy as np

from dsal._types import Array
from dsal.problem.problem import Problem, Snapshot
from dsal.problem.unpenalised import orthogonal_slopes

ROUNDING = 4e-15  # added to a gap, as a share of the objective


@dataclass(frozen=True, eq=False)
class Certificate:
    gap: float  # NaN if nothing is penalised
    error: float  # what `tol` bounds: the relative gap or, without one, the optimality residual
    # X.T @ u at the dual point is scale * gradient.
    gradient: Array
    scale: float


def certify(problem: Problem, snapshot: Snapshot) -> Certificate:
    penalty, gradient, slopes = problem.penalty, snapshot.gradient, snapshot.slopes
    free = penalty.free_blocks
    if len(free) == penalty.blocks.count:
        return Certificate(math.nan, _residual(problem, snapshot, free), gradient, 0.0)
    leftover = 0.0
    if len(free):
        slopes, gradient, leftover = orthogonal_slopes(problem, snapshot, free)
    candidates = _dual_scales(problem, gradient)
    conjugates = np.array([problem.loss.conjugate(slopes, scale) for scale, _ in candidates])
    bounds = [
        (-float(conjugate) - penalty_part - leftover, scale)
        for conjugate, (scale, penalty_part) in zip(
            problem.ranks.sum(conjugates), candidates, strict=True
        )
    ]
    bound, scale = max([(0.0, 0.0), *bounds])  # u = 0 is always feasible
    gap = max(snapshot.objective - bound, 0.0) + ROUNDING * snapshot.objective
    return Certificate(gap, _relative(gap, problem.null_objective), gradient, scale)


def estimate_error(problem: Problem, snapshot: Snapshot) -> float:
    """About certify().error, without a pass over the rows or a message. It proves nothing."""
    alignment = float(snapshot.coef @ snapshot.gradient)
    penalty = snapshot.objective - snapshot.loss
    gap = min(
        abs(penalty + scale * alignment + conjugate) + (1 - scale) ** 2 * snapshot.loss
        for scale, conjugate in _dual_scales(problem, snapshot.gradient)
    )
    free = problem.penalty.free_blocks
    residual = _residual(problem, snapshot, free) if len(free) else 0.0
    if len(free) == problem.penalty.blocks.count:
        return residual
    return _relative(gap, problem.null_objective) + residual


def screen_blocks(problem: Problem, certificate: Certificate, survivors: Array) -> None:
    """Takes out of the mask the blocks that the gap proves to be zero at the optimum."""
    squares = problem.penalty.blocks.sum(problem.squares)  # bounds the squared spectral norm
    if math.isnan(certificate.gap):
        survivors &= squares > 0
        return
    radius = math.sqrt(2 * problem.loss.smoothness * certificate.gap)
    problem.penalty.keep_within(radius, certificate.gradient, certificate.scale, squares, survivors)


def _dual_scales(problem: Problem, gradient: Array) -> list[tuple[float, float]]:
    """Factors that make the slopes dual feasible, each with the penalty's conjugate there."""
    penalty = problem.penalty
    largest, conjugate = penalty.dual(gradient)
    if largest <= penalty.l1 or penalty.l1 == 0:
        return [(1.0, conjugate)]
    scale = penalty.l1 / largest
    if penalty.l2 == 0:
        return [(scale, 0.0)]
    return [(1.0, conjugate), (scale, penalty.dual(gradient, scale)[1])]


def _residual(problem: Problem, snapshot: Snapshot, blocks: Array) -> float:
    """The largest cosine between the residual and a column of these unpenalised blocks."""
    penalty, columns = problem.penalty.select(blocks)
    slopes = penalty.least_subgradient(snapshot.coef[columns], snapshot.gradient[columns])
    norms = np.sqrt(problem.squares[columns])
    largest = np.max(np.abs(slopes) / np.where(norms > 0, norms, 1), initial=0.0)
    return _relative(largest, math.sqrt(2 * problem.loss.smoothness * problem.null_objective))


def _relative(error: float, unit: float) -> float:
    return float(error / unit) if unit > 0 else math.inf if error else 0.0
