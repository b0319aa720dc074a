"""Chooses which alphas to try: down from alpha_max until the held-out score has turned, and then
wherever a better score may still lie between two that were tried."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dsal._types import Array
from dsal.estimators.cv.choice import NEGLIGIBLE, NOTHING_LEFT, summarise

# Distances are in octaves: halvings of alpha. The last step down is the dearest.
SHORT_STEP, LONG_STEP, FINEST, DEEPEST = 0.5, 2.0, 0.125, 40
FLAT_OCTAVES = 10  # without a gain, after which the curve is taken to have ended
# The curve has turned once the training loss has fallen by OVERFIT of itself, with no gain on the
# held-out rows. On fewer entries than CHEAP_ENTRIES it must fall more, in proportion, since it
# costs little there to look beyond a bump.
OVERFIT, CHEAP_ENTRIES = 0.004, 5e6


@dataclass(frozen=True, eq=False)
class Trial:
    """What each fold scored at one alpha."""

    errors: Array  # by the scorer; lower is better
    losses: Array  # held out
    training_loss: float


class Folds(Protocol):
    entries: float

    def trial(self, alpha: float) -> Trial: ...

    def has_unused_signal(self) -> bool:
        """Whether the latest trial's residuals still depend clearly on some column."""
        ...


class Search:
    def __init__(self, folds: Folds, top: float) -> None:
        self.folds, self.top = folds, top
        self._trials: dict[float, Trial] = {}  # by depth, in octaves under the top

    @property
    def alphas(self) -> Array:
        return np.array([self._alpha(depth) for depth in sorted(self._trials)])

    @property
    def errors(self) -> Array:
        """A row for each alpha, from the largest down."""
        return np.array([self._trials[depth].errors for depth in sorted(self._trials)])

    def run(self, rule: str) -> None:
        depth = 0.0
        self._try(depth)
        while depth < DEEPEST and (not self._has_turned() or self.folds.has_unused_signal()):
            self._try(depth := depth + self._next_step())
        while (between := self._promising()) is not None:
            self._try(between)
        while rule == "1se" and (between := self._at_one_standard_error()) is not None:
            self._try(between)

    def fill_to(self, count: int) -> None:
        """Halves the widest intervals, larger alphas first, since those cost least."""
        while len(depths := self._depths()) < count:
            widest = int(np.argmax(np.diff(depths)))
            self._try(float(depths[widest] + depths[widest + 1]) / 2)

    def _try(self, depth: float) -> None:
        self._trials[depth] = self.folds.trial(self._alpha(depth))

    def _alpha(self, depth: float) -> float:
        """Models are kept by alpha, and NumPy's power of an array may round otherwise."""
        return self.top / 2**depth

    def _depths(self) -> Array:
        return np.array(sorted(self._trials))

    def _losses(self) -> Array:
        return np.array([self._trials[depth].losses.mean() for depth in sorted(self._trials)])

    def _means(self) -> Array:
        """Infinite where the scorer has no value, as may be until the models have grown."""
        if np.isnan(errors := self.errors).all():
            return np.full(len(errors), np.inf)
        means = summarise(errors)[0]
        return np.where(np.isnan(means), np.inf, means)

    def _has_turned(self) -> bool:
        depths, losses, means = self._depths(), self._losses(), self._means()
        if len(depths) < 2 or not np.isfinite(means).any():
            return depths[-1] >= FLAT_OCTAVES
        last, least = self._trials[depths[-1]], losses.min()
        if least <= NOTHING_LEFT * losses[0]:  # nothing is left to explain
            return True
        since_loss, since_score = (depths[-1] - depths[_first_best(x)] for x in (losses, means))
        if min(since_loss, since_score) >= FLAT_OCTAVES:
            return True
        if last.training_loss <= 0.01 * losses[-1]:  # the folds' models hardly change any more
            return means[-1] >= means[-2] - 0.1 * self._standard_error()
        before = self._trials[depths[np.argmin(losses)]].training_loss
        overfit = OVERFIT * max(1.0, CHEAP_ENTRIES / self.folds.entries)
        if not (
            last.training_loss * (1 + overfit) <= before and since_score and losses[-1] > losses[-2]
        ):
            return False
        if np.argmin(losses) == np.argmin(means) or np.isinf(means[-1]):
            return True
        change = self.errors[-1] - self.errors[np.argmin(means)]
        mean, spread = summarise(change[None])
        return bool(mean[0] > 2 * np.nan_to_num(spread[0])) or since_score >= 2

    def _next_step(self) -> float:
        """Long while held-out rows gain about as much as training rows; short near the turn."""
        if len(depths := self._depths()) < 2:
            return LONG_STEP
        before, last = (self._trials[depth] for depth in depths[-2:])
        trained = before.training_loss - last.training_loss
        gained = before.losses.mean() - last.losses.mean()
        if gained >= 0.85 * trained or trained <= NEGLIGIBLE * last.training_loss:
            return LONG_STEP
        return (
            SHORT_STEP
            if gained <= 0.45 * trained and self.folds.entries >= CHEAP_ENTRIES / 5
            else 1.0
        )

    def _standard_error(self) -> float:
        return float(np.nan_to_num(summarise(self.errors)[1][np.argmin(self._means())]))

    def _promising(self) -> float | None:
        """The depth at which the score could be best, if the curve bends as it does nearby."""
        is_scored = np.isfinite(means := self._means())
        depths, means = self._depths()[is_scored], means[is_scored]
        if len(depths) < 3:
            return None
        widths, rises = np.diff(depths), np.diff(means)
        bends = abs(np.diff(rises / widths)) / (depths[2:] - depths[:-2])
        sags = np.maximum(np.append(bends, 0), np.append(0, bends)) * widths**2
        shares = np.array([[0.25], [0.5], [0.75]])
        hopes = means[:-1] + shares * rises - sags * shares * (1 - shares)
        hopes[:, widths <= FINEST] = np.inf
        hopes[::2, widths <= 2 * FINEST] = np.inf
        hopes[:, np.diff(np.flatnonzero(is_scored)) > 1] = np.inf  # or it would be tried for ever
        share, interval = np.unravel_index(np.argmin(hopes), hopes.shape)
        enough = max(NEGLIGIBLE * abs(means.min()), 0.02 * self._standard_error())
        if not hopes[share, interval] < means.min() - enough:
            return None
        return float(depths[interval] + shares[share, 0] * widths[interval])

    def _at_one_standard_error(self) -> float | None:
        """The middle of the interval where the score gets within a standard error of the best."""
        depths, means = self._depths(), self._means()
        first = int(np.argmax(means <= means.min() + self._standard_error()))
        if not first or depths[first] - depths[first - 1] <= FINEST:
            return None
        return float(depths[first] + depths[first - 1]) / 2


def _first_best(values: Array) -> int:
    """The first value that no later one beats by more than a negligible share."""
    least = values.min()
    return int(np.argmax(values <= least + NEGLIGIBLE * abs(least))) if math.isfinite(least) else 0
