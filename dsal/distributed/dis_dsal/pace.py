"""What several ranks learn from the slope that an epoch leaves along its own step."""

from dsal.distributed.shards import Shards
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.sha_dsal.active_set import ActiveSet

# Above the first share of the slope, the epoch was slow. Below the second it went too far, which
# on shards that are alike is only noise. Nearer ones react sooner, and more often in vain.
SLOW, TOO_FAR = 0.3, -0.4
# A mean of several batches has less noise than one, so slow epochs may take longer steps. At twice
# the usual size, a step removes its row's whole error.
GROWTH, LONGEST = 1.4, 2.0


class Pace:
    def __init__(self) -> None:
        self.lengthening = 1.0
        self._known: tuple[Problem, Shards] | None = None

    def shards_of(self, active: ActiveSet) -> Shards:
        """They are counted again whenever screening has dropped columns."""
        problem = active.problem
        if self._known is None or self._known[0] is not problem:
            self._known = problem, Shards.of(active.touches, problem.design.shape[0], problem.ranks)
        return self._known[1]

    def adapted(
        self, problem: Problem, before: Snapshot, after: Snapshot, may_lengthen: bool
    ) -> Snapshot:
        """`after`, or the lowest point on the way there."""
        step, rise = after.coef - before.coef, problem.penalty.change(before.coef, after.coef)
        first, last = (end.gradient @ step + rise for end in (before, after))
        left = last / first if first < 0 else 0.0
        change = GROWTH if left > SLOW and may_lengthen else 1 / GROWTH
        self.lengthening = min(max(self.lengthening * change, 1.0), LONGEST)
        if not (left < TOO_FAR and self._known and self._known[1].are_unlike):
            return after
        share = 1 / (1 - left)
        point = before.point + share * (after.point - before.point)
        margins = (1 - share) * before.rows.margins + share * after.rows.margins
        return problem.evaluate(problem.penalty.bounds.clip(point[:-1]), point[-1], margins)
