"""Small working sets: rank 0 gets the whole Hessian, and solves the model alone."""

import numpy as np

from dsal._types import Array
from dsal.distributed.base import ranks_of
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.coordinate import CoordinateDescent
from dsal.solvers.auto.hessians import GramHessians


class KnownGram:
    """The last working set's matrix. Under the squared loss, its entries never change."""

    def __init__(self) -> None:
        self.columns: Array = np.empty(0, np.intp)
        self.matrix: Array = np.empty((0, 0))  # on rank 0


class GramSteps:
    def __init__(self, problem: Problem, known: KnownGram, rng: np.random.Generator) -> None:
        self.problem, self.hessians = problem, _GramOnRankZero(problem, known)
        self.descent = CoordinateDescent(problem, self.hessians, rng)

    def propose(self, snapshot: Snapshot, calm: float) -> tuple[Array, float]:
        point = np.empty(self.problem.width + 1)
        if self.problem.ranks.rank == 0:
            point = np.append(*self.descent.propose(snapshot, calm))
        else:
            self.hessians.at(snapshot)
        point = self.problem.ranks.share(point)
        return point[:-1], float(point[-1])


class _GramOnRankZero(GramHessians):
    def __init__(self, problem: Problem, known: KnownGram) -> None:
        super().__init__(problem)
        self.known = known

    def _total(self, gram: Array) -> Array:
        """Sends one triangle, less what rank 0 knows. The other ranks keep their own matrix."""
        problem, known = self.problem, self.known
        columns = np.arange(problem.width) if problem.origin is None else problem.origin
        _, here, there = np.intersect1d(columns, known.columns, True, return_indices=True)
        wanted = np.tri(problem.width, dtype=bool)
        wanted[np.ix_(here, here)] = False
        total = ranks_of(problem).reduce(gram[wanted])
        if problem.ranks.rank == 0:
            gram[wanted] = gram.T[wanted] = total
            gram[np.ix_(here, here)] = known.matrix[np.ix_(there, there)]
        if problem.loss.is_quadratic:
            known.columns = columns
            known.matrix = gram.copy() if problem.ranks.rank == 0 else known.matrix
        return gram
