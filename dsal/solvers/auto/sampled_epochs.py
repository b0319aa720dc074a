"""Epochs on a working set of a coded table that would be too large to form.

An epoch visits only some rows anyway, so only those are formed, and others for the next.
"""

from dataclasses import replace

import numpy as np

from dsal._types import Array, PerOutput
from dsal.problem.coded import CodedMatrix
from dsal.problem.outputs import part_of
from dsal.problem.view import View
from dsal.solvers.auto.quadratic import Quadratic
from dsal.solvers.auto.stochastic import Epochs

# The entries that may be formed: so many for each of the table's rows, or so many in all. More
# take memory, and save steps.
ENTRIES_FOR_A_ROW, LEAST_ENTRIES = 15, 150_000_000


def share_that_fits(view: View) -> float:
    """Of the rows."""
    return max(ENTRIES_FOR_A_ROW * view.shape[0], LEAST_ENTRIES) / max(view.counts.sum(), 1)


class SampledEpochs(Epochs):
    def propose(self, model: Quadratic, tolerance: PerOutput, guess: Array | None) -> Array:
        problem, view = model.problem, model.problem.source
        assert isinstance(view, View) and isinstance(view.source, CodedMatrix)
        if self._diagonal is None:
            self._steps(model)  # from all rows
        stride = 1 / share_that_fits(view)
        count = int(view.shape[0] / stride)
        rows = ((np.arange(count) + self.rng.random(count)) * stride).astype(np.intp)
        design = replace(view, source=view.source.of_rows(rows)).copy()
        sample = Quadratic(replace(problem, source=design), model.snapshot, model.damping)
        vars(sample).update(
            curvatures=part_of(model.curvatures, rows) * stride,
            total_curvature=model.total_curvature,
        )
        self.problem = sample.problem
        self._plan_visits(sample, count)
        point, self.problem = super().propose(sample, tolerance, guess), problem
        return point

    def _length(self, rows: int) -> int:
        return rows
