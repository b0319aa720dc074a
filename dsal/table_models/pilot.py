"""A rough model at an alpha that noise seldom passes. Crosses grow from it, and the search for
alpha starts from it. It is the same whatever the folds are."""

import math

import numpy as np

from dsal._types import Array, Numbers
from dsal.estimators.cv.explore import ROUGHEST
from dsal.estimators.grid import first_alpha
from dsal.estimators.job import Job
from dsal.estimators.solve import PathSolver
from dsal.problem.loss.base import Expansion
from dsal.problem.outputs import by_output
from dsal.problem.sparse_model import SparseModel

# Its alpha, in standard errors of the slopes' sum, unless it gets so many features before. A
# larger model shows weaker crosses, and takes longer.
PILOT_ALPHA, PILOT_SUPPORT = 1.0, 500


class Pilot:
    alpha: float
    dispersion: float  # the mean loss that a useless coefficient costs new rows, twice

    def __init__(self, job: Job, counts: Numbers) -> None:
        self.models: list[SparseModel] = []
        self._counts = counts
        present = np.broadcast_to(
            (job.data.targets.weights > 0) * self._counts, len(job.data.targets.y)
        )
        self.rows = job.data.ranks.sum(np.array([present.sum()]))[0]

    def fit(self, job: Job) -> list[Expansion]:
        """A later fit keeps the alpha, and its matrix starts with the same columns."""
        batches = job.batches(range(len(job.data.targets)))
        paths = [PathSolver(job, targets, rough_tol=ROUGHEST) for targets in batches]
        if self.models:
            for path in paths:
                path.solve(self.alpha, 1.0, [self.models[k] for k in path.targets])
        else:
            self.alpha = first_alpha(paths, 1.0)
            curvature = sum(np.sum(path.snapshot.total_curvature) for path in paths)
            self.dispersion = self._variance(job, paths) / max(curvature, 1e-300)
            while (goal := self._next_alpha(job, paths)) < 0.75 * self.alpha:
                self.alpha = max(self.alpha / 4, goal)
                for path in paths:
                    path.solve(self.alpha, 1.0)
        self.models = [model for path in paths for model in path.models()]
        return [path.snapshot.rows for path in paths]

    def variances(self, rows: Expansion) -> Array:
        """Of each row's slope, with a row for each output."""
        squares = by_output(rows.slopes())
        return np.multiply(squares, squares / self._counts, out=squares)

    def _variance(self, job: Job, paths: list[PathSolver]) -> float:
        own = sum(self.variances(path.snapshot.rows).sum() for path in paths)
        return float(job.data.ranks.sum(np.array([own]))[0])

    def _next_alpha(self, job: Job, paths: list[PathSolver]) -> float:
        outputs = len(job.data.targets)
        size = sum(np.count_nonzero(path.snapshot.coef != 0) for path in paths) / outputs
        left = max(np.max(path.problem.relative(path.snapshot.loss)) for path in paths)
        if size > PILOT_SUPPORT or left < ROUGHEST:
            return math.inf
        return PILOT_ALPHA * math.sqrt(self._variance(job, paths) / outputs)
