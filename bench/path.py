"""A path of 50 alphas, against adelie and celer.

    python -m bench.path [WORKLOAD ...] [--loss logistic] [--no-intercept]

The alphas fall from alpha_max to the workload's ratio. Every point must come within 1e-6 of the
optimal objective, in units of the empty model's, as bench.judge sees it. Each solver is timed at
the loosest of its tolerances that achieves this, on the layout that it prefers (CSR or CSC).
"""

import argparse
import math
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse

from bench import report, workloads
from bench.judge import Task
from dsal import lasso_path, logistic_path
from dsal._types import Array

ACCURACY = 1e-6
TOLERANCES = 10 ** -np.arange(1, 10.1, 0.5)

Models = tuple[Any, Array]  # a column of coefficients, and an intercept, for each alpha
Solver = Callable[[Task, Array, float], Models]


def dsal_path(task: Task, alphas: Array, tol: float) -> Models:
    walk = lasso_path if task.loss == "squared" else logistic_path
    options = {"fit_intercept": task.intercept, "sparse_output": True}
    path = walk(task.X, task.y, alphas=alphas, tol=tol, **options)
    return path.coefs, path.intercepts


def adelie_path(task: Task, alphas: Array, tol: float) -> Models:
    import adelie

    X = adelie.matrix.sparse(task.X) if sparse.issparse(task.X) else task.X
    squared = task.loss == "squared"
    glm = adelie.glm.gaussian(task.y) if squared else adelie.glm.binomial(1.0 * (task.y > 0))
    options = {"tol": tol * 1e-4, "irls_tol": tol * 1e-4, "early_exit": False}
    state = adelie.grpnet(  # on one thread, where it is faster than on two
        X, glm, lmda_path=alphas, intercept=task.intercept, progress_bar=False, **options
    )
    return state.betas.T, state.intercepts


def celer_path(task: Task, alphas: Array, tol: float) -> Models:
    import celer

    X, y, options = task.X, task.y, {"tol": tol, "max_iter": 500, "prune": True}
    if task.loss == "logistic":
        found = celer.celer_path(X, y, "logreg", alphas=alphas * len(y), use_PN=True, **options)
        return found[1], np.zeros(len(alphas))
    means, shift = np.zeros(X.shape[1]), 0.0
    if task.intercept:
        means, shift = np.asarray(X.mean(axis=0)).ravel(), y.mean()
        if sparse.issparse(X):
            options |= {"X_offset": means, "X_scale": np.ones_like(means)}
        else:
            X = X - means
    coefs = celer.celer_path(X, y - shift, "lasso", alphas=alphas, **options)[1]
    return coefs, shift - means @ coefs


PEERS: dict[str, Solver] = {"adelie": adelie_path, "celer": celer_path}


def judged(measure: Callable[..., float], task: Task, alphas: Array, models: Models) -> Array:
    """Task.objective or Task.gap at each point, in units of the empty model's objective."""
    coefs, intercepts = sparse.csc_array(models[0]), models[1]
    if len(intercepts) < len(alphas):  # it gave up
        return np.full(len(alphas), np.inf)
    values = [
        measure(replace(task, alpha=alpha), coefs[:, [k]].toarray().ravel(), intercepts[k])
        for k, alpha in enumerate(alphas)
    ]
    return np.array(values) / task.null_objective()


def time_to_accuracy(
    solver: Solver, task: Task, alphas: Array, optima: Array, patience: float
) -> tuple[float, float, float]:
    """Seconds, the tolerance used and the worst error. Gives up past `patience` seconds a run."""

    def attempt(tol: float) -> tuple[float, Models]:
        started = time.perf_counter()
        models = solver(task, alphas, tol)
        return time.perf_counter() - started, models

    solver(task, alphas[:2], TOLERANCES[0])  # keeps imports off the clock
    for tol in TOLERANCES:
        seconds, models = attempt(tol)
        error = float((judged(Task.objective, task, alphas, models) - optima).max())
        if error <= ACCURACY:
            repeats = [attempt(tol)[0] for _ in range(2 if seconds < 10 else 0)]
            return min(seconds, *repeats, math.inf), tol, error
        if seconds > patience:
            break
    return seconds, tol, error


def race(name: str, arguments: argparse.Namespace) -> list[list[str]]:
    workload = workloads.load(name, arguments.scale)
    task = Task(workload.X, workload.y, arguments.loss, not arguments.no_intercept)
    alphas = task.alpha_max() * np.geomspace(1, workload.alpha_ratio, arguments.alphas)
    exact = dsal_path(task, alphas, ACCURACY / 1000)
    if not (gap := judged(Task.gap, task, alphas, exact).max()) <= ACCURACY / 10:
        raise SystemExit(f"The judge does not accept the reference path: its gap is {gap:.1e}.")
    optima = judged(Task.objective, task, alphas, exact)

    results = {"dsal": time_to_accuracy(dsal_path, task, alphas, optima, math.inf)}
    ours = results["dsal"][0]
    by_columns = task.X.tocsc() if sparse.issparse(task.X) else np.asfortranarray(task.X)
    for peer in arguments.peers:
        if not find_spec(peer):
            print(f"{peer} is not installed.")
        elif peer == "celer" and task.loss == "logistic" and task.intercept:
            print("celer fits no logistic intercept: try --no-intercept.")
        else:
            theirs = replace(task, X=by_columns)
            results[peer] = time_to_accuracy(
                PEERS[peer], theirs, alphas, optima, arguments.patience * ours
            )
    rows = []
    for solver, (seconds, tol, error) in results.items():
        short = "" if error <= ACCURACY else "> "
        figures = f"{short}{seconds:.3f}", f"{short}{seconds / ours:.1f}x"
        rows.append([workload.name, solver, *figures, f"{tol:.0e}", f"{error:.1e}"])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "workloads", nargs="*", default=["text"], help="names, or .npz/LIBSVM files"
    )
    parser.add_argument("--loss", choices=["squared", "logistic"], default="squared")
    parser.add_argument("--no-intercept", action="store_true")
    parser.add_argument("--alphas", type=int, default=50)
    parser.add_argument("--scale", type=float, default=1.0, help="of generated data")
    parser.add_argument("--peers", nargs="*", choices=list(PEERS), default=list(PEERS))
    parser.add_argument("--patience", type=float, default=10, help="in units of dsal's time")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # the judge decides what has converged
    rows = [row for name in arguments.workloads for row in race(name, arguments)]
    header = "data", "solver", "seconds", "against dsal", "its tol", "worst error"
    report.publish(report.table(header, rows), "path")


if __name__ == "__main__":
    main()
