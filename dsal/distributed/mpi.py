"""The fastest solver across ranks."""

import numpy as np

from dsal._types import Array
from dsal.distributed.base import DistributedSolver
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.coordinate import CoordinateDescent
from dsal.solvers.auto.hessians import GramHessians
from dsal.solvers.auto.newton import Method, Newton
from dsal.solvers.auto.search import Search
from dsal.solvers.run import Run


class AutoMPI(DistributedSolver):
    """Working sets and Newton steps, as in Auto, on the rows of all ranks."""

    _default_max_iter = 2000

    def _solve(self, problem: Problem, snapshot: Snapshot, run: Run) -> Snapshot:
        return Search(problem, snapshot, run, SharedNewton(run.rng)).finish()


class SharedNewton(Newton):
    def choose(self, problem: Problem) -> Method:
        return GramSteps(problem, GramHessians(problem), self.rng)


class GramSteps(CoordinateDescent):
    def propose(self, snapshot: Snapshot, calm: float) -> tuple[Array, float]:
        point = self.problem.ranks.share(np.append(*super().propose(snapshot, calm)))
        return point[:-1], float(point[-1])
