"""Importance sampling for epochs: a heavy row is visited several times, each with a part of it.

One visit can remove no more than a row's own error, so it could not hold a heavy row in place.
"""

from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from dsal._types import Array, Numbers, PerOutput
from dsal.problem.outputs import dot

# The curvatures' mean square over their squared mean, from which this pays for its own passes. The
# weights of five folds alone give 1.25.
UNEVEN = 1.3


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
        by_output = zip(
            np.atleast_2d(curvatures.T),
            np.broadcast_to(means, curvatures.shape[1:] or 1),
            strict=True,
        )
        loads = reduce(np.maximum, (own / mean for own, mean in by_output))
        # So a visit carries about a mean row. Arrays of all rows are reused, to spare memory.
        counts = np.maximum(np.rint(loads, out=loads), 1, out=loads)
        heavy = np.flatnonzero(counts > 1)
        repeats = np.repeat(heavy, counts[heavy].astype(np.int64) - 1)
        rng.shuffle(repeats)
        return cls(np.reciprocal(counts, out=counts), repeats)
