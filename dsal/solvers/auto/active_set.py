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
# A Gram matrix is formed anew if a step leaves this share of its features' KKT violation. Less
# saves steps, and costs matrices.
WORST_RATE = 0.05


class ActiveSet:
    @staticmethod
    def can_take(problem: Problem, coef: Array) -> bool:
        source = problem.source
        if not (isinstance(source, CodedMatrix) and source.is_binary) or problem.is_coupled:
            return False
        return bool(np.count_nonzero(by_output(coef != 0), axis=1).max() <= WIDEST_SUPPORT)

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self._grams: dict[int, SampledGram] = {}
        self._before: dict[int, tuple[float, float]] = {}  # the last step's l1 and violation

    def propose(self, model: Quadratic, tolerance: PerOutput, guess: Array | None) -> Array:
        problem, point = model.problem, model.snapshot.point
        for k, own in enumerate(point.reshape(len(point), -1).T):
            penalty = problem.penalty if not problem.outputs else problem.penalty.of_output(k)
            coef, gradient = own[:-1], of_output(model.gradient, k)
            if not len(columns := _candidates(problem, penalty, coef, gradient)):
                continue
            gram = self._gram(model, k, penalty, coef, gradient)
            hessian, columns = gram.hessian(columns), gram.columns
            self._before[k] = penalty.l1, _violation(gram, penalty, coef, gradient)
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

    def _gram(
        self, model: Quadratic, k: int, penalty: Penalty, coef: Array, gradient: Array
    ) -> SampledGram:
        source, ranks = model.problem.source, model.problem.ranks
        assert isinstance(source, CodedMatrix)
        if k in self._grams and self._before[k][0] == penalty.l1:
            left = _violation(self._grams[k], penalty, coef, gradient)
            if ranks.agree(np.array([left > WORST_RATE * self._before[k][1]]))[0]:
                del self._grams[k]
        if k not in self._grams:
            curvatures = np.broadcast_to(of_output(model.curvatures, k), source.shape[0])
            self._grams[k] = SampledGram(source, curvatures, ranks, self.rng)
        return self._grams[k]


def _violation(gram: SampledGram, penalty: Penalty, coef: Array, gradient: Array) -> float:
    """On the matrix's own features."""
    slopes = penalty.select(gram.columns)[0].least_subgradient(
        coef[gram.columns], gradient[gram.columns]
    )
    return float(np.sum(slopes**2 / np.maximum(gram.diagonal(), 1e-30)))


def _candidates(problem: Problem, penalty: Penalty, coef: Array, gradient: Array) -> Array:
    """The support, and the peaks that would gain most if each could move alone."""
    assert isinstance(problem.source, CodedMatrix)
    support = np.flatnonzero(coef != 0)
    pulls = np.abs(penalty.bounds.unblocked(gradient)) - penalty.thresholds
    pulls[support] = 0
    violators = np.flatnonzero(pulls > 0)
    shares = problem.squares.reshape(len(coef), -1)[violators].mean(axis=1)
    pulls[violators] /= np.sqrt(np.maximum(shares * (1 - shares), 1e-300))
    new = problem.source.peaks(pulls, violators, int(max(LEAST_ROOM, GROWTH * len(support))))
    return np.append(support, problem.ranks.agree(new))
