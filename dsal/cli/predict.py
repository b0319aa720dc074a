"""`dsal predict`."""

from argparse import Namespace
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from dsal._types import Array
from dsal.cli import console
from dsal.cli.data import read_for_model
from dsal.cli.inputs import read_model
from dsal.cli.labels import listed, spelled_classes
from dsal.cli.per_row import Examples, check_offsets, offsets_for, predictions, task_count
from dsal.estimators.logistic import likeliest, log_probabilities
from dsal.io.model import _training_file

ROWS_AT_ONCE = 1 << 14


def run(arguments: Namespace) -> None:
    model, encoder = read_model(arguments.model)
    if arguments.proba and not is_classifier(model):
        raise ValueError(f"--proba needs a logistic model, but this is a {type(model).__name__}")
    check_offsets(model, arguments)
    is_csv = bool(arguments.header or arguments.id)
    separator, as_text = (",", console.as_cell) if is_csv else (" ", console.shown)
    for count, rows in enumerate(read_for_model(model, encoder, arguments)):
        if not count and arguments.header:
            print(",".join(map(as_text, [*(arguments.id or []), *_names(model, arguments.proba)])))
        elif not count and arguments.proba:
            console.tell(f"the columns are the labels {listed(spelled_classes(model))}")
        columns = [_copied(ids) for ids in rows.ids]
        if is_classifier(model) and not arguments.proba:
            labels = np.array([as_text(label) for label in spelled_classes(model)], object)
            columns.append(labels[likeliest(rows.margins)])
        else:
            columns += list(np.atleast_2d(_numbers(model, rows).T))
        for start in range(0, len(rows.data.y), ROWS_AT_ONCE):
            cells = (map(str, column[start : start + ROWS_AT_ONCE].tolist()) for column in columns)
            print("\n".join(map(separator.join, zip(*cells, strict=True))))


def _numbers(model: Any, rows: Examples) -> Array:
    if is_classifier(model):
        return np.exp(log_probabilities(rows.margins, model.multi_class))
    return predictions(model, rows.margins, offsets_for(model, rows.per_row))


def _copied(ids: Any) -> Array:
    texts = np.array([*map(console.as_cell, ids.dictionary.to_pylist()), ""], object)
    return texts[ids.indices.fill_null(-1).to_numpy()]


def _names(model: Any, are_probabilities: bool) -> list[str]:
    if are_probabilities:
        return [f"probability_{label}" for label in spelled_classes(model)]
    if (tasks := task_count(model)) is None:
        return ["prediction"]
    source = _training_file(model)
    names = (source and source.table and source.table["target"]) or range(tasks)
    return [f"prediction_{name}" for name in names]
