"""A small coupled model as that of one output, whose whole Hessian can be formed and factored."""

from dataclasses import replace
from itertools import combinations, product
from typing import Any

import numpy as np

from dsal._types import Array, PerOutput
from dsal.problem.loss.multinomial import intercept_hessian, inverse_sums, solve_without_shift
from dsal.problem.outputs import stacked
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.coordinate import CoordinateDescent
from dsal.solvers.auto.hessians import FLAT, Hessian


class FlatDescent:
    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem = problem
        self._hessian: Any = None
        penalty, self._places = problem.penalty.flattened(*problem.outputs)
        size = len(self._places)
        self._layout = replace(problem.design, shape=(size, size), indptr=None, indices=None)
        flat = replace(problem, design=self._layout, penalty=penalty, null_intercept=0.0)
        self._descent = CoordinateDescent(flat, lambda *_: self._hessian, rng)

    def propose(self, snapshot: Snapshot, tolerance: PerOutput, guess: Array | None) -> Array:
        self.hessian_at(self.problem, snapshot)
        coef, gradient = (x.ravel()[self._places] for x in (snapshot.coef, snapshot.gradient))
        flat = replace(snapshot, coef=coef, gradient=gradient, intercept=0.0)
        end = np.empty(snapshot.coef.shape)
        end.ravel()[self._places] = self._descent.propose(flat, tolerance, None)[:-1]
        return stacked(end, snapshot.intercept - self._means @ (end - snapshot.coef).ravel())

    def hessian_at(self, problem: Problem, snapshot: Snapshot) -> None:
        """Forms it over all ranks, with the intercepts eliminated."""
        if self._hessian and self._hessian.is_exact:
            return
        form = _of_softmax if problem.loss.couples_outputs else _of_squares
        gram, sums, self._means = form(problem, snapshot)
        self._means *= problem.fit_intercept
        before = gram.diagonal()[self._places]
        gram = (gram - sums.T @ self._means)[np.ix_(self._places, self._places)]
        diagonal = np.where(gram.diagonal() > FLAT * before, gram.diagonal(), 0.0)[None]
        centring = np.zeros_like(diagonal), np.zeros(1), diagonal
        layout = replace(self._layout, values=gram)
        self._hessian = Hessian(layout, [gram], [1.0], *centring, problem.loss.is_quadratic)


def _of_squares(problem: Problem, snapshot: Snapshot) -> tuple[Array, Array, Array]:
    """The Hessian of coef.ravel(), its part with the intercepts, and that over their own."""
    weights, identity = snapshot.curvatures, np.eye(problem.outputs[0])
    gram = problem.ranks.sum(problem.design.gram(_as_vector(weights)))
    sums = np.kron(problem.column_sums(weights).T, identity)
    return np.kron(gram, identity), sums, sums / snapshot.total_curvature[:, None]


def _of_softmax(problem: Problem, snapshot: Snapshot) -> tuple[Array, Array, Array]:
    """Each pair of classes curves along the difference of their margins."""
    (outputs,), width, ranks = problem.outputs, problem.width, problem.ranks
    curvatures, pairs = np.asarray(snapshot.curvatures), list(combinations(range(outputs), 2))
    shares = curvatures * inverse_sums(curvatures)[:, None]
    gram, sums = np.zeros((width, outputs, width, outputs)), np.zeros((outputs, width, outputs))
    parts = np.empty((len(pairs), width + 1, width))
    for part, (first, second) in zip(parts, pairs, strict=True):
        weights = curvatures[:, first] * shares[:, second]
        part[:-1], part[-1] = problem.design.gram(weights), problem.design.correlate(weights)
    for part, pair in zip(ranks.sum(parts), pairs, strict=True):
        for row, column in product(pair, pair):
            sign = 1 if row == column else -1
            gram[:, row, :, column] += sign * part[:-1]
            sums[row, :, column] += sign * part[-1]
    by_intercept = sums.reshape(outputs, -1)
    means = solve_without_shift(intercept_hessian(curvatures, ranks), by_intercept)
    return gram.reshape(width * outputs, -1), by_intercept, means


def _as_vector(weights: Array | float) -> Array | float:
    return weights if isinstance(weights, float) else weights.ravel()
