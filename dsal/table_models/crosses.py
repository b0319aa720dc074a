"""crosses="auto": crosses are grown from the fields that a rough model uses."""

import math
from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from dsal._types import Array
from dsal.estimators.job import Job
from dsal.problem.coded import CodedMatrix
from dsal.problem.loss.base import Expansion
from dsal.problem.outputs import by_output, of_output
from dsal.problem.ranks import Ranks
from dsal.table_models.objective import Objective
from dsal.table_models.pilot import Pilot
from dsal.tables.grid_plan import Cross, GridPlan

# Each of these buys accuracy with time.
MOST_PAIRS, MOST_GROWN, MOST_TRIED = 300, 60, 2000
TRIED_AT_ONCE = 100  # more take more memory
# A feature counts by the square of what its t statistic has beyond 2, less the mean of that under
# noise. So many rows' variance is added to its own, since a few rows can agree by chance.
CHANCE, MEAN_BY_CHANCE, EXTRA_ROWS = 2.0, 0.012, 5


def grown_crosses(job: Job, plan: GridPlan, pilot: Pilot, objective: Objective) -> list[Cross]:
    """All pairs if they are few, or else the most promising; and then the most promising crosses
    of one more factor."""
    if len(plan.factors) < 2:
        return []
    has_few = math.comb(len(plan.main_factors), 2) <= MOST_PAIRS
    fields = plan.singles() + (list(combinations(plan.main_factors, 2)) if has_few else [])
    ranks, rounds = job.data.ranks, [MOST_PAIRS] * (not has_few) + [MOST_GROWN]
    with job.progress("crosses", len(rounds)) as bar:
        for room in rounds:
            own = objective.on_fields(job, plan, plan.grids(fields))
            fitted, matrix = pilot.fit(own), own.data.design
            assert isinstance(matrix, CodedMatrix)
            outputs = [output for rows in fitted for output in _slopes(pilot, rows, ranks)]
            strengths = _strengths(matrix, pilot)[bool(plan.words) :]
            tried = list(islice(_candidates(plan, fields, strengths), MOST_TRIED))
            signals = np.zeros(len(tried))
            for start in range(0, len(tried), TRIED_AT_ONCE):
                part = slice(start, start + TRIED_AT_ONCE)
                matrix = plan.matrix(plan.grids(tried[part]))
                signals[part] = sum(_signals(matrix, *output, ranks) for output in outputs)
            best = ranks.agree(np.argsort(-signals, kind="stable")[:room])
            fields += [tried[k] for k in best[signals[best] > 0].tolist()]
            bar.finish_part()
    return fields[len(plan.factors) :]


def _strengths(matrix: CodedMatrix, pilot: Pilot) -> Array:
    return sum(
        np.bincount(matrix.field_of(columns), np.abs(values), len(matrix.orders))
        for columns, values, _ in pilot.models
    ) + np.zeros(len(matrix.orders))


def _candidates(plan: GridPlan, fields: list[Cross], strengths: Array) -> Iterator[Cross]:
    """Each single field, or one in use, with one more factor."""
    known, order = set(map(frozenset, fields)), np.argsort(-strengths, kind="stable").tolist()
    parents = [fields[k] for k in order if strengths[k] or len(fields[k]) == 1][:MOST_TRIED]
    names = [parent[0] for parent in parents if len(parent) == 1]
    # By the product of their ranks, so that neither one parent nor one factor takes every place.
    ranks = np.outer(np.arange(len(parents)) + 1, np.arange(len(names)) + 1)
    for place in np.argsort(ranks, axis=None, kind="stable"):
        parent, name = parents[place // len(names)], names[place % len(names)]
        if plan.can_cross(parent, name) and (key := frozenset([*parent, name])) not in known:
            known.add(key)
            yield *parent, name


def _slopes(pilot: Pilot, rows: Expansion, ranks: Ranks) -> Iterator[tuple[Array, float, float]]:
    """For each output: the rows' slopes beside their variances, the sum of those, and their mean.
    A variance is half the row's own and half the model's, since either fails on rare events."""
    own, slopes = pilot.variances(rows), by_output(rows.slopes())
    curvatures = np.broadcast_to(rows.loss.diagonal(rows.curvatures()), rows.margins.shape)
    for k, total_curvature in enumerate(np.ravel(rows.total_curvature)):
        total = ranks.sum(np.array([own[k].sum()]))[0] + 1e-300
        own[k] += of_output(curvatures, k) * (total / max(total_curvature, 1e-300))
        own[k] /= 2
        yield np.column_stack([slopes[k], own[k]]), total, total / pilot.rows


def _signals(matrix: CodedMatrix, by_row: Array, total: float, mean: float, ranks: Ranks) -> Array:
    """For each field, how much more its features pull than noise would."""
    pulls, variances = ranks.sum(matrix.correlate(by_row)).T
    t = np.abs(pulls) / np.sqrt(
        np.abs(variances * (1 - variances / total)) + EXTRA_ROWS * mean + 1e-300
    )
    signals = np.maximum(t - CHANCE, 0) ** 2 - MEAN_BY_CHANCE * (variances > EXTRA_ROWS * mean)
    return np.add.reduceat(signals, matrix.starts[:-1])
