"""The Hessian of the loss, with the intercept eliminated, in the two forms that sweeps can use."""

from dataclasses import dataclass

import numpy as np

from dsal._threads import Threads
from dsal._types import Array, Numbers
from dsal.problem.design import Design
from dsal.problem.problem import Problem, Snapshot

FLAT = 1e-13  # centring that leaves this share of a column has found it constant


@dataclass(frozen=True, eq=False)
class Hessian:
    """The fields of the same names in src_c/sweeps.h."""

    columns: Design  # the Hessian itself if `sums` is None
    diagonal: Array
    means: Array  # of the columns, weighted by curvature; zeros without an intercept
    curvatures: Numbers = 1.0
    sums: Array | None = None
    inverse_total: float = 0.0

    @classmethod
    def of_gram(cls, gram: Array, diagonal: Array, means: Array, budget: Threads) -> "Hessian":
        return cls(Design(gram.shape, None, None, gram, budget), diagonal, means)

    def empty_image(self) -> Array:
        return np.zeros(self.columns.shape[1] + (self.sums is not None))

    def form(self, step: Array, image: Array) -> float:
        """step @ H @ step, from the step's image."""
        if self.sums is None:
            return float(step @ image)
        margins = image[:-1] / np.maximum(self.curvatures, 1e-300)
        return float(margins @ image[:-1] - self.inverse_total * image[-1] ** 2)


class Hessians:
    """Makes the Hessian at each snapshot of one problem, and only once if it never changes."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._latest: Hessian | None = None

    def at(self, snapshot: Snapshot) -> Hessian:
        if self._latest is None or not self.problem.loss.is_quadratic:
            problem = self.problem
            inverse_total = problem.fit_intercept / max(snapshot.total_curvature, 1e-300)
            sums = np.zeros(problem.width)
            if problem.fit_intercept:
                sums = problem.ranks.sum(problem.design.correlate(snapshot.curvatures))
            self._latest = self._build(snapshot, sums, inverse_total)
        return self._latest

    def _build(self, snapshot: Snapshot, sums: Array, inverse_total: float) -> Hessian:
        raise NotImplementedError


class ColumnHessians(Hessians):
    """Keeps X by columns: a sweep costs a pass over them."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._columns = problem.design.transpose()

    def _build(self, snapshot: Snapshot, sums: Array, inverse_total: float) -> Hessian:
        assert snapshot.diagonal is not None
        means = sums * inverse_total
        diagonal = centred(snapshot.diagonal, sums * means)
        return Hessian(self._columns, diagonal, means, snapshot.curvatures, sums, inverse_total)


class GramHessians(Hessians):
    """Forms the whole matrix: a sweep then costs nothing in the number of rows."""

    def _build(self, snapshot: Snapshot, sums: Array, inverse_total: float) -> Hessian:
        design, means = self.problem.design, sums * inverse_total
        gram = self._total(design.gram(snapshot.curvatures))
        diagonal = centred(gram.diagonal(), sums * means)
        if inverse_total:
            gram -= np.outer(sums, means)
        return Hessian.of_gram(gram, diagonal, means, design.budget)

    def _total(self, gram: Array) -> Array:
        """The sum over ranks, for the MPI solver to supply."""
        return gram


def centred(diagonal: Array, explained: Array) -> Array:
    return np.where(diagonal - explained > FLAT * diagonal, diagonal - explained, 0.0)
