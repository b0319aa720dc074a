"""A small coupled model as that of one output, whose whole Hessian can be formed and factored."""

import numpy as np

from dsal._types import Array, PerOutput
from dsal.problem.design import Design
from dsal.problem.loss.multinomial import intercept_hessian, inverse_sums, solve_without_shift
from dsal.problem.outputs import ROUNDING, stacked
from dsal.problem.problem import Problem
from dsal.solvers.auto.coordinate import CoordinateDescent
from dsal.solvers.auto.hessians import Hessian
from dsal.solvers.auto.quadratic import Quadratic


class FlatDescent:
    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        penalty, self._places = problem.penalty.flattened(*problem.outputs)
        self._descent = CoordinateDescent(problem, self._hessian_at, rng, penalty=penalty)
        self.hessian_for = self._descent.hessian_for

    def propose(self, model: Quadratic, tolerance: PerOutput, guess: Array | None) -> Array:
        coef, gradient = (x.ravel()[None, self._places] for x in (model.coef, model.gradient))
        end, hessian = np.empty(model.coef.shape), self.hessian_for(model)
        end.ravel()[self._places] = self._descent.minimise(hessian, coef, gradient, tolerance)[0]
        return stacked(end, model.intercept - self._means @ (end - model.coef).ravel())

    def _hessian_at(self, model: Quadratic) -> Hessian:
        """Forms it over all ranks, with the intercepts eliminated."""
        problem = model.problem
        form = _of_softmax if problem.loss.couples_outputs else _of_squares
        gram, sums, self._means = form(problem, model)
        self._means *= problem.fit_intercept
        before = gram.diagonal()[self._places]
        gram = (gram - sums.T @ self._means)[np.ix_(self._places, self._places)]
        diagonal = np.where(gram.diagonal() > ROUNDING * before, gram.diagonal(), 0.0)[None]
        centring = np.zeros_like(diagonal), np.zeros(1), diagonal
        layout = problem.design.dense(gram)
        return Hessian(layout, [gram], [1.0], *centring, problem.loss.is_quadratic)


def _of_squares(problem: Problem, model: Quadratic) -> tuple[Array, Array, Array]:
    """The Hessian of coef.ravel(), its part with the intercepts, and that over their own."""
    weights, identity = model.curvatures, np.eye(problem.outputs[0])
    gram = problem.ranks.sum(problem.design.gram(_as_vector(weights)))
    sums = np.kron(problem.column_sums(weights).T, identity)
    return np.kron(gram, identity), sums, sums / model.total_curvature[:, None]


def _of_softmax(problem: Problem, model: Quadratic) -> tuple[Array, Array, Array]:
    """Each pair of classes curves along the difference of their margins."""
    (outputs,), width, ranks = problem.outputs, problem.width, problem.ranks
    curvatures, pairs = np.asarray(model.curvatures), np.triu_indices(outputs, 1)
    blocks = np.zeros((outputs, outputs, width + 1, width))
    blocks[pairs] = blocks[pairs[::-1]] = -ranks.sum(_of_pairs(problem.design, curvatures, pairs))
    blocks[np.diag_indices(outputs)] = -blocks.sum(axis=1)
    by_intercept = blocks[:, :, -1].transpose(0, 2, 1).reshape(outputs, -1)
    means = solve_without_shift(intercept_hessian(curvatures, ranks), by_intercept)
    return blocks[:, :, :-1].transpose(2, 0, 3, 1).reshape(width * outputs, -1), by_intercept, means


def _of_pairs(design: Design, curvatures: Array, pairs: tuple[Array, ...]) -> Array:
    """Each pair's Gram matrix, and under it its column sums. Python loops over the fewer."""
    shares, width = curvatures * inverse_sums(curvatures)[:, None], design.shape[1]
    parts = np.empty((len(pairs[0]), width + 1, width))
    if width**2 < len(parts):
        columns = [*design.multiply(np.eye(width)).T[..., None], 1.0]
        for i, j in np.ndindex(parts.shape[1:]):
            parts[:, i, j] = (curvatures.T @ (shares * (columns[i] * columns[j])))[pairs]
        return parts
    for part, first, second in zip(parts, *pairs, strict=True):
        weights = curvatures[:, first] * shares[:, second]
        part[:-1], part[-1] = design.gram(weights), design.correlate(weights)
    return parts


def _as_vector(weights: Array | float) -> Array | float:
    return weights if isinstance(weights, float) else weights.ravel()
