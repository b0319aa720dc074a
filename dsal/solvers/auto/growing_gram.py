"""A Gram matrix that takes in new columns without being formed again."""

import numpy as np

from dsal._kernels.cross import cross
from dsal._types import Array, Numbers
from dsal.problem.design import Design
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.hessians import Hessian, Hessians, centred


class GrowingGram(Hessians):
    """The Hessian where it was first asked for. `problem` may gain columns on the right."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.forget()

    def forget(self) -> None:
        self.hessian: Hessian | None = None

    def at(self, snapshot: Snapshot) -> Hessian:
        if self.hessian is None:
            self._curvatures, self._total = snapshot.curvatures, snapshot.total_curvature
            nothing, budget = np.empty(0), self.problem.design.budget
            self.hessian = Hessian.of_gram(np.empty((0, 0)), nothing, nothing, budget)
        if len(self.hessian.means) < self.problem.width:
            self.hessian = self._grown(self.hessian)
        return self.hessian

    def match(self, before: Snapshot, after: Snapshot) -> None:
        """Scales the matrix to the curvature that was met on this step."""
        assert self.hessian is not None
        gram, step = np.asarray(self.hessian.columns.values), after.coef - before.coef
        met, assumed = step @ (after.gradient - before.gradient), step @ gram @ step
        if met > 0 and assumed > 0:
            factor = min(max(float(met / assumed), 0.5), 2.0)
            gram *= factor
            self.hessian.diagonal[:] *= factor
            self._curvatures, self._total = factor * self._curvatures, factor * self._total

    def _grown(self, old: Hessian) -> Hessian:
        design, known, width = self.problem.design, len(old.means), self.problem.width
        new = design.select(np.arange(known, width)) if known else design
        strip = _products(new, self._curvatures, design)
        squares = strip.diagonal(known).copy()
        means = np.append(old.means, np.zeros(width - known))
        if self.problem.fit_intercept:
            sums = new.correlate(self._curvatures)
            means[known:] = sums / max(self._total, 1e-300)
            strip -= np.outer(sums, means)
        diagonal = centred(squares, squares - strip.diagonal(known))
        gram = strip
        if known:
            gram = np.empty((width, width))
            gram[:known, :known], gram[known:] = old.columns.values, strip
            gram[:known, known:] = strip[:, :known].T
        return Hessian.of_gram(gram, np.append(old.diagonal, diagonal), means, design.budget)


def _products(new: Design, v: Numbers, design: Design) -> Array:
    """new.T @ diag(v) @ design"""
    if not design.is_dense:
        return cross(new.transpose(), v, design, design.threads)
    (rows, width), product = design.shape, np.zeros((new.shape[1], design.shape[1]))
    left, right = np.reshape(new.values, new.shape), np.reshape(design.values, design.shape)
    weights, band = np.broadcast_to(v, rows), max(256, 2**20 // width)
    for start in range(0, rows, band):
        part = slice(start, start + band)
        product += (left[part] * weights[part, None]).T @ right[part]
    return product
