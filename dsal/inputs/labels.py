"""Class labels, and the weights of classes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.utils import column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from dsal._types import Array, Numbers
from dsal._warnings import warn
from dsal.inputs.frames import check_no_nulls
from dsal.inputs.matrices import check_values, is_plain
from dsal.inputs.vectors import as_weights
from dsal.problem.ranks import Ranks

# More classes than the first draw a warning if they have so few rows each, and than the second
# always. Lower counts catch more numeric targets, and trouble more users who do mean classes.
MANY_CLASSES, VERY_MANY_CLASSES, FEW_ROWS = 100, 1000, 5


def as_labels(y: Any, warn: bool = True) -> Array:
    check_no_nulls("y", y)
    labels = y if is_plain(y) and y.ndim == 1 else column_or_1d(y, warn=warn)
    if labels.dtype.kind == "f":
        check_values("y", labels)
    return labels


def find_classes(labels: Array, weights: Numbers, ranks: Ranks) -> Array:
    """The sorted labels of the rows that have weight, over all ranks."""
    classes = _distinct(labels if isinstance(weights, float) else labels[weights > 0])
    if ranks.size > 1:
        everywhere = [label for own in ranks.gather(classes.tolist()) for label in own]
        classes = _distinct(np.array(everywhere, dtype=object))
        classes = np.array(classes.tolist())
    if not len(classes):
        raise ValueError("sample_weight must contain at least one weight above zero.")
    if len(classes) == 1:
        raise ValueError(
            "Logistic regression needs samples of at least 2 classes, but the rows with weight "
            f"hold only one class: {classes.tolist()[0]!r}."
        )
    if len(classes) > 2:
        check_classification_targets(np.repeat(classes, 3))  # repeated, or it warns of few rows
    return classes


def warn_of_many_classes(classes: Array, rows: int, ranks: Ranks) -> None:
    """Whole numbers pass for labels, and each adds to the cost."""
    count = len(classes)
    if count <= MANY_CLASSES:
        return
    rows = sum(ranks.gather(rows))
    if count > VERY_MANY_CLASSES or rows < FEW_ROWS * count:
        warn(
            f"The {rows:,} rows have {count:,} distinct labels, so {count:,} classes will be "
            "fitted. If the target is a number, such as a count or a "
            "price, this is regression: use the squared loss, as in Lasso."
        )


def with_class_weight(
    weights: Numbers, class_weight: Any, labels: Array, classes: Array, ranks: Ranks
) -> Numbers:
    rows = np.broadcast_to(weights, labels.shape)
    if isinstance(class_weight, str) and class_weight == "balanced":
        totals = ranks.sum(np.array([rows[labels == label].sum() for label in classes]))
        factors = totals.mean() / totals
    elif isinstance(class_weight, Mapping):
        unknown = set(class_weight) - set(classes.tolist())
        if unknown and any(label not in class_weight for label in classes.tolist()):
            raise ValueError(f"class_weight names labels that are not in y: {unknown}")
        listed = [class_weight.get(label, 1.0) for label in classes.tolist()]
        factors = np.asarray(as_weights("class_weight", listed, len(classes), "class"))
    else:
        raise ValueError(f"class_weight must be None, 'balanced' or a dict, not {class_weight!r}")
    return rows * factors[np.searchsorted(classes, labels).clip(max=len(classes) - 1)]


def _distinct(labels: Array) -> Array:
    if labels.dtype.kind in "biuf" and len(labels):  # two classes need no sort
        ends = np.unique([labels.min(), labels.max()])
        if sum(np.count_nonzero(labels == end) for end in ends) == len(labels):
            return ends
    try:
        classes = np.unique(labels)
    except TypeError as error:
        raise ValueError(f"y holds missing labels, or labels of mixed types: {error}") from error
    if any(label is None or label != label for label in classes):
        raise ValueError("Input y contains NaN or None.")
    return classes
