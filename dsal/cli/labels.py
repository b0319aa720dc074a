"""A classifier's labels as its training file wrote them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from dsal._types import Array
from dsal.cli.console import on_one_line
from dsal.io.model import _training_file
from dsal.tables.levels import value_of


def spelled_classes(model: Any) -> list[str]:
    source = _training_file(model)
    return [spelled(label, source.spellings if source else {}) for label in model.classes_]


def spelled(label: Any, spellings: dict[float, str]) -> str:
    if isinstance(label, float):
        return spellings.get(label) or str(label).removesuffix(".0")
    return on_one_line(str(label))


def matched(texts: Array, classes: Iterable[Any]) -> Array:
    """Labels of a table as the classes spell them, where they have the same value, as TRUE has."""
    spelt = [str(label) for label in classes]
    known = {value_of(label): label for label in spelt} | {label: label for label in spelt}
    labels, inverse = np.unique(texts, return_inverse=True)
    found = [known.get(label) or known.get(value_of(label), label) for label in labels.tolist()]
    return np.array(found, str)[inverse]


def listed(labels: list[str], most: int = 10) -> str:
    return ", ".join(labels[:most]) + (f" and {len(labels) - most:,} more" if labels[most:] else "")
