"""Gives the intercept what a solver left on a constant column.

Centring empties most such columns beforehand, but it spares a sparse matrix of one value, which
would have to be copied. An L1 term empties them too, so only fits that lack one pay for this.
"""

import numpy as np

from dsal.problem.outputs import dot
from dsal.problem.problem import Problem, Snapshot


def without_constant_columns(problem: Problem, snapshot: Snapshot) -> Snapshot:
    penalty, rows = problem.penalty, problem.n_samples
    if not problem.fit_intercept or (penalty.has_l1 and np.all(penalty.weights)):
        return snapshot
    weights = problem.loss.weights
    present = float(weights > 0) if isinstance(weights, float) else (weights > 0) * 1.0
    moments = problem.ranks.sum(problem.source.sums(present, present))
    means, squares = (problem.for_all_outputs(sums) / rows for sums in moments)
    constant = (
        squares - means**2 <= np.minimum(1e-9, 0.1 / rows) * squares
    )  # one zero gives 1 / rows
    moved = np.where(constant, snapshot.coef, 0.0)
    if not moved.any():
        return snapshot
    return problem.evaluate(snapshot.coef - moved, snapshot.intercept + dot(means, moved))
