"""What lets ranks step on their own rows and then merge, however unlike those rows are.

A rank that lacks some columns, as one with other months does, has directions that none of its rows
resists. Local steps would drift along them. So each rank corrects its gradient by how far it ended
from the merged point, as in ProxSkip (Mishchenko et al., 2022), and the frequent columns' steps
rise and then fall: short ones learn the correction with little harm, and long ones make headway.
"""

from dataclasses import dataclass

import numpy as np

from dsal._types import Array
from dsal.problem.ranks import Ranks

# The chi-square of the shards' column counts, beyond chance and for each entry, above which they
# are unlike: that is safer, and takes twice the merges.
UNLIKE = 0.005
# From one merge to the next, the most that steps grow at the start and shrink at the end. Less is
# safer, and leaves fewer long steps.
RISE, FALL = 2.0, 1.5
VISITS_TO_LEARN = 3  # that a rare column's correction takes: fewer would let single rows upset it


@dataclass(frozen=True, eq=False)
class Shards:
    """Arrays have an item for each column, and then for the intercept."""

    weights: Array  # this rank's share of the rows that touch it, which is its weight in a merge
    dilution: Array  # the sum of all ranks' squared weights: what a mean keeps of their progress
    spreads: Array  # all rows over those that touch it
    are_unlike: bool

    @classmethod
    def of(cls, touches: Array, rows: int, ranks: Ranks) -> "Shards":
        own = np.append(touches, float(rows))
        counts = np.maximum(totals := ranks.sum(own.copy()), 1)
        share = rows / counts[-1]
        weights = np.where(totals > 0, own / counts, share)
        expected = share * totals  # under 1 it counts as 1, or a tiny shard would look unlike
        misfit = np.sum(((own - expected) ** 2 - (1 - share) * expected) / np.maximum(expected, 1))
        sums = ranks.sum(np.append(weights**2, misfit))
        return cls(weights, sums[:-1], counts[-1] / counts, bool(sums[-1] > UNLIKE * counts.sum()))

    def reach(self, rows: float) -> Array:
        """How far a unit of gradient and of step size may move a column, in so many rows."""
        return rows + VISITS_TO_LEARN * self.spreads


def most_progress(merge: float, merges: int) -> float:
    """That a column may make between two merges on unlike shards, in units of its own error."""
    return min(RISE ** min(merge, 100), FALL ** min(max(merges - 1 - merge, 0), 100))
