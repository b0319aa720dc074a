"""Saving a fit as it goes, to resume it later on any number of ranks.

A fit solves one problem or a sequence of them (classes, alphas, folds). The file holds the latest
point of each output. A resumed fit starts from these points and certifies them like any others,
so a checkpoint can save time but never decide the answer. Only rank 0 touches the file.
"""

import math
import os
import time
from typing import Any

import numpy as np

from dsal._warnings import warn
from dsal.problem.outputs import by_output
from dsal.problem.problem import Problem, Snapshot
from dsal.storage.archive import blaming_damage, read_archive, write_archive
from dsal.storage.atomic import Path, check_writable

KIND, FORMAT = "checkpoint", 1
SAME = 1e-7  # sums over another division of the rows agree this closely
SHAPE = "loss", "rows", "columns"
SCALES = "l1", "l2", "null_objective"
NUMBERS = *SCALES, "intercept", "objective"
TYPES: dict[str, tuple[type, ...]] = {
    "loss": (str,),
    **dict.fromkeys(["rows", "columns"], (int,)),
    **dict.fromkeys(NUMBERS, (int, float)),
    **dict.fromkeys(["indices", "values"], (np.ndarray,)),
}


class Checkpoint:
    def __init__(self, path: Path, seconds: float, rank: int) -> None:
        self.path, self.seconds, self.writes = path, seconds, rank == 0
        self._unclaimed: list[dict[str, Any]] = []  # the file's points that no problem has met
        self._points: list[dict[str, Any]] = []  # the last are those of the problem being solved
        self._due = time.monotonic() + seconds
        if self.writes:
            check_writable(path)
            if os.path.exists(path):
                self._unclaimed = _read(path)

    def resume(self, problem: Problem, start: Snapshot) -> Snapshot:
        """Moves on to the next problem. Gives its saved point, unless `start` is better."""
        abouts, must_match = _about(problem), bool(self._unclaimed) and not self._points
        saved = [self._claim(about) for about in abouts]
        objectives = np.array([point["objective"] if point else np.nan for point in saved])
        is_saved = ~np.isnan(objectives := problem.ranks.share(objectives))
        matches = bool(is_saved.any())
        if matches:
            rows = by_output(start.point)
            for row, point in zip(rows, saved, strict=True):
                if point:
                    row[:-1], row[-1] = 0, point["intercept"] * problem.fit_intercept
                    row[_places(problem, point["indices"])] = point["values"]
            shared = problem.ranks.share(rows.T.copy()).reshape(-1, *problem.outputs)
            # If the point is outside these bounds, its objective will not match.
            resumed = problem.evaluate(problem.penalty.bounds.clip(shared[:-1]), shared[-1])
            matches = not np.any(
                abs(resumed.objective - objectives) > SAME * problem.null_objective
            )
            if matches and problem.total(resumed.objective - start.objective) < 0:
                start = resumed
        if must_match and not matches:
            raise ValueError(
                f"{os.fsdecode(self.path)} is the checkpoint of a fit with other data or another "
                "penalty. Delete it, or name another file."
            )
        self._points += abouts
        self.note(problem, start)
        return start

    def note(self, part: Problem, snapshot: Snapshot) -> None:
        """Keeps a point of the problem, or of a restriction of it, and saves it when due."""
        if not self.writes:
            return
        rows = by_output(snapshot.point)
        objectives = np.broadcast_to(snapshot.objective, len(rows))
        for point, row, objective in zip(self._points[-len(rows) :], rows, objectives, strict=True):
            support = np.flatnonzero(row[:-1] != 0)
            point["indices"] = support if part.origin is None else part.origin[support]
            point |= {"values": row[support], "intercept": row[-1], "objective": objective}
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        if self.writes and self._points:
            try:
                write_archive(self.path, KIND, FORMAT, {"points": self._points + self._unclaimed})
            except OSError as error:
                warn(f"The fit goes on without a new checkpoint: {error}")
        self._due = time.monotonic() + self.seconds

    def _claim(self, about: dict[str, Any]) -> dict[str, Any] | None:
        found = (at for at, saved in enumerate(self._unclaimed) if _matches(saved, about))
        return None if (at := next(found, None)) is None else self._unclaimed.pop(at)


def _about(problem: Problem) -> list[dict[str, Any]]:
    """What each output is recognised by."""
    numbers = problem.n_samples, problem.penalty.l1, problem.penalty.l2, problem.null_objective
    width = problem.width if problem.origin is None else problem.origin_width
    return [
        dict(zip(SHAPE + SCALES, (problem.loss.name, int(rows), width, *scales), strict=True))
        for _, rows, *scales in np.broadcast(problem.null_intercept, *numbers)
    ]


def _places(problem: Problem, indices: Any) -> Any:
    """Where the problem has these columns. If it lacks one, the objective will not match."""
    if problem.origin is None:
        return indices
    return np.searchsorted(problem.origin, indices).clip(max=problem.width - 1)


def _matches(saved: dict[str, Any], about: dict[str, Any]) -> bool:
    return all(saved[name] == about[name] for name in SHAPE) and all(
        math.isclose(saved[name], about[name], rel_tol=SAME) for name in SCALES
    )


def _read(path: Path) -> list[dict[str, Any]]:
    _, content = read_archive(path, KIND, newest=FORMAT)
    with blaming_damage(path):
        if not isinstance(content["points"], list):
            raise ValueError("its points are not a list")
        for point in content["points"]:
            for name, kinds in TYPES.items():
                if type(point[name]) not in kinds:
                    raise ValueError(f"the {name} of a point is not valid")
            indices, values = point["indices"], point["values"]
            if values.dtype.kind != "f" or values.ndim != 1:
                raise ValueError("the values of a point are not valid")
            numbers = [float(point[name]) for name in NUMBERS]
            if not np.isfinite(np.append(values, numbers)).all():
                raise ValueError("a number is not finite")
            inside = indices.dtype.kind == "i" and np.all(
                (indices >= 0) & (indices < point["columns"])
            )
            if not inside or indices.shape != values.shape:
                raise ValueError("the indices do not fit the coefficients")
        return content["points"]
