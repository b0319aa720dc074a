"""Grids of alphas, and the alpha at which they start."""

from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy.optimize import brentq

from dsal._checks import check_number
from dsal._types import Array
from dsal.estimators.solve import PathSolver
from dsal.estimators.spec import ModelSpec
from dsal.inputs.vectors import as_numbers

TINY_ALPHA = 1e-15  # the whole grid, if every alpha gives the same model


def alpha_grid(spec: ModelSpec, paths: list[PathSolver], l1_ratio: float) -> Array:
    """The given alphas from the largest down, or as many from alpha_max to eps times it."""
    check_number("eps", spec.eps, Real, above=0, most=1)
    check_number("n_alphas", spec.n_alphas, Integral, least=1)
    if isinstance(spec.alphas, str):
        raise ValueError(
            f"alphas must be a count, a list or, in cross-validation, 'auto', not {spec.alphas!r}"
        )
    if spec.alphas is not None and not isinstance(spec.alphas, Integral):
        return descending("alphas", spec.alphas)
    check_number("alphas", spec.alphas, Integral, least=1, optional=True)
    count = spec.n_alphas if spec.alphas is None else int(spec.alphas)
    top = first_alpha(paths, l1_ratio)
    return top * np.geomspace(1, spec.eps, count) if top > 0 else np.full(count, TINY_ALPHA)


def first_alpha(paths: list[PathSolver], l1_ratio: float) -> float:
    if l1_ratio == 0:
        raise ValueError("With l1_ratio=0 no alpha empties the model: pass a list of alphas.")
    return max(largest_alpha(path, l1_ratio) for path in paths)


def descending(name: str, values: Any) -> Array:
    """A checked grid, from the largest value down."""
    grid = as_numbers(name, values)
    if grid.ndim != 1 or not len(grid) or grid.min() < 0:
        raise ValueError(f"{name} must be a count or a list of numbers, none negative: {values!r}")
    return -np.sort(-grid)


def largest_alpha(path: PathSolver, l1_ratio: float) -> float:
    """The least alpha at which only the blocks of weight zero are used, for a path at its start."""
    while not path.cover(l1_ratio * (top := _largest_alpha(path, l1_ratio))):
        pass
    return top


def _largest_alpha(path: PathSolver, l1_ratio: float) -> float:
    problem, penalty = path.problem, path.problem.penalty

    def holding(gradient: Array) -> float:
        """The least alpha that holds every penalised block at zero."""
        return float(np.max(penalty.dual(gradient)[0])) / l1_ratio

    free = np.flatnonzero(penalty.weights == 0)
    if isinstance(penalty.weights, float) or not 0 < len(free) < penalty.blocks.count:
        return holding(path.snapshot.gradient)
    part = problem.restrict(free)
    start = part.lower(path.snapshot)

    def needed(alpha: float) -> float:
        """The same, with the free blocks fitted under this alpha."""
        ridge = alpha * (1 - l1_ratio)
        # A gap is about the square of the residual that stops a fit without one.
        run = path.job.new_run()
        run.tol = 1e-14 if ridge else 1e-10
        end = path.job.solver._start(1)(
            *replace(part, origin=None).with_strength(1.0, ridge, start), run
        )
        return holding(problem.lift(end, part.columns).gradient)

    if l1_ratio == 1:
        return needed(0.0)
    high = max(needed(0.0), holding(path.snapshot.gradient))
    if high == 0:
        return 0.0
    while needed(high) > high:
        high *= 2
    low = high / 2
    while needed(low) < low:
        if low < 1e-6 * high:
            return low
        low /= 4
    return brentq(lambda alpha: needed(alpha) - alpha, low, high, xtol=1e-8 * low)
