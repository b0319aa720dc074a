"""Whether the latest dates or all dates are the better guide to later ones."""

import numpy as np

from dsal.estimators.job import Job
from dsal.problem.loss import Tweedie
from dsal.tables.grid_plan import GridPlan
from dsal.tables.grids import Steps


def note_trends(job: Job, plan: GridPlan) -> None:
    """Dates have a trend if the mean of y in each period foretells the next far better than that
    of all earlier periods does. Under seasons or noise it does not."""
    targets, ranks = job.data.targets, job.data.ranks
    for factors in plan.factors.values():
        if not (isinstance(coarse := factors.in_pairs, Steps) and coarse.latest is not None):
            continue
        if coarse.column in plan.cuts:  # its last band goes on, as a monotone one's must
            continue
        seconds = plan.table[coarse.column].floats(coarse.kind)
        periods, count = np.searchsorted(coarse.cuts, seconds, "right"), len(coarse.cuts) + 1
        weights, last, mean = targets.weights * ~np.isnan(seconds), 0.0, 0.0
        exposures = weights
        if targets.offset is not None and issubclass(targets.loss, Tweedie):
            exposures = weights * np.exp(targets.offset)
        totals = ranks.sum(np.bincount(periods, exposures, count) + 0.0) + 1e-300
        for k in range(len(targets)):
            y = weights * targets.numbers([k])[:, 0]
            means = ranks.sum(np.bincount(periods, y, count) + 0.0) / totals
            last += np.sum(np.diff(means) ** 2)
            mean += np.sum((means[1:] - means.cumsum()[:-1] / np.arange(1, count)) ** 2)
        for factor in factors:
            factor.has_trend = bool(2 * last < mean)
