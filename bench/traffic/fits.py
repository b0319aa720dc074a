"""Runs on every rank: python -m bench.traffic.fits EXPERIMENT SEED FILE [SOLVER ...]

Rank 0 has no rows. It watches each fit from outside, which adds no message, and adds it to FILE.
"""

import json
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import dsal
from bench.judge import Task
from bench.traffic.experiments import EXPERIMENTS, Experiment
from dsal.distributed.first_order.lookout import Lookout
from dsal.distributed.ranks import MPIRanks


class Watcher:
    """The coordinator's points, each with the time and the traffic up to it."""

    def __init__(self) -> None:
        self.points: list[np.ndarray] = []
        self.curve: dict[str, list[float]] = defaultdict(list)
        self.uploads: list[tuple[int, int]] = []  # the iteration and the worker
        self._letters: dict[int, Counter[str]] = defaultdict(Counter)  # since each round
        self._iteration, self._started = 0, time.perf_counter()

    @contextmanager
    def watching(self) -> Iterator[None]:
        send, receive, predict = MPIRanks.send, MPIRanks.receive, Lookout.predict

        def on_send(ranks: MPIRanks, rank: int, tag: int, values: Any = (), *rest: Any) -> None:
            self._letters[ranks.rounds]["values"] += len(values)
            send(ranks, rank, tag, values, *rest)

        def on_receive(ranks: MPIRanks, rank: int | None = None) -> Any:
            letter = receive(ranks, rank)
            if len(letter.values):
                self._letters[ranks.rounds].update(values=len(letter.values), uploads=1)
                self.uploads.append((self._iteration, letter.source))
            return letter

        def on_predict(lookout: Lookout, point: np.ndarray, gradient: np.ndarray) -> float:
            self._note(lookout.problem.ranks, point[:-1])
            return predict(lookout, point, gradient)

        with (
            patch.multiple(MPIRanks, send=on_send, receive=on_receive),
            patch.object(Lookout, "predict", on_predict),
        ):
            yield

    def _note(self, ranks: MPIRanks, coef: np.ndarray) -> None:
        self._iteration += 1
        if self._iteration % (1 + self._iteration // 100) == 0:  # ever fewer, as the run grows
            self.points.append(coef.copy())
            self.curve["seconds"].append(time.perf_counter() - self._started)
            for name in "values", "uploads":
                self.curve[name].append(ranks.traffic()[name] + self._letters[ranks.rounds][name])


def task_of(experiment: Experiment, X: np.ndarray, y: np.ndarray) -> Task:
    l1 = experiment.l1_share * Task(X, y, experiment.loss, intercept=False).alpha_max()
    alpha = l1 + experiment.l2
    return Task(X, y, experiment.loss, False, alpha, l1 / alpha if alpha else 1.0)


def estimator(task: Task, **options: Any) -> Any:
    kind = dsal.ElasticNet if task.loss == "squared" else dsal.SparseLogisticRegression
    return kind(alpha=task.alpha, l1_ratio=task.l1_ratio, fit_intercept=False, **options)


def record(task: Task, tol: float, model: Any, watcher: Watcher) -> dict[str, Any]:
    """The totals and the curve of one fit, with errors as shares of the empty model's objective."""
    coef, unit = np.ravel(model.coef_), task.null_objective()
    if task.alpha:
        best = np.ravel(estimator(task, tol=1e-13).fit(task.X, task.y).coef_)
    else:
        best = np.linalg.lstsq(task.X, task.y, rcond=None)[0]
    least = task.objective(best, 0.0)
    if not task.objective(coef, 0.0) - least <= tol * unit:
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
        "iterations": model.n_iter_,
        "tests": len(history["seconds"]),
        "curve": {name: column.tolist() for name, column in curve.items()},
        "events": watcher.uploads[:5000],
    }


def main(name: str, seed: str, file: str, *chosen: str) -> None:
    from mpi4py import MPI

    experiment, rank = EXPERIMENTS[name], MPI.COMM_WORLD.rank
    shards = experiment.shards(experiment.workers, int(seed))
    X, y = (np.concatenate(parts) for parts in zip(*shards, strict=True))
    task, own = task_of(experiment, X, y), shards[rank - 1] if rank else (X[:0], y[:0])
    path = Path(file)
    for label in chosen:
        model = estimator(task, solver=experiment.solvers[label], tol=experiment.tol)
        if rank:
            model.fit(*own)
            continue
        watcher = Watcher()
        with watcher.watching():
            model.fit(*own)
        fit = {label: record(task, experiment.tol, model, watcher)}
        path.write_text(json.dumps(json.loads(path.read_text()) | fit))
        print(f"{name}, seed {seed}, {label}: {model.communication_}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
