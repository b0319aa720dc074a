"""Curvature that a Newton model gives to rows whose loss is nearly straight where they stand.

Their columns would otherwise take steps far too long, or too long for any line search.
"""

from dsal.problem.loss import Loss

FIRST = 0.3  # of each row's secant: more is safer, and slower
# With kinks, the share changes by these factors after a full step and after one that went too far.
EASING, STIFFENING, LEAST = 0.3, 5.0, 1e-3


class Damping:
    """A smooth loss is damped after a step that went too far, for as long as gains are large. The
    softmax starts so, since a few rows can overshoot there while the whole still gains. A loss with
    kinks is always damped, as in the method of Levenberg and Marquardt."""

    def __init__(self, loss: Loss) -> None:
        self._has_kinks, self._is_exact = loss.has_kinks, loss.is_quadratic
        self.share, self._is_far = FIRST * (loss.has_kinks or loss.couples_outputs), True

    def learn(self, is_full_step: bool, is_large_gain: bool, is_noisy: bool) -> bool:
        """True if the next model will be stiffer. Near the optimum, a method that `is_noisy` has
        only itself to blame."""
        before = self.share
        if self._has_kinks:
            self.share = min(max(before * (EASING if is_full_step else STIFFENING), LEAST), 1.0)
        elif not self._is_exact:
            self._is_far = is_large_gain if is_full_step else self._is_far or not is_noisy
            self.share = FIRST * (self._is_far and (before > 0 or not is_full_step))
        return self.share > before
