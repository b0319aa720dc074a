"""A walk down a grid of alphas, each solve starting where the last one ended."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from dsal._checks import check_number
from dsal._types import Array
from dsal.estimators.starts import largest_alpha, warm_start
from dsal.estimators.training import Training
from dsal.estimators.vectors import as_numbers
from dsal.solvers.base import Strength

TINY_ALPHA = 1e-15  # the whole grid, if every alpha gives the same model
MOST_FOLLOWERS = 5  # each class's keeps a copy of its columns


@dataclass(frozen=True, eq=False)
class Point:
    """The model at one alpha, in the caller's coordinates, with an item for each problem."""

    coefs: list[Array]
    intercepts: Array
    dual_gap: float
    n_iter: int
    converged: bool


class Walk:
    def __init__(self, training: Training) -> None:
        self.training = training
        self.problems, self.coordinates = zip(*training.problems(1.0, 1.0), strict=True)
        self.starts = [problem.empty_snapshot() for problem in self.problems]

    def alpha_max(self, l1_ratio: float) -> float:
        pairs = zip(self.problems, self.starts, strict=True)
        return max(largest_alpha(self.training, *pair, l1_ratio) for pair in pairs)

    def grid(self, alphas: Any, n_alphas: Any, eps: float, l1_ratio: float) -> Array:
        """The caller's alphas from the largest down, or as many from alpha_max to eps times it."""
        check_number("eps", eps, Real, above=0, most=1)
        check_number("n_alphas", n_alphas, Integral, least=1)
        if alphas is not None and not isinstance(alphas, Integral):
            return descending("alphas", alphas)
        check_number("alphas", alphas, Integral, least=1, optional=True)
        if l1_ratio == 0:
            raise ValueError("With l1_ratio=0 no alpha empties the model: pass a list of alphas.")
        count, top = int(alphas or n_alphas), self.alpha_max(l1_ratio)
        return top * np.geomspace(1, eps, count) if top > 0 else np.full(count, TINY_ALPHA)

    def begin_at(self, coefs: Array | None, alpha: float, l1_ratio: float) -> None:
        """Starts from rank 0's coefficients, where they beat the empty model at this alpha."""
        for k, problem in enumerate(self.problems):
            problem, _ = problem.with_strength(*_split(alpha, l1_ratio), self.starts[k])
            last = None if coefs is None else (coefs[k], 0.0)
            self.starts[k] = warm_start(problem, self.coordinates[k], last)

    def down(self, alphas: Array, l1_ratio: float) -> Iterator[Point]:
        snapshots = list(self.starts)
        solver, few = self.training.solver, len(self.problems) <= MOST_FOLLOWERS
        strengths = [_split(alpha, l1_ratio) for alpha in alphas]
        followers = [solver._follower(strengths) if few else None for _ in self.problems]
        for strength in strengths:
            models, runs = [], []
            for k, problem in enumerate(self.problems):
                problem, start = problem.with_strength(*strength, snapshots[k])
                snapshots[k], run = self.training.solve(problem, start, method=followers[k])
                end = snapshots[k]
                models.append(self.coordinates[k].to_caller(end.coef, end.intercept))
                runs.append(run)
            yield Point(
                [coef for coef, _ in models],
                np.array([intercept for _, intercept in models]),
                float(np.max([run.certificate.gap for run in runs])),
                max(run.n_iter for run in runs),
                all(run.converged for run in runs),
            )


def descending(name: str, values: Any) -> Array:
    """A checked grid, from the largest value down."""
    grid = as_numbers(name, values)
    if grid.ndim != 1 or not len(grid) or grid.min() < 0:
        raise ValueError(f"{name} must be a count or a list of numbers, none negative: {values!r}")
    return -np.sort(-grid)


def _split(alpha: float, l1_ratio: float) -> Strength:
    return float(alpha) * float(l1_ratio), float(alpha) * (1 - float(l1_ratio))
