"""The steps of a model: any encoders, and then an estimator."""

import copy
from typing import Any

from sklearn.pipeline import Pipeline

from dsal.distributed import AutoMPI
from dsal.estimators.base import SparseLinearModel
from dsal.estimators.solver_names import as_solver
from dsal.solvers import Auto
from dsal.tables.encoder import TableEncoder


def steps_of(model: Any) -> list[Any]:
    if not isinstance(model, Pipeline):
        return [model]
    steps = (step for _, step in model.steps if step not in (None, "passthrough"))
    return [inner for step in steps for inner in steps_of(step)]


def check_steps(model: Any) -> None:
    *encoders, last = steps_of(model) or [None]
    for step in encoders:
        if not isinstance(step, TableEncoder):
            raise TypeError(
                f"Each worker would fit {type(step).__name__} to its own rows. Only a TableEncoder "
                "can come before the estimator: apply other steps to X first."
            )
    if not isinstance(last, SparseLinearModel | TableEncoder):
        raise TypeError(f"dsal.dask fits the estimators of dsal, not {last!r}.")
    if isinstance(last, SparseLinearModel):
        solver = as_solver(last.solver)
        if type(solver) not in (Auto, AutoMPI) or getattr(solver, "checkpoint", None) is not None:
            raise ValueError(
                f'On Dask, solver must be "auto" or "mpi", with no checkpoint, not {last.solver!r}.'
            )


def without_cv(model: Any) -> Any:
    """A copy for workers that get their own splits, since `cv` may be long, or a generator."""
    if isinstance(model, Pipeline):
        twin, (*others, (name, last)) = copy.copy(model), model.steps
        twin.steps = [*others, (name, without_cv(last))]
        return twin
    return copy.copy(model).set_params(cv=None)


def restore_settings(fitted: Any, given: Any) -> None:
    for step, original in zip(steps_of(fitted), steps_of(given), strict=True):
        for name in vars(original).keys() & {"comm", "cv", "solver"}:
            setattr(step, name, getattr(original, name))
