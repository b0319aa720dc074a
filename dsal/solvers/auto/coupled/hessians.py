"""The Hessian of coupled outputs, in the two forms that src_c/coupled_sweep.h can use."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dsal._kernels.coupled_sweep import pack
from dsal._types import Array, Numbers
from dsal.problem.design import Design
from dsal.problem.loss.multinomial import inverse_sums
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.hessians import FLAT, Hessian

# A column is centred if its mean makes up this share of its square. Less would save sweeps, but a
# centred column costs as much as a dense one.
CENTRED = 0.35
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

    def square(self, step: Array, image: Array) -> float:
        """step @ H @ step"""
        raise NotImplementedError

    def intercept_change(self, step: Array) -> Array:
        raise NotImplementedError


def padded(rows: int, outputs: int) -> Array:
    return np.zeros((rows, -(-outputs // pack) * pack))


@dataclass(frozen=True, eq=False)
class ColumnHessian(CoupledHessian):
    """Keeps X by columns: a sweep costs a pass over them. The intercept is one more."""

    inverses: Numbers  # of the curvatures

    @classmethod
    def of(cls, problem: Problem, snapshot: Snapshot) -> "ColumnHessian":
        design, outputs, inverse = problem.design, problem.outputs[0], None
        own, total = problem.loss.diagonal(snapshot.curvatures), snapshot.total_curvature
        if problem.loss.couples_outputs:
            (sums, squares), inverse = design.moments(own, own), inverse_sums(snapshot.curvatures)
            curvatures: Numbers = padded(design.shape[0], outputs)
            np.asarray(curvatures)[:, :outputs] = snapshot.curvatures
        else:
            curvatures = snapshot.curvatures
            moments = design.moments(own, own).reshape(2, -1, 1)
            sums, squares = np.broadcast_to(moments, (2, problem.width, outputs))
        means = sums.sum(axis=1) / total.sum()
        means *= problem.fit_intercept & (means**2 * total.sum() > CENTRED * squares.sum(axis=1))
        rest = squares - means[:, None] * (2 * sums - means[:, None] * total)
        rest = np.where(rest > FLAT * squares, rest, FLAT * squares * (inverse is not None))
        metric = np.vstack([rest, total * problem.fit_intercept])
        metric *= SOFTMAX_METRIC if problem.loss.couples_outputs else 1.0
        inverses = 1 / np.maximum(curvatures, 1e-300)
        return cls(design.by_columns, False, curvatures, inverse, means, metric, inverses)

    def square(self, step: Array, image: Array) -> float:
        if isinstance(self.inverses, float):
            return self.inverses * float(np.vdot(image, image))
        return float(np.vdot(image * self.inverses, image))

    def intercept_change(self, step: Array) -> Array:
        return step[-1] - self.means @ step[:-1]


@dataclass(frozen=True, eq=False)
class SharedGram(CoupledHessian):
    """One matrix for all outputs of the squared loss, with the intercept eliminated."""

    eliminated: Array  # the columns' means

    @classmethod
    def of(
        cls, gram_at: Callable[[Problem, Snapshot], Hessian], problem: Problem, snapshot: Snapshot
    ) -> "SharedGram":
        plain, metric = gram_at(problem, snapshot), np.zeros(snapshot.point.shape)
        assert plain.grams
        means, metric[:-1] = plain.sums[0] * plain.inverse_totals[0], plain.diagonal.T
        columns = replace(plain.columns, values=plain.grams[0] - np.outer(plain.sums[0], means))
        return cls(columns, True, 1.0, None, np.zeros_like(means), metric, means)

    def square(self, step: Array, image: Array) -> float:
        return float(np.vdot(step[:-1], image[:, : step.shape[1]]))

    def intercept_change(self, step: Array) -> Array:
        return -self.eliminated @ step[:-1]
