"""Notices a coefficient that has no finite optimum under a log link."""

import numpy as np

from dsal._warnings import warn
from dsal.estimators.build import ProblemBuilder
from dsal.inputs.matrices import as_matrix
from dsal.problem.loss import Tweedie

MOST_NAMED = 5


def warn_of_levels_without_events(builder: ProblemBuilder, alpha: float, l1_ratio: float) -> None:
    """Such a column has one sign, no penalty, no bound in its way, and only rows whose y is 0."""
    data, penalty, targets = builder.data, builder.penalty, builder.data.targets
    if not issubclass(targets.loss, Tweedie) or alpha * (1 - l1_ratio) > 0:
        return
    free = np.flatnonzero(np.broadcast_to(alpha * penalty.weights == 0, penalty.blocks.count))
    if not len(free):
        return
    part, columns = penalty.select(free)
    columns = builder.view.in_source(columns)
    X = as_matrix(data.design.select(columns))
    present = 1.0 * np.broadcast_to(targets.weights > 0, X.shape[0])
    counts = [present @ (X > 0), present @ (X < 0), (present * (targets.y[:, 0] > 0)) @ (X != 0)]
    above, below, events = data.ranks.sum(np.array(counts, np.float64))
    falls = (above > 0) & (below == 0) & np.isinf(part.bounds.lower)
    rises = (below > 0) & (above == 0) & np.isinf(part.bounds.upper)
    if len(found := np.sort(columns[(events == 0) & (falls | rises)])):
        warn(
            f"{len(found)} unpenalised column(s), such as {found[:MOST_NAMED].tolist()}, have no "
            "events: y is 0 in all their rows. Their coefficients have no finite optimum, and "
            "stop wherever tol is met. Penalise them, or merge them with other levels."
        )
