"""From the options of `dsal fit` to an estimator and its solver."""

from argparse import Namespace
from typing import Any

from sklearn.model_selection import KFold, StratifiedKFold

import dsal
from dsal.cli.arguments import UsageError, searches
from dsal.cli.losses import OF_CLASSES, misfit
from dsal.distributed.base import DistributedSolver
from dsal.estimators.cv.scorers import check_scorer
from dsal.estimators.solver_names import SOLVERS
from dsal.solvers.base import Solver

AS_GIVEN = (
    *("alpha", "C", "class_weight", "fit_intercept", "positive", "bounds", "standardize"),
    *("power", "delta", "multi_class", "within_groups"),
    *("n_alphas", "eps", "rule", "scoring", "tol", "max_iter", "n_jobs", "random_state"),
)


def chosen_solver(arguments: Namespace, ranks: int | None) -> str | Solver:
    """`ranks` is None outside an MPI job."""
    name, settings = arguments.solver, dict(arguments.solver_option)
    if name not in SOLVERS:
        raise UsageError(f"--solver must be one of {', '.join(SOLVERS)}, not {name!r}")
    if name == "auto" and (ranks or arguments.checkpoint):
        name = "mpi"
    if (ranks or 1) > 1 and not issubclass(SOLVERS[name], DistributedSolver):
        raise UsageError(f"--solver {name} runs on one process; under mpiexec, use an MPI solver")
    known = [key for key in SOLVERS[name]().get_params() if key != "comm"]
    if unknown := [key for key in settings if key not in known]:
        raise UsageError(
            f"{name} has no setting {unknown[0]!r}; it has {', '.join(known) or 'none'}"
        )
    for key in "checkpoint", "checkpoint_seconds":
        if getattr(arguments, key) is not None:
            if key not in known:
                raise UsageError(f"--solver {name} keeps no checkpoints")
            settings[key] = getattr(arguments, key)
    if not settings:
        return name
    solver = SOLVERS[name](**settings)
    solver._check_settings()
    return solver


def chosen_estimator(arguments: Namespace, loss: str, **settings: Any) -> Any:
    if fault := misfit(arguments, loss):
        raise UsageError(fault)
    settings |= {name: x for name in AS_GIVEN if (x := getattr(arguments, name)) is not None}
    ratios = arguments.l1_ratio or [1.0]
    if ratios != [1.0]:
        settings["l1_ratio"] = ratios if len(ratios) > 1 else ratios[0]
    if loss == "multinomial":
        settings.setdefault("multi_class", loss)
    if arguments.auto:
        return _table_model(arguments, loss, settings)
    name = _estimator_name(arguments, loss)
    if name == "SparseGLM":
        settings["loss"] = loss
    if searches(arguments):
        name += "CV"
        if arguments.n_alphas is None and arguments.eps is None:
            settings["alphas"] = "auto"
        settings["cv"] = _shuffled(arguments.cv or 5, arguments, loss)
    model = getattr(dsal, name)(**settings)
    model._spec().check()
    check_scorer(settings.get("scoring"))
    return model


def _table_model(arguments: Namespace, loss: str, settings: dict[str, Any]) -> Any:
    model = dsal.TableClassifier() if loss in OF_CLASSES else dsal.TableRegressor(loss)
    model.set_params(**{name: x for name, x in settings.items() if name in model.get_params()})
    model.cv = _shuffled(arguments.cv or "auto", arguments, loss)
    model.l1_ratio = arguments.l1_ratio[0] if arguments.l1_ratio else "auto"
    model._spec().check()
    return model


def _shuffled(folds: int | str, arguments: Namespace, loss: str) -> Any:
    """Since files are often sorted by label."""
    splitter = StratifiedKFold if loss in OF_CLASSES else KFold
    seed = arguments.random_state
    return folds if folds == "auto" else splitter(folds, shuffle=True, random_state=seed)


def _estimator_name(arguments: Namespace, loss: str) -> str:
    elastic, grouped = arguments.l1_ratio not in (None, [1.0]), arguments.groups is not None
    plain = "ElasticNet" if elastic else "Lasso"
    if loss in OF_CLASSES:
        return "SparseLogisticRegression"
    if loss == "multitask":
        return f"MultiTask{plain}"
    if loss != "squared" or arguments.offset is not None or (elastic and grouped):
        return "SparseGLM"
    return "GroupLasso" if grouped else plain
