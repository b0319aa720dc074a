"""Saving a fit as it goes, to resume it later on any number of ranks.

A fit solves one problem or a sequence of them (classes, alphas, folds). The file holds the latest
point of each. A resumed fit starts from these points and certifies them like any others, so a
checkpoint can save time but never decide the answer. Only rank 0 touches the file.
"""

import math
import os
import time
import warnings
from typing import Any

import numpy as np

from dsal.problem.problem import Problem, Snapshot
from dsal.storage.archive import blaming_damage, read_archive, write_archive
from dsal.storage.atomic import Path, check_writable

KIND, FORMAT = "checkpoint", 1
SAME = 1e-7  # sums over another division of the rows agree this closely
SHAPE = "loss", "rows", "columns"
SCALES = "l1", "l2", "null_objective"


class Checkpoint:
    def __init__(self, path: Path, seconds: float, rank: int) -> None:
        self.path, self.seconds, self.writes = path, seconds, rank == 0
        self._points: list[dict[str, Any]] = []
        self._index = -1  # of the problem being solved
        self._about: dict[str, Any] = {}
        self._due = time.monotonic() + seconds
        if self.writes:
            check_writable(path)
            if os.path.exists(path):
                self._points = _read(path)

    def resume(self, problem: Problem, start: Snapshot) -> Snapshot:
        """Moves on to the next problem. Gives its saved point, unless `start` is better."""
        self._index += 1
        self._about = _about(problem)
        saved = self._points[self._index] if self._index < len(self._points) else None
        if saved and not _matches(saved, self._about):
            self._forget()
            saved = None
        heading = [1.0, saved["intercept"], saved["objective"]] if saved else [0.0] * 3
        found, intercept, objective = problem.ranks.share(np.array(heading)).tolist()
        if found:
            coef = np.zeros(problem.width)
            if saved:
                coef[saved["indices"]] = saved["values"]
            coef = problem.ranks.share(coef)
            resumed = problem.evaluate(coef, intercept if problem.fit_intercept else 0.0)
            feasible = not (problem.penalty.positive and (coef < 0).any())
            if not feasible or abs(resumed.objective - objective) > SAME * problem.null_objective:
                self._forget()
            elif resumed.objective < start.objective:
                start = resumed
        self.note(problem, start)
        return start

    def note(self, part: Problem, snapshot: Snapshot) -> None:
        """Keeps a point of the problem, or of a restriction of it, and saves it when due."""
        if not self.writes:
            return
        support = np.flatnonzero(snapshot.coef != 0)
        point = self._about | {
            "indices": support if part.origin is None else part.origin[support],
            "values": snapshot.coef[support],
            "intercept": snapshot.intercept,
            "objective": snapshot.objective,
        }
        self._points[self._index : self._index + 1] = [point]
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        if self.writes and self._index >= 0:
            try:
                write_archive(self.path, KIND, FORMAT, {"points": self._points})
            except OSError as error:
                warnings.warn(f"The fit goes on without a new checkpoint: {error}", stacklevel=1)
        self._due = time.monotonic() + self.seconds

    def _forget(self) -> None:
        if self._index == 0:
            raise ValueError(
                f"{os.fsdecode(self.path)} is the checkpoint of a fit with other data or another "
                "penalty. Delete it, or name another file."
            )
        del self._points[self._index :]


def _about(problem: Problem) -> dict[str, Any]:
    penalty = problem.penalty
    shape = problem.loss.name, problem.n_samples, problem.width
    scales = penalty.l1, penalty.l2, problem.null_objective
    return dict(zip(SHAPE + SCALES, shape + scales, strict=True))


def _matches(saved: dict[str, Any], about: dict[str, Any]) -> bool:
    return all(saved[name] == about[name] for name in SHAPE) and all(
        math.isclose(saved[name], about[name], rel_tol=SAME) for name in SCALES
    )


def _read(path: Path) -> list[dict[str, Any]]:
    _, content = read_archive(path, KIND, newest=FORMAT)
    with blaming_damage(path):
        for point in content["points"]:
            _, _, columns = (point[name] for name in SHAPE)
            indices, values = point["indices"], point["values"]
            numbers = [point[name] for name in (*SCALES, "intercept", "objective")]
            if not np.isfinite(np.append(values, numbers)).all():
                raise ValueError("a number is not finite")
            inside = indices.dtype.kind == "i" and ((indices >= 0) & (indices < columns)).all()
            if not inside or indices.shape != values.shape:
                raise ValueError("the indices do not fit the coefficients")
        return list(content["points"])
