"""Importance sampling for epochs: a heavy row is visited several times, each with a part of it.

One visit can remove no more than a row's own error, so it could not hold a heavy row in place.
"""

from dataclasses import dataclass, field

import numpy as np

from dsal._types import Array, Numbers, PerOutput
from dsal.problem.outputs import dot

UNEVEN = 2.0  # the curvatures' mean square over their squared mean, from which this pays its way


@dataclass(frozen=True, eq=False)
class Visits:
    parts: Numbers = 1.0  # of each row, in one visit
    repeats: Array = field(default_factory=lambda: np.empty(0, np.int64))  # rows, in random order

    @classmethod
    def for_curvatures(
        cls, curvatures: Numbers, total: PerOutput, rng: np.random.Generator
    ) -> "Visits":
        if isinstance(curvatures, float):
            return cls()
        means = np.maximum(total / len(curvatures), 1e-150)
        if np.all(dot(curvatures, curvatures) <= UNEVEN * len(curvatures) * means**2):
            return cls()
        loads = curvatures.reshape(len(curvatures), -1) / means  # a visit carries a mean row
        counts = np.maximum(np.ceil(loads.max(axis=1)), 1)
        repeats = np.repeat(np.arange(len(counts)), counts.astype(np.int64) - 1)
        return cls(1 / counts, rng.permutation(repeats))
