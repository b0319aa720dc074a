"""The smallest alpha that leaves every penalised coefficient at zero."""

import math
from numbers import Real
from typing import Any

import numpy as np

from dsal._checks import check_number
from dsal._threads import running_fit
from dsal.estimators.assembly import Assembly, training_design
from dsal.estimators.logistic import SparseLogisticRegression
from dsal.estimators.regression import Lasso
from dsal.estimators.solver_names import as_solver
from dsal.estimators.targets import as_weights
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.base import Solver
from dsal.solvers.run import Run


def alpha_max(
    X: Any,
    y: Any,
    loss: str = "squared",
    *,
    l1_ratio: float = 1.0,
    groups: Any = None,
    fit_intercept: bool = True,
    weights: Any = None,
    positive: bool = False,
    standardize: bool = False,
    sample_weight: Any = None,
    class_weight: Any = None,
    solver: str | Solver = "auto",
    n_jobs: int | None = None,
) -> float:
    """The smallest alpha whose model is empty, for the "squared" or the "logistic" loss.

    The other arguments are the estimators'. With an MPI `solver` it covers the rows of all ranks.
    """
    if loss not in ("squared", "logistic"):
        raise ValueError(f"loss must be 'squared' or 'logistic', not {loss!r}")
    if loss == "squared" and class_weight is not None:
        raise ValueError("class_weight needs loss='logistic'")
    model = Lasso() if loss == "squared" else SparseLogisticRegression(class_weight=class_weight)
    model.set_params(
        fit_intercept=fit_intercept, weights=weights, positive=positive, standardize=standardize
    )
    method = as_solver(solver)
    with method._ranks() as ranks, running_fit():
        check_number("l1_ratio", l1_ratio, Real, least=0, most=1)
        model._check_settings()
        design = training_design(X, n_jobs, ranks)
        row_weights = as_weights("sample_weight", sample_weight, design.shape[0], "row")
        targets, row_weights, _ = model._targets(y, design.shape[0], row_weights, ranks)
        shape = model._shape_settings() | {"groups": groups}
        assembly = Assembly(design, row_weights, ranks, **shape)
        problems = (assembly.problem(model._loss, target, 1.0, 1.0)[0] for target in targets)
        largest = max(emptiest_model(problem, method)[0] for problem in problems)
    return largest / l1_ratio if l1_ratio else math.inf


def emptiest_model(problem: Problem, solver: Solver) -> tuple[float, Snapshot]:
    """The least l1 at which only unpenalised columns are used, and the snapshot there."""
    snapshot = problem.empty_snapshot()
    free = np.flatnonzero(
        np.broadcast_to(problem.penalty.weights == 0, problem.penalty.blocks.count)
    )
    if len(free):
        part = problem.restrict(free)
        run = Run(1e-10, solver._default_max_iter, np.random.default_rng(0))
        snapshot = problem.lift(solver._solve(part, part.lower(snapshot), run), part.columns)
    return problem.penalty.dual(snapshot.gradient)[0], snapshot
