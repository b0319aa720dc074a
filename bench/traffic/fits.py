"""What each rank runs for bench.traffic.

Rank 0 has no rows. It watches each fit from outside, which adds no message, and files it.
"""

import json
import math
import sys
import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from sklearn.exceptions import ConvergenceWarning

import dsal
from bench import report
from bench.judge import Task
from bench.traffic.experiments import EXPERIMENTS, Experiment
from dsal.distributed.first_order.stopping import StoppingTest
from dsal.distributed.ranks import MPIRanks

Fits = dict[str, dict[str, Any]]  # by solver


def fits_file(name: str, seed: int) -> Path:
    return report.result_file(f"traffic-{name}-seed{seed}.json")


def read_fits(name: str, seed: int) -> Fits:
    file = fits_file(name, seed)
    return json.loads(file.read_text()) if file.exists() else {}


class Watcher:
    """The coordinator's points, each with the time and the traffic up to it."""

    def __init__(self, cost: str, most: float) -> None:
        self.cost, self.most, self.cut_short = cost, most, False
        self.points: list[np.ndarray] = []
        self.curve: dict[str, list[float]] = defaultdict(list)
        self.uploads: list[tuple[int, int]] = []  # the iteration and the worker
        self._messages: dict[int, Counter[str]] = defaultdict(Counter)  # since each round
        self.iteration, self._started = 0, time.perf_counter()

    @contextmanager
    def watching(self) -> Iterator[None]:
        send, receive, predict = MPIRanks.send, MPIRanks.receive, StoppingTest.predict

        def on_send(ranks: MPIRanks, rank: int, tag: int, values: Any = (), *rest: Any) -> None:
            self._messages[ranks.rounds.count]["values"] += len(values)
            send(ranks, rank, tag, values, *rest)

        def on_receive(ranks: MPIRanks, rank: int | None = None) -> Any:
            message = receive(ranks, rank)
            if len(message.values):
                self._messages[ranks.rounds.count].update(values=len(message.values), uploads=1)
                self.uploads.append((self.iteration, message.source))
            return message

        def on_predict(stopping: StoppingTest, point: np.ndarray, gradient: np.ndarray) -> float:
            self._note(stopping.problem.ranks, point[:-1])
            if self.curve[self.cost][-1] > self.most:
                self.cut_short, stopping.run.n_iter = True, stopping.run.max_iter
            return predict(stopping, point, gradient)

        with (
            patch.multiple(MPIRanks, send=on_send, receive=on_receive),
            patch.object(StoppingTest, "predict", on_predict),
        ):
            yield

    def _note(self, ranks: MPIRanks, coef: np.ndarray) -> None:
        self.iteration += 1
        if self.iteration % (1 + self.iteration // 100) == 0:  # ever fewer, as the run grows
            self.points.append(coef.copy())
            self.curve["seconds"].append(time.perf_counter() - self._started)
            for name in "values", "uploads":
                self.curve[name].append(
                    ranks.traffic()[name] + self._messages[ranks.rounds.count][name]
                )


def task_of(experiment: Experiment, X: np.ndarray, y: np.ndarray) -> Task:
    l1 = experiment.l1_share * Task(X, y, experiment.loss, intercept=False).alpha_max()
    alpha = l1 + experiment.l2
    return Task(X, y, experiment.loss, False, alpha, l1 / alpha if alpha else 1.0)


def estimator(task: Task, **options: Any) -> Any:
    kind = dsal.ElasticNet if task.loss == "squared" else dsal.SparseLogisticRegression
    return kind(alpha=task.alpha, l1_ratio=task.l1_ratio, fit_intercept=False, **options)


def least_objective(task: Task) -> float:
    if not task.alpha:
        return task.objective(np.linalg.lstsq(task.X, task.y, rcond=None)[0], 0.0)
    return task.objective(np.ravel(estimator(task, tol=1e-13).fit(task.X, task.y).coef_), 0.0)


def record(task: Task, least: float, model: Any, watcher: Watcher) -> dict[str, Any]:
    """The totals and the curve of one fit, with errors as shares of the empty model's objective."""
    coef, unit = np.ravel(model.coef_), task.null_objective()
    if not (watcher.cut_short or task.objective(coef, 0.0) - least <= model.tol * unit):
        raise RuntimeError(f"{model.solver} missed the optimum")
    history = model.history_
    curve = {name: history[name] for name in ("seconds", "values", "uploads")}
    curve |= {"error": history["objective"], "support": history["n_nonzero"]}
    if watcher.points:  # they take the place of the stopping tests between the first and the last
        watcher.curve["error"] = [task.objective(point, 0.0) for point in watcher.points]
        watcher.curve["support"] = [np.count_nonzero(point) for point in watcher.points]
        curve = {
            name: np.r_[ends[0], watcher.curve[name], ends[-1]] for name, ends in curve.items()
        }
    curve["error"] = (curve["error"] - least) / unit
    return {
        **model.communication_,
        "cut_short": watcher.cut_short,
        "iterations": watcher.iteration if watcher.cut_short else model.n_iter_,
        "tests": len(history["seconds"]),
        "curve": {name: column.tolist() for name, column in curve.items()},
        "events": watcher.uploads[:5000],
    }


def run(name: str, seed: int, labels: list[str], budget: float) -> None:
    from mpi4py import MPI

    experiment, rank = EXPERIMENTS[name], MPI.COMM_WORLD.rank
    shards = experiment.shards(experiment.workers, seed)
    X, y = (np.concatenate(parts) for parts in zip(*shards, strict=True))
    task, cost = task_of(experiment, X, y), experiment.cost
    least, fits = (math.nan, {}) if rank else (least_objective(task), read_fits(name, seed))
    for label in labels:
        model = estimator(task, solver=experiment.solvers[label], tol=experiment.tol)
        if rank:
            model.fit(*shards[rank - 1])
            continue
        baseline = fits.get(next(iter(experiment.solvers)))
        watcher = Watcher(cost, budget * baseline[cost] if baseline else math.inf)
        with watcher.watching():
            model.fit(X[:0], y[:0])
        fits[label] = record(task, least, model, watcher)
        fits_file(name, seed).write_text(json.dumps(fits))
        print(f"{name}, seed {seed}, {label}: {model.communication_}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)  # record() judges each fit
    for arguments in json.loads(sys.argv[1]):
        run(*arguments)
