"""Chooses which alphas to try: down from alpha_max until the held-out score has turned, and then
wherever a better score may still lie between two that were tried."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dsal._types import Array
from dsal.estimators.cv.choice import NEGLIGIBLE, NOTHING_LEFT, summarise
from dsal.estimators.cv.outlook import OCTAVES, Outlook
from dsal.problem.sparse_model import SparseModel

# Distances are in octaves: halvings of alpha. The last step down is the dearest.
SHORT_STEP, LONG_STEP, FINEST = 0.5, 2.0, 0.125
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
    finest: float  # a narrower interval is not divided

    def trial(self, alpha: float) -> Trial: ...

    def outlook(self) -> Outlook:
        """Below the latest trial."""
        ...

    def room(self) -> float:
        """The octaves below the latest trial in which the model can grow only so much."""
        ...

    def mean_models(self, alpha: float) -> list[SparseModel]: ...

    def release(self) -> None:
        """Frees all but the models."""


class Search:
    def __init__(self, folds: Folds, top: float) -> None:
        self.folds, self.top = folds, top
        self._is_cheap = folds.entries < CHEAP_ENTRIES / 5  # so skipping alphas saves little
        self._trials: dict[float, Trial] = {}  # by depth, in octaves under the top

    @property
    def alphas(self) -> Array:
        return np.array([self._alpha(depth) for depth in sorted(self._trials)])

    @property
    def errors(self) -> Array:
        """A row for each alpha, from the largest down."""
        return np.array([self._trials[depth].errors for depth in sorted(self._trials)])

    def run(self, rule: str) -> None:
        self._try(0.0)
        self._try(depth := max(0 if self._is_cheap else math.floor(self.folds.room()), LONG_STEP))
        while depth < OCTAVES and not self._has_ended():
            self._try(depth := depth + self._next_step())
        while (between := self._promising()) is not None:
            self._try(between)
        while rule == "1se" and (between := self._at_one_standard_error()) is not None:
            self._try(between)
        self.folds.release()

    def fill_to(self, count: int) -> None:
        """Halves the widest intervals, larger alphas first, since those cost least."""
        while len(depths := self._depths()) < count:
            widest = int(np.argmax(np.diff(depths)))
            self._try(float(depths[widest] + depths[widest + 1]) / 2)
        self.folds.release()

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

    def _has_ended(self) -> bool:
        """The curve may lie flat or rise for long, until columns on a smaller scale enter."""
        depths, losses, means = self._depths(), self._losses(), self._means()
        last, least = self._trials[depths[-1]], losses.min()
        if least <= NOTHING_LEFT * losses[0]:
            return True
        since_loss, since_score = (depths[-1] - depths[_first_best(x)] for x in (losses, means))
        if last.training_loss <= 0.01 * losses[-1]:  # the folds' models hardly change any more
            return (
                not np.isfinite(means).any()
                or means[-1] >= means[-2] - 0.1 * self._standard_error()
            )
        if np.isfinite(means).any() and self._has_turned(since_score):
            return self.folds.outlook().on_new_rows <= losses[-1] - (1 - NEGLIGIBLE) * least
        is_flat = min(since_loss, since_score) >= FLAT_OCTAVES
        return is_flat and self.folds.outlook().on_training_rows <= NEGLIGIBLE * least

    def _has_turned(self, since_score: float) -> bool:
        depths, losses, means = self._depths(), self._losses(), self._means()
        last = self._trials[depths[-1]]
        before, previous = (self._trials[depths[k]] for k in (_first_best(losses), -2))
        overfit = OVERFIT * max(1.0, CHEAP_ENTRIES / self.folds.entries)
        is_past = since_score and losses[-1] > (1 - NEGLIGIBLE) * losses[-2]
        if not is_past:  # further steps are dear, so do not wait for the rise if the gain has gone
            trained = previous.training_loss - last.training_loss
            before, is_past = previous, losses[-2] - losses[-1] <= 0.1 * trained
        if not is_past or last.training_loss * (1 + overfit) > before.training_loss:
            return False
        if np.argmin(losses) == np.argmin(means) or np.isinf(means[-1]):
            return True
        change = self.errors[-1] - self.errors[np.argmin(means)]
        mean, spread = summarise(change[None])
        return bool(mean[0] > 2 * np.nan_to_num(spread[0])) or since_score >= 2

    def _next_step(self) -> float:
        """Long while held-out rows gain about as much as training rows; short near the turn."""
        before, last = (self._trials[depth] for depth in self._depths()[-2:])
        trained = before.training_loss - last.training_loss
        gained = before.losses.mean() - last.losses.mean()
        was_long = self._depths()[-1] - self._depths()[-2] > LONG_STEP  # and so says little
        if trained <= NEGLIGIBLE * last.training_loss or (gained >= 0.9 * trained and not was_long):
            return LONG_STEP
        if self._is_cheap:
            return float(np.clip(round(7 * gained / trained) / 4, 1.0, 1.5))
        step = min(1.75 * gained / trained, self.folds.room())
        return float(np.clip(round(4 * step) / 4, SHORT_STEP, 1.5))

    def _standard_error(self) -> float:
        return float(np.nan_to_num(summarise(self.errors)[1][np.argmin(self._means())]))

    def _promising(self) -> float | None:
        """The depth at which the score could be best, if the curve bends as it does nearby."""
        is_scored = np.isfinite(means := self._means())
        depths, means = self._depths()[is_scored], means[is_scored]
        if len(depths) < 2:
            return None
        widths, rises = np.diff(depths), np.diff(means)
        enough = max(NEGLIGIBLE * abs(means.min()), 0.02 * self._standard_error())
        best, is_whole = int(np.argmin(means)), np.diff(np.flatnonzero(is_scored)) == 1
        for side, interval in (1, best), (-1, best - 1):  # a wide interval hides the curve's bend
            is_open = 0 <= interval < len(widths) and is_whole[interval]
            widest = SHORT_STEP if best == len(widths) else 1.0 if self._is_cheap else 1.5
            if is_open and widths[interval] > widest and abs(rises[interval]) > enough:
                return float(depths[best] + side * min(widths[interval] / 2, 1.0))
        # The curve may dip anywhere within a long first step, or where the models changed much.
        trained = np.array([self._trials[depth].training_loss for depth in depths])
        is_wide = widths > np.where(-np.diff(trained) > trained[0] / 4, 1.0, LONG_STEP)
        if len(skipped := np.flatnonzero(is_whole & is_wide & (depths[1:] >= depths[best]))):
            return float(depths[skipped[0]] + widths[skipped[0]] / 2)
        bends = abs(np.diff(rises / widths)) / (depths[2:] - depths[:-2])
        sags = np.maximum(np.append(bends, 0), np.append(0, bends)) * widths**2
        shares = np.array([[0.25], [0.5], [0.75]])
        hopes = means[:-1] + shares * rises - sags * shares * (1 - shares)
        hopes[:, widths <= self.folds.finest] = np.inf
        hopes[::2, widths <= 2 * self.folds.finest] = np.inf
        hopes[:, ~is_whole] = np.inf  # or it would be tried for ever
        share, interval = divmod(int(np.argmin(hopes)), len(widths))
        if not hopes[share, interval] < means.min() - enough:
            return None
        return float(depths[interval] + shares[share, 0] * widths[interval])

    def _at_one_standard_error(self) -> float | None:
        """The middle of the interval where the score gets within a standard error of the best."""
        depths, means = self._depths(), self._means()
        first = int(np.argmax(means <= means.min() + self._standard_error()))
        if not first or depths[first] - depths[first - 1] <= self.folds.finest:
            return None
        return float(depths[first] + depths[first - 1]) / 2


def _first_best(values: Array) -> int:
    """The first value that no later one beats by more than a negligible share."""
    least = values.min()
    return int(np.argmax(values <= least + NEGLIGIBLE * abs(least))) if math.isfinite(least) else 0
