"""Saving a fit as it goes, to resume it later on any number of ranks.

A fit solves one problem or a sequence of them (classes, alphas, folds). The file holds the latest
point of each output. A resumed fit starts from these points and certifies them like any others,
so a checkpoint can save time but never decide the answer. Only rank 0 touches the file.

A fold is solved only roughly, so more steps would change its score and the choice of alpha.
Its point therefore stands once it is finished, and until then the file has only its start. As each
such solve depends on nothing but that start, a resumed fit goes the way of an unbroken one.
"""

import copy
import math
import os
import time
from typing import Any

import numpy as np

from dsal._warnings import warn
from dsal.problem.descent import kkt_violation
from dsal.problem.outputs import by_output
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.base import Solve
from dsal.solvers.run import Run
from dsal.storage.archive import blaming_damage, read_archive, write_archive
from dsal.storage.atomic import Path, check_writable

KIND, FORMAT = "checkpoint", 3
SAME = 1e-7  # sums over another division of the rows agree this closely
AS_NEAR = 0.01  # the share by which rounding may raise a point's KKT violation
SHAPE = "loss", "rows", "columns"
SCALES = "l1", "l2", "null_objective", "signature"
FINISHED = "tol", "rough_tol", "violation"
NUMBERS = *SCALES, *FINISHED, "intercept", "objective"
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

    def solve(self, solve: Solve, problem: Problem, start: Snapshot, run: Run) -> Snapshot:
        """Solves the fit's next problem, from where the file left it."""
        start, is_finished = self._resume(problem, start, run)
        if run.rough_tol is None:
            run.on_record = self._note
            self._note(problem, start)
            return solve(problem, start, run)
        if is_finished:
            run.check_roughly(end := start, 0.0)
        else:
            run.on_record = lambda *_: self._save_if_due()
            self._note(problem, start)
            # The file has neither what a solver has learnt nor its inexact margins and intercept.
            end = copy.deepcopy(solve)(problem, start, run)
            end = problem.evaluate(end.coef, end.intercept)
        if run.converged:
            violations = np.broadcast_to(kkt_violation(problem, end), np.size(end.intercept))
            for point, violation in zip(self._points[-len(violations) :], violations, strict=True):
                point["finished"] = _tolerances(run) | {"violation": violation}
        self._note(problem, end)
        return end

    def save(self) -> None:
        if self.writes and self._points:
            try:
                write_archive(self.path, KIND, FORMAT, {"points": self._points + self._unclaimed})
            except OSError as error:
                warn(f"The fit goes on without a new checkpoint: {error}")
        self._due = time.monotonic() + self.seconds

    def _resume(self, problem: Problem, start: Snapshot, run: Run) -> tuple[Snapshot, bool]:
        """The saved point unless `start` is better, and whether a rough solve has ended there."""
        abouts, must_match = _about(problem, run), bool(self._unclaimed) and not self._points
        saved = [self._claim(about) for about in abouts]
        known = np.array([_known_of(point, run) for point in saved])
        objectives, violations = problem.ranks.share(known).T
        matches, is_finished = not np.isnan(objectives).all(), False
        if matches:
            resumed, unit = _with_points(problem, start, saved), problem.null_objective
            matches = not np.any(abs(resumed.objective - objectives) > SAME * unit)
            if matches and not np.isnan(violations).any():
                # Other bounds or weights may leave the objective as it was, but not the violation.
                allowed = (1 + AS_NEAR) * violations + SAME**2 * unit
                is_finished = bool(np.all(kkt_violation(problem, resumed) <= allowed))
            if is_finished or (matches and problem.total(resumed.objective - start.objective) < 0):
                start = resumed
        if must_match and not matches:
            raise ValueError(
                f"{os.fsdecode(self.path)} is the checkpoint of a fit with other data or another "
                "penalty. Delete it, or name another file."
            )
        self._points += abouts
        return start, is_finished

    def _note(self, part: Problem, snapshot: Snapshot) -> None:
        """Keeps a point of the problem, or of a restriction of it."""
        if not self.writes:
            return
        rows = by_output(snapshot.point)
        objectives = np.broadcast_to(snapshot.objective, len(rows))
        for point, row, objective in zip(self._points[-len(rows) :], rows, objectives, strict=True):
            support = np.flatnonzero(row[:-1] != 0)
            point["indices"] = support if part.origin is None else part.origin[support]
            point |= {"values": row[support], "intercept": row[-1], "objective": objective}
        self._save_if_due()

    def _save_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.save()

    def _claim(self, about: dict[str, Any]) -> dict[str, Any] | None:
        found = (at for at, saved in enumerate(self._unclaimed) if _matches(saved, about))
        return None if (at := next(found, None)) is None else self._unclaimed.pop(at)


def _about(problem: Problem, run: Run) -> list[dict[str, Any]]:
    """What each output is recognised by."""
    numbers = problem.n_samples, problem.penalty.l1, problem.penalty.l2, problem.null_objective
    width = problem.width if problem.origin is None else problem.origin_width
    return [
        dict(zip(SHAPE + SCALES, (problem.loss.name, int(rows), width, *scales), strict=True))
        for _, rows, *scales in np.broadcast(problem.null_intercept, *numbers, run.signature)
    ]


def _tolerances(run: Run) -> dict[str, float]:
    return {"tol": float(run.tol), "rough_tol": float(run.rough_tol or 0)}


def _known_of(point: dict[str, Any] | None, run: Run) -> tuple[float, float]:
    """Its objective, and its violation if a rough run like this one ended there. Else NaN."""
    if not point:
        return math.nan, math.nan
    finished = point.get("finished", {})
    stands = run.rough_tol is not None and _tolerances(run).items() <= finished.items()
    return point["objective"], finished["violation"] if stands else math.nan


def _with_points(problem: Problem, start: Snapshot, saved: list[dict[str, Any] | None]) -> Snapshot:
    """`start`, with rank 0's saved point for each output that has one."""
    rows = by_output(start.point)
    for row, point in zip(rows, saved, strict=True):
        if point:
            row[:-1], row[-1] = 0, point["intercept"] * problem.fit_intercept
            row[_places(problem, point["indices"])] = point["values"]
    shared = problem.ranks.share(rows.T.copy()).reshape(-1, *problem.outputs)
    # If the point is outside these bounds, its objective will not match.
    return problem.evaluate(problem.penalty.bounds.clip(shared[:-1]), shared[-1])


def _places(problem: Problem, indices: Any) -> Any:
    """Where the problem has these columns. If it lacks one, the objective will not match."""
    if problem.origin is None:
        return indices
    return np.searchsorted(problem.origin, indices).clip(max=problem.width - 1)


def _matches(saved: dict[str, Any], about: dict[str, Any]) -> bool:
    return all(saved[name] == about[name] for name in SHAPE) and all(
        math.isclose(saved[name], about[name], rel_tol=SAME) for name in SCALES if name in saved
    )


def _read(path: Path) -> list[dict[str, Any]]:
    _, content = read_archive(path, KIND, newest=FORMAT)
    with blaming_damage(path):
        if not isinstance(content["points"], list):
            raise ValueError("its points are not a list")
        for point in content["points"]:
            # Format 1 has no signature, and a point keeps lacking it until a problem claims it.
            found = {"signature": 0.0} | point
            finished = point.get("finished", dict.fromkeys(FINISHED, 0.0))
            found |= {name: finished[name] for name in FINISHED}
            for name, kinds in TYPES.items():
                if type(found[name]) not in kinds:
                    raise ValueError(f"the {name} of a point is not valid")
            indices, values = point["indices"], point["values"]
            if values.dtype.kind != "f" or values.ndim != 1:
                raise ValueError("the values of a point are not valid")
            numbers = [float(found[name]) for name in NUMBERS]
            if not np.isfinite(np.append(values, numbers)).all():
                raise ValueError("a number is not finite")
            inside = indices.dtype.kind == "i" and np.all(
                (indices >= 0) & (indices < point["columns"])
            )
            if not inside or indices.shape != values.shape:
                raise ValueError("the indices do not fit the coefficients")
        return content["points"]
