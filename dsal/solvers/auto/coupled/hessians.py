"""The Hessian of coupled outputs, in the forms that src_c/coupled_sweep.h can use."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dsal._kernels.coupled_sweep import pack
from dsal._types import Array, Numbers
from dsal.problem.design import Design
from dsal.problem.loss.multinomial import inverse_sums
from dsal.problem.outputs import ROUNDING, by_output, dot, stacked
from dsal.problem.problem import Problem
from dsal.solvers.auto.hessians import Hessian
from dsal.solvers.auto.quadratic import Quadratic

# A column is centred if its mean makes up this share of its square. Less would save sweeps, but a
# centred column costs as much as a dense one.
CENTRED = 0.6
SOFTMAX_METRIC = 1.1  # times the diagonal. From 1 up no step can ascend, and more is slower


@dataclass(frozen=True, eq=False)
class CoupledHessian:
    """The fields of the same names in src_c/coupled_sweep.h."""

    columns: Design
    is_gram: bool
    curvatures: Numbers
    inverse_sums: Array | None
    means: Array
    metric: Array

    def empty_image(self) -> Array:
        return padded(self.columns.shape[1], self.metric.shape[1])

    def square(self, step: Array, image: Array) -> float:
        """step @ H @ step"""
        raise NotImplementedError

    def intercept_change(self, step: Array) -> Array:
        return step[-1] - dot(self.means, step[:-1])


def padded(rows: int, outputs: int) -> Array:
    return np.zeros((rows, -(-outputs // pack) * pack))


def by_columns(model: Quadratic) -> CoupledHessian:
    """Keeps X by columns: a sweep costs a pass over them. The intercept is one more."""
    problem = model.problem
    columns, curvatures = problem.design.by_columns, model.curvatures
    means, metric = _centred_diagonal(problem, model)
    if not problem.loss.couples_outputs:
        return Joined(columns, False, curvatures, None, means, metric)
    inverse = inverse_sums(curvatures)
    if not problem.penalty.joins_outputs:
        return ByClass(columns, False, by_output(np.asarray(curvatures)), inverse, means, metric)
    rows = padded(len(inverse), *problem.outputs)
    rows[:, : problem.outputs[0]] = curvatures
    return Joined(columns, False, rows, inverse, means, SOFTMAX_METRIC * metric)


def _centred_diagonal(problem: Problem, model: Quadratic) -> tuple[Array, Array]:
    own, total = problem.loss.diagonal(model.curvatures), model.total_curvature
    moments = problem.design.sums(own, own).reshape(2, problem.width, -1)
    sums, squares = moments = np.broadcast_to(moments, (2, *model.coef.shape))
    if problem.penalty.joins_outputs:  # they move along one centred column
        (first, second), weight = moments.sum(axis=2, keepdims=True), total.sum()
    else:
        (first, second), weight = moments, np.maximum(total, 1e-300)
    is_centred = problem.fit_intercept & (first**2 / weight > CENTRED * second)
    means = np.where(is_centred, first / weight, np.zeros_like(sums, order="C"))
    rest = squares - means * (2 * sums - means * total)
    return means, stacked(
        np.where(rest > ROUNDING * squares, rest, 0), total * problem.fit_intercept
    )


class Joined(CoupledHessian):
    def square(self, step: Array, image: Array) -> float:
        return float(np.vdot(image / np.maximum(self.curvatures, 1e-300), image))


class ByClass(CoupledHessian):
    def empty_image(self) -> Array:
        return np.zeros((self.metric.shape[1] + 1, self.columns.shape[1]))

    def square(self, step: Array, image: Array) -> float:
        by_class = zip(np.asarray(self.curvatures), image[:-1], strict=True)
        return float(sum(own @ (changes - image[-1]) ** 2 for own, changes in by_class))


@dataclass(frozen=True, eq=False)
class SharedGram(CoupledHessian):
    """One matrix for all outputs of the squared loss, with the intercept eliminated."""

    eliminated: Array  # the columns' means

    @classmethod
    def of(cls, gram_at: Callable[[Quadratic], Hessian], model: Quadratic) -> "SharedGram":
        plain, metric = gram_at(model), np.zeros(model.snapshot.point.shape)
        assert plain.grams
        means, metric[:-1] = plain.sums[0] * plain.inverse_totals[0], plain.diagonal.T
        columns = replace(plain.columns, values=plain.grams[0] - np.outer(plain.sums[0], means))
        return cls(columns, True, 1.0, None, np.zeros(model.coef.shape), metric, means)

    def square(self, step: Array, image: Array) -> float:
        return float(np.vdot(step[:-1], image[:, : step.shape[1]]))

    def intercept_change(self, step: Array) -> Array:
        return -self.eliminated @ step[:-1]
