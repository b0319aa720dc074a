"""What the search for alpha learns of a table's folds."""

import math
from dataclasses import dataclass

import numpy as np

from dsal.estimators.cv.choice import Choice
from dsal.estimators.cv.explore import Trials
from dsal.estimators.cv.fold import Fold
from dsal.estimators.cv.outlook import Outlook
from dsal.estimators.cv.search import CHEAP_ENTRIES, SHORT_STEP, Trial
from dsal.estimators.cv.validation import Models
from dsal.table_models.pilot import Pilot

# A coefficient must add this share to the loss that is explained. Less would buy the last digits
# of accuracy with a model many times as large and slow.
FEATURE_PRICE = 5e-7
# A model must be e to this power times as likely as the empty one, on the held-out rows.
EVIDENCE = 4.0
# A model with more coefficients gets a ridge term that pulls the mean one by this share of the L1
# term. More is certified in fewer steps, and is less sparse.
LARGE_MODEL, RIDGE = 2000, 0.06


def with_ridge(choice: Choice) -> Choice:
    """The lasso's gap is set by its worst column, so a large one is slow to prove."""
    sizes = np.abs(np.concatenate([model.values for model in choice.guesses or ()]))
    if len(sizes) <= LARGE_MODEL * len(choice.guesses or ()):
        return choice
    l1_ratio = float(1 / (1 + RIDGE / sizes.mean()))
    return choice._replace(grids=choice.grids / l1_ratio, l1_ratio=l1_ratio)


@dataclass(eq=False)
class TableTrials(Trials):
    """It starts from the pilot, and a model's score includes the price of its size."""

    pilot: Pilot

    def __post_init__(self) -> None:
        super().__post_init__()
        # Trials are dear on a table of any size, and the score is flat near its best.
        self.entries, self.finest, self._top = CHEAP_ENTRIES, SHORT_STEP, math.inf
        data = self.job.data
        weights = np.broadcast_to(data.targets.weights, data.design.shape[0])
        held_out = data.ranks.sum(np.array([sum(x.test @ weights for x in self._folds)]))[0]
        share = min(held_out / self.job.builder.total_weight, 1.0)
        self._least_gain = EVIDENCE * self.pilot.dispersion / share

    def trial(self, alpha: float) -> Trial:
        found = super().trial(alpha)
        if math.isinf(self._top):
            self._top, self._empty = alpha, found.losses.mean()
        sizes = [sum(len(x.columns) for x in own) for own in self._models[alpha].values()]
        gain = max(self._empty - found.losses.mean(), 0)
        losses = found.losses + FEATURE_PRICE * np.mean(sizes) * gain
        errors = losses + self._least_gain * (alpha < self._top)
        return Trial(errors, losses, found.training_loss)

    def outlook(self) -> Outlook:
        """No feature is on a scale that would let it enter late."""
        return Outlook(0.0, 0.0)

    def room(self) -> float:
        """Down to the pilot's alpha at first."""
        if len(self._models) > 1 or not self.pilot.alpha:
            return 1.0
        return math.log2(self._top * self.l1_ratio / self.pilot.alpha)

    def mean_models(self, alpha: float) -> Models:
        """One fold's, since each chooses other cuts, and their mean would have them all."""
        return next(iter(self._models[alpha].values()))

    def _goes_on(self, alpha: float) -> bool:
        return len(self._models) > 1 and super()._goes_on(alpha)

    def _guesses(self, alpha: float, folds: list[Fold]) -> list[Models]:
        if len(self._models) == 1:
            return [self.pilot.models] * len(folds)
        return super()._guesses(alpha, folds)
