"""Curvature that a Newton model gives to rows whose loss is nearly straight where they stand.

Their columns would otherwise take steps far too long, or too long for any line search.
"""

from dataclasses import replace

import numpy as np

from dsal.problem.loss import Loss
from dsal.problem.outputs import summed
from dsal.problem.problem import Problem, Snapshot

FIRST = 0.3  # of each row's secant: more is safer, and slower
# With kinks, the share changes by these factors after a full step and after one that went too far.
EASING, STIFFENING, LEAST = 0.3, 5.0, 1e-3


class Damping:
    """A smooth loss is damped after a step that went too far, for as long as gains are large. The
    softmax starts so, since a few rows can overshoot there while the whole still gains. A loss with
    kinks is always damped, as in the method of Levenberg and Marquardt."""

    def __init__(self) -> None:
        self._share, self._is_first = 0.0, True

    def model(self, problem: Problem, snapshot: Snapshot) -> Snapshot:
        loss = problem.loss
        if self._is_first:
            self._share, self._is_first = FIRST * (loss.has_kinks or loss.couples_outputs), False
        if not self._share:
            return snapshot
        least = loss.secants(snapshot.margins, snapshot.intercept, snapshot.slopes)
        curvatures = np.maximum(snapshot.curvatures, self._share * least, out=least)
        own = summed(np.asarray(loss.diagonal(curvatures)))
        total = problem.ranks.sum(np.array([own]))[0]
        return replace(snapshot, curvatures=curvatures, total_curvature=total, curves_alike=False)

    def learn(self, loss: Loss, is_full_step: bool, is_large_gain: bool) -> bool:
        """True if the next model will be stiffer."""
        before = self._share
        if loss.has_kinks:
            self._share = min(max(before * (EASING if is_full_step else STIFFENING), LEAST), 1.0)
        elif not loss.is_quadratic:
            self._share = FIRST * (not is_full_step or (before > 0 and is_large_gain))
        return self._share > before
