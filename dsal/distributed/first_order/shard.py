"""This rank's part of the loss, as a function of points."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import eigh_tridiagonal

from dsal._types import Array
from dsal.distributed.first_order.metric import Metric
from dsal.problem.problem import Problem

LANCZOS_STEPS = 24  # products with the Hessian: fewer start a fit sooner, but underestimate L


class Shard:
    def __init__(self, problem: Problem, metric: Metric) -> None:
        self.problem, self.metric = problem, metric
        self.size = problem.width + 1

    def gradient(self, point: Array) -> Array:
        """Not centred, so it is zero in the columns that this rank lacks."""
        margins = self.problem.margins(point[:-1])
        return self.correlate(self.problem.loss.expand(margins, self.metric.intercept(point))[0])

    def correlate(self, slopes: Array) -> Array:
        for_intercept = slopes.sum() if self.problem.fit_intercept else 0.0
        return np.append(self.problem.design.correlate(slopes), for_intercept)

    def curvature_times(self, direction: Array) -> Array:
        """The product with a bound on the Hessian, in variables where the metric is Euclidean."""
        problem, roots = self.problem, np.sqrt(self.metric.scales)
        move = direction / roots
        margins = problem.design.multiply(move[:-1])
        if problem.fit_intercept:
            margins += self.metric.intercept(move)
        slopes = problem.loss.smoothness * problem.loss.weights * margins
        return self.metric.centred(self.correlate(slopes)) / roots

    def top_eigenpair(self, seed: int) -> tuple[float, Array]:
        """The largest eigenvalue of that bound, and its eigenvector in the Lanczos basis."""
        diagonal, off_diagonal = np.array([entries for _, *entries in self._lanczos(seed)]).T
        values, vectors = eigh_tridiagonal(diagonal, off_diagonal[:-1])
        return float(values[-1]), vectors[:, -1]

    def eigenvector(self, seed: int, weights: Array) -> Array:
        """That eigenvector. The basis is made again, since a wide one is too large to keep."""
        direction = np.zeros(self.size)
        for weight, (vector, _, _) in zip(weights, self._lanczos(seed), strict=False):
            direction += weight * vector
        return direction / np.linalg.norm(direction)

    def _lanczos(self, seed: int) -> Iterator[tuple[Array, float, float]]:
        """Each basis vector, with its entries on and off the diagonal."""
        vector = np.random.default_rng(seed).standard_normal(self.size)
        vector, previous, off_diagonal = vector / np.linalg.norm(vector), np.zeros(self.size), 0.0
        for _ in range(LANCZOS_STEPS):
            product = self.curvature_times(vector)
            diagonal = float(product @ vector)
            rest = product - diagonal * vector - off_diagonal * previous
            off_diagonal = float(np.linalg.norm(rest))
            yield vector, diagonal, off_diagonal
            if off_diagonal <= 1e-8 * np.linalg.norm(product):
                return
            vector, previous = rest / off_diagonal, vector
