"""One fold of this rank's rows."""

import numpy as np

from dsal._types import Array
from dsal.estimators.build import Data
from dsal.inputs.labels import find_classes


class TooFewRows(ValueError):
    """For these folds."""


class Fold:
    """How often each row trains and is held out: a whole number or, for counted rows, a share.

    Where rows do either once or never, a fold takes two bits for each.
    """

    def __init__(self, data: Data, name: str, train: Array, test: Array) -> None:
        whole, self._rows = data.targets, len(train)
        if not isinstance(whole.weights, float):
            train, test = train * (whole.weights > 0), test * (whole.weights > 0)
        own = (
            np.dot(train, whole.weights) if np.ndim(whole.weights) else train.sum() * whole.weights
        )
        sums = np.array([np.count_nonzero(test), own], np.float64)
        tested, self.total_weight = data.ranks.sum(sums)
        if not self.total_weight:
            raise TooFewRows(f"cv leaves {name} no training row with a weight above zero.")
        self.is_scored, self.targets = bool(tested), list(range(len(whole)))
        if whole.classes is not None and self.is_scored:
            try:
                seen = np.isin(whole.classes, find_classes(whole.y, train, data.ranks))
            except ValueError as error:
                raise TooFewRows(f"cv leaves too little to train on in {name}. {error}") from None
            self.targets = np.flatnonzero(seen[-len(whole) :]).tolist()
            if not seen.all():
                # No alpha can predict an unseen class, and its loss would swamp the standard error.
                test = test * np.isin(whole.y, whole.classes[seen])
                self.is_scored = any(data.ranks.gather(bool(test.any())))
        self._is_packed = (
            train.dtype.kind != "f" and max(train.max(initial=0), test.max(initial=0)) <= 1
        )
        # All ranks must build their problems in the same way.
        self._is_packed = all(data.ranks.gather(bool(self._is_packed)))
        self._uses = [np.packbits(x) if self._is_packed else x + 0 for x in (train, test)]

    @property
    def train(self) -> Array:
        return self._unpacked(self._uses[0])

    @property
    def test(self) -> Array:
        return self._unpacked(self._uses[1])

    def _unpacked(self, uses: Array) -> Array:
        return np.unpackbits(uses, count=self._rows) if self._is_packed else uses
