"""A classifier's labels as its training file wrote them."""

from typing import Any

from dsal.cli.console import on_one_line
from dsal.io.model import _training_file


def spelled_classes(model: Any) -> list[str]:
    source = _training_file(model)
    return [spelled(label, source.spellings if source else {}) for label in model.classes_]


def spelled(label: Any, spellings: dict[float, str]) -> str:
    if isinstance(label, float):
        return spellings.get(label) or str(label).removesuffix(".0")
    return on_one_line(str(label))


def listed(labels: list[str], most: int = 10) -> str:
    return ", ".join(labels[:most]) + (f" and {len(labels) - most:,} more" if labels[most:] else "")
