"""A tighter dual point, with which screening starts several epochs sooner.

The slopes must be scaled down until every column is feasible, so the noise of an epoch on a few
frequent columns spoils them all. Solving again for just those columns removes it.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from dsal.problem.duality import Certificate, certify
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.coordinate import CoordinateDescent
from dsal.solvers.auto.hessians import GramCache
from dsal.solvers.auto.quadratic import Quadratic

FREQUENT = 64  # columns to solve again: more tighten the gap, and cost their square
ROWS_FOR_A_COLUMN = 50  # with more, its passes over the rows cost more than screening can save


def tighter_certificate(problem: Problem, snapshot: Snapshot, plain: Certificate) -> Certificate:
    """For screening alone: its gap is that of a point near `snapshot`, which stays as it is."""
    is_narrow = problem.width < max(2 * FREQUENT, problem.n_samples / ROWS_FOR_A_COLUMN)
    if is_narrow or not problem.penalty.has_l1:
        return plain
    blocks, penalty = problem.penalty.blocks, problem.penalty
    is_violated = penalty.slack(snapshot.gradient, 1.0, problem.squares, 1.0) < 0
    live = np.flatnonzero(blocks.nonzero(snapshot.coef) | is_violated)
    live = live[np.argsort(-blocks.sum(problem.squares)[live])[:FREQUENT]]
    live = np.sort(live[np.cumsum(blocks.sizes[live]) <= FREQUENT])
    if not len(live):
        return plain
    part = problem.restrict(live)
    coef, gradient = snapshot.coef[part.columns], snapshot.gradient[part.columns]
    start = Quadratic(part, replace(snapshot, coef=coef, gradient=gradient, curvature_sums=None))
    descent = CoordinateDescent(part, partial(GramCache().hessian, 1.0), np.random.default_rng(0))
    point = problem.ranks.share(descent.propose(start, 1e-9 * snapshot.objective, None))
    coef = snapshot.coef.copy()
    coef[part.columns] = point[:-1]
    margins = snapshot.rows.margins + part.design.multiply(point[:-1] - start.coef)
    other = certify(problem, problem.evaluate(coef, point[-1], margins))
    return other if other.gap < plain.gap else plain
