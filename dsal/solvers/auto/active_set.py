"""Newton steps on a whole coded table, each on the support and a few features that may join it.

A step that should join has thousands of neighbours that look as if they should too. So only peaks
are tried, and each output has features of its own, few enough for a Gram matrix.
"""

import numpy as np

from dsal._types import Array, PerOutput
from dsal.problem.coded import CodedMatrix
from dsal.problem.outputs import by_output, of_output
from dsal.problem.penalty import Penalty
from dsal.problem.problem import Problem
from dsal.solvers.auto.coordinate import CoordinateDescent
from dsal.solvers.auto.quadratic import Quadratic
from dsal.solvers.auto.sampled_gram import SampledGram

# So many features may join in a step, or this share of the support. More make steps fewer, and
# their Gram matrices larger.
LEAST_ROOM, GROWTH = 200, 0.3
WIDEST_SUPPORT = 3000  # beyond it, passes over an explicit working set cost less than sweeps here
MOST_DRIFT = 0.15  # of the curvatures, before a Gram matrix is formed anew: more costs steps


class ActiveSet:
    @staticmethod
    def can_take(problem: Problem, coef: Array) -> bool:
        if not isinstance(problem.source, CodedMatrix) or problem.is_coupled:
            return False
        return bool(np.count_nonzero(by_output(coef != 0), axis=1).max() <= WIDEST_SUPPORT)

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self._grams: dict[int, SampledGram] = {}

    def propose(self, model: Quadratic, tolerance: PerOutput, guess: Array | None) -> Array:
        problem, point = model.problem, model.snapshot.point
        for k, own in enumerate(point.reshape(len(point), -1).T):
            penalty = problem.penalty if not problem.outputs else problem.penalty.of_output(k)
            coef, gradient = own[:-1], of_output(model.gradient, k)
            if not len(columns := _candidates(problem, penalty, coef, gradient)):
                continue
            gram = self._gram(problem, k, of_output(model.curvatures, k))
            hessian, columns = gram.hessian(columns), gram.columns
            end = start = coef[None, columns]
            if problem.ranks.rank == 0:
                part = penalty.select(columns)[0]
                descent = CoordinateDescent(problem, None, self.rng, penalty=part)
                end = descent.minimise(hessian, start, gradient[None, columns], 0.0)
            end = problem.ranks.share(end.copy())
            own[-1] += hessian.intercept_change(end - start)[0]
            coef[columns] = end[0]
        return point

    def expire(self) -> None:
        """After a step that went too far, for which old curvatures may be to blame."""
        self._grams.clear()

    def _gram(self, problem: Problem, k: int, curvatures: Array | float) -> SampledGram:
        source = problem.source
        assert isinstance(source, CodedMatrix)
        by_row = np.broadcast_to(curvatures, source.shape[0])
        if k not in self._grams or self._grams[k].drift(by_row) > MOST_DRIFT:
            self._grams.pop(k, None)  # before the next takes its memory
            self._grams[k] = SampledGram(source, by_row, problem.ranks, self.rng)
        return self._grams[k]


def _candidates(problem: Problem, penalty: Penalty, coef: Array, gradient: Array) -> Array:
    """The support, and the peaks that would gain most if each could move alone."""
    assert isinstance(problem.source, CodedMatrix)
    support, pulls = np.flatnonzero(coef != 0), np.abs(gradient) - penalty.thresholds
    pulls[support] = 0
    violators = np.flatnonzero(pulls > 0)
    shares = problem.squares.reshape(len(coef), -1)[violators].mean(axis=1)
    pulls[violators] /= np.sqrt(np.maximum(shares * (1 - shares), 1e-300))
    new = problem.source.peaks(pulls, violators, int(max(LEAST_ROOM, GROWTH * len(support))))
    return np.append(support, problem.ranks.agree(new))
