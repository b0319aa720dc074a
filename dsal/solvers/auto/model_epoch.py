"""One epoch on the quadratic model. The loop itself is in src_c/replicas.c."""

from dataclasses import dataclass

import numpy as np

from dsal._kernels import replicas
from dsal._types import Array, Numbers
from dsal.problem.problem import Problem, Snapshot


@dataclass(frozen=True, eq=False)
class ModelPlan:
    """The fields of the same names in src_c/replicas.h."""

    start: Array  # for each column, and then for the intercept
    steps: Array  # likewise
    spreads: Array
    periods: Array
    turns: int
    row_scale: float
    replicas: int
    rounds: int = 1
    momentum: Numbers = 0.0


def run_model_epoch(
    problem: Problem, snapshot: Snapshot, plan: ModelPlan, rng: np.random.Generator
) -> Array:
    """The coefficients, and then the intercept, after an epoch on this process's rows."""
    return replicas.run(problem, snapshot, plan, int(rng.integers(2**63)), problem.design.threads)
