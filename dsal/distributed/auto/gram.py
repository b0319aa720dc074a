"""Small working sets: rank 0 gets the whole Hessian, and solves the model alone."""

import numpy as np

from dsal._types import Array, PerOutput
from dsal.distributed.base import ranks_of
from dsal.problem.problem import Problem
from dsal.solvers.auto.coordinate import CoordinateDescent
from dsal.solvers.auto.coupled.flat import FlatDescent
from dsal.solvers.auto.coupled.sweeps import CoupledSweeps
from dsal.solvers.auto.hessians import GramCache
from dsal.solvers.auto.quadratic import Quadratic


class GramOnRankZero(GramCache):
    def _add_up(self, problem: Problem, gram: Array, known: Array) -> None:
        """Sends one triangle. The other ranks keep their own matrix, and never use it."""
        wanted = np.tri(problem.width, dtype=bool)
        wanted[np.ix_(known, known)] = False
        total = ranks_of(problem).reduce(gram[wanted])
        if problem.ranks.rank == 0:
            gram[wanted] = gram.T[wanted] = total


class DescentOnRankZero:
    def __init__(self, descent: CoordinateDescent | CoupledSweeps | FlatDescent) -> None:
        self.descent = descent

    def propose(self, model: Quadratic, tolerance: PerOutput, guess: Array | None) -> Array:
        ranks = model.problem.ranks
        if ranks.rank == 0:
            return ranks.share(self.descent.propose(model, tolerance, guess))
        self.descent.hessian_for(model)
        return ranks.share(model.snapshot.point)
