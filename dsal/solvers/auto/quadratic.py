"""The model of the loss that one Newton step minimises."""

from dataclasses import dataclass

import numpy as np

from dsal._lazy import lazy
from dsal._types import Array, Numbers, PerOutput
from dsal.problem.outputs import summed
from dsal.problem.problem import Problem, Snapshot

# A model that only approximates the loss is left at this share of its KKT violation. Less would
# save Newton steps, and cost sweeps.
FORCING = 0.01


@dataclass(eq=False)
class Quadratic:
    """The expansion at a snapshot, with at least `damping` times each row's secant as its
    curvature. It lasts for one proposal, and works out only what the method asks for."""

    problem: Problem
    snapshot: Snapshot
    damping: float = 0.0

    def __post_init__(self) -> None:
        self.coef, self.gradient = self.snapshot.coef, self.snapshot.gradient
        self.intercept: PerOutput = self.snapshot.intercept

    @lazy
    def curvatures(self) -> Numbers:
        rows = self.snapshot.rows
        if not self.damping:
            return rows.curvatures()
        least = self.problem.loss.secants(rows.margins, self.intercept, rows.slopes())
        least *= self.damping
        return np.maximum(rows.curvatures(), least, out=least)

    @lazy
    def total_curvature(self) -> PerOutput:
        if not self.damping:
            return self.snapshot.total_curvature
        own = summed(np.asarray(self.problem.loss.diagonal(self.curvatures)))
        return self.problem.ranks.sum(np.array([own]))[0]

    def column_sums(self) -> Array:
        """X.T @ curvatures, over all ranks."""
        problem, known = self.problem, self.snapshot.curvature_sums
        if known is None or self.damping:
            return problem.column_sums(problem.loss.diagonal(self.curvatures))
        return problem.ranks.sum(known)

    def diagonal(self) -> Array:
        """Of the Hessian."""
        problem, loss, known = self.problem, self.problem.loss, self.snapshot.curvature_sums
        is_empty = problem.offset is None and loss.curvature_ignores_y and not self.coef.any()
        if loss.is_quadratic or (is_empty and not self.damping):
            return problem.squares * self.total_curvature
        if known is not None and not self.damping and isinstance(problem.design.values, float):
            return problem.ranks.sum(problem.design.values * known)
        return problem.ranks.sum(problem.source.squares(loss.diagonal(self.curvatures)))
