"""Solves the next few alphas of a squared loss at once, so that one pass over X certifies them all.

On a Gram matrix, the working set can go from alpha to alpha without the rows. What it finds for
later alphas waits here, and is thrown away if the working set grows before their turn.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dsal._kernels.cross import LANES, correlate_lanes
from dsal._types import Array
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.growing_gram import GrowingGram
from dsal.solvers.base import Strength

EBB = 0.87  # gradients outside tend to fall along with alpha, to about this share

Propose = Callable[[Problem, Snapshot], tuple[Array, float]]


class Lookahead:
    def __init__(self, strengths: list[Strength]) -> None:
        self._strengths, self._at = strengths, -1
        self._ready: dict[int, Snapshot] = {}

    def advance(self) -> None:
        """Moves on to the next strength."""
        self._at += 1

    def forget(self) -> None:
        self._ready = {}

    def step(
        self, whole: Problem, start: Snapshot, gram: GrowingGram, propose: Propose
    ) -> Snapshot:
        """The whole problem's snapshot at the working set's solution for the current strength."""
        if self._at not in self._ready:
            self.forget()
            part = gram.problem
            points = _solutions(
                gram, part.lower(start), self._in_reach(whole, part, start), propose
            )
            self._ready = dict(enumerate(_snapshots(whole, part, points), self._at))
        return self._ready.pop(self._at)

    def _in_reach(self, whole: Problem, part: Problem, start: Snapshot) -> list[Strength]:
        """This strength, and the next ones at which no block outside is likely to join."""
        outside = start.gradient.copy()
        outside[part.columns] = 0
        least = EBB * whole.penalty.dual(outside)[0]
        first, *later = self._strengths[self._at : self._at + LANES]
        return [first, *(strength for strength in later if strength[0] >= least)]


def _solutions(
    gram: GrowingGram, snapshot: Snapshot, strengths: list[Strength], propose: Propose
) -> list[Snapshot]:
    """A snapshot of the working set for each strength, with stale values for the rows."""
    points: list[Snapshot] = []
    for strength in strengths:
        part, snapshot = gram.problem.with_strength(*strength, snapshot)
        coef, intercept = propose(part, snapshot)
        step = coef - snapshot.coef
        gradient = snapshot.gradient + gram.at(snapshot).columns.multiply(step)
        loss = max(snapshot.loss + float((snapshot.gradient + gradient) @ step) / 2, 0.0)
        objective = loss + part.penalty.value(coef)
        snapshot = replace(snapshot, coef=coef, intercept=intercept, gradient=gradient)
        points.append(snapshot := replace(snapshot, loss=loss, objective=objective))
    return points


def _snapshots(whole: Problem, part: Problem, points: list[Snapshot]) -> list[Snapshot]:
    """The points as snapshots of the whole problem, with every value taken from the rows."""
    ends = []
    for point in points:
        coef, margins = np.zeros(whole.width), part.design.multiply(point.coef)
        coef[part.columns] = point.coef
        intercept, loss, slopes, curvatures, total = whole.best_intercept(margins, point.intercept)
        objective = loss + (point.objective - point.loss)
        by_row = margins, slopes, curvatures, total
        ends.append(Snapshot(coef, intercept, loss, objective, *by_row, point.gradient))
    design, vectors = whole.design, [end.slopes for end in ends]
    if len(ends) == 1:
        gradients = [design.correlate(vectors[0])]
    else:
        gradients = correlate_lanes(design, vectors, design.threads_with_copies(whole.width))
    return [replace(end, gradient=g) for end, g in zip(ends, gradients, strict=True)]
