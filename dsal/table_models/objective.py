"""What is minimised on a table's fields."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from dsal._types import Array
from dsal.estimators.job import Job
from dsal.tables.grid_plan import GridPlan
from dsal.tables.grids import Grid

SINGLE_WEIGHT = 0.6  # of the penalty on one factor: less keeps more of an effect out of crosses
# The penalty grows as this power of a feature's variance. At 0 a rare feature's strong effect is
# shrunk too much, and at 0.5, which standardises, noise lets rare features in.
VARIANCE_POWER = 0.15


def penalty_weights(fields: Sequence[Grid]) -> Array:
    """A product's share of the rows is taken as if its factors were independent."""
    means = {factor: factor.means for factor in {x for field in fields for x in field.factors}}
    parts = []
    for field in fields:
        along = (means[x][:size] for x, size in zip(field.factors, field.sizes, strict=True))
        parts.append(reduce(np.multiply.outer, along).ravel())
    shares, singles = np.concatenate(parts), [len(field.factors) == 1 for field in fields]
    weights = np.maximum(4 * shares * (1 - shares), 1e-12) ** VARIANCE_POWER
    return weights * np.repeat(np.where(singles, SINGLE_WEIGHT, 1.0), list(map(len, parts)))


def on_fields(job: Job, plan: GridPlan, fields: Sequence[Grid]) -> Job:
    spec = replace(job.spec, weights=penalty_weights(fields))
    # Held-out rows count with their classes' weights, or a small alpha would win by undoing those.
    targets = replace(job.data.targets, sample_weight=job.data.targets.weights)
    data = replace(job.data, design=plan.matrix(fields), targets=targets)
    return replace(job, spec=spec, data=data, shortfalls=[], bar=None)
