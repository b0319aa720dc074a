"""`dsal score`."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from dsal._types import Array
from dsal.cli import console
from dsal.cli.data import read_for_model
from dsal.cli.inputs import read_model
from dsal.cli.labels import listed, matched, spelled, spelled_classes
from dsal.cli.metrics import ClassScores, GLMScores, RegressionScores
from dsal.cli.per_row import Examples, check_offsets, offsets_for, predictions, task_count
from dsal.estimators.glm import GLM
from dsal.inputs.vectors import as_weights
from dsal.io.libsvm import _Data


def run(arguments: Namespace) -> None:
    model, encoder = read_model(arguments.model)
    check_offsets(model, arguments)
    report = {"rows": 0}

    def weighted() -> Iterator[tuple[Examples, Array]]:
        has_weight = False
        for rows in read_for_model(model, encoder, arguments):
            _check_targets(model, rows, arguments)
            report["rows"] += (count := len(rows.data.y))
            given = as_weights(
                "--sample-weight", rows.per_row.numbers.get("sample_weight"), count, "row"
            )
            if (weights := given + np.zeros(count)).any():
                has_weight = True
                yield rows, weights
        if not has_weight:
            raise ValueError("no row has a weight above zero")

    scores = (_class_scores if is_classifier(model) else _regression_scores)(model, weighted())
    found = report | {name: float(score) for name, score in scores.items()}
    if arguments.json:
        console.print_json(found)
    else:
        console.print_table(found.items())


def _check_targets(model: Any, rows: Examples, arguments: Namespace) -> None:
    tasks = task_count(model)
    if (targets := rows.per_row.numbers.get("targets")) is None:
        if tasks and rows.data.y.ndim == 1:
            raise ValueError(f"{arguments.model} predicts several targets, so it needs --targets")
    elif not tasks:
        raise ValueError(f"--targets is for several tasks, but {arguments.model} predicts labels")
    elif len(targets) and targets.shape[1] != tasks:
        found = console.counted(targets.shape[1], "number")
        raise ValueError(f"{arguments.targets} has {found} a line, but the model predicts {tasks}")


def _regression_scores(model: Any, pieces: Iterator[tuple[Examples, Array]]) -> dict[str, Any]:
    plain, own = RegressionScores(), GLMScores(model) if isinstance(model, GLM) else None
    for rows, weights in pieces:
        kept = slice(None) if weights.all() else weights > 0
        margins, y = rows.margins[kept], rows.per_row.numbers.get("targets", rows.data.y)[kept]
        offsets = (offsets_for(model, rows.per_row) + np.zeros(len(weights)))[kept]
        plain.add(y, predictions(model, margins, offsets).reshape(y.shape), weights[kept])
        if own:
            own.add(margins[:, 0], y, offsets, weights[kept])
    return (own.result() if own else {}) | plain.result()


def _class_scores(model: Any, pieces: Iterator[tuple[Examples, Array]]) -> dict[str, Any]:
    scores, labels = ClassScores(len(model.classes_), model.multi_class), _Labels(model)
    for rows, weights in pieces:
        scores.add(labels.positions(rows.data), rows.margins, weights)
    labels.tell_of_unknown()
    return scores.result()


class _Labels:
    """Finds the files' labels among the model's, and numbers any others after those."""

    def __init__(self, model: Any) -> None:
        self._model, self._own = model, f"the model's labels are {listed(spelled_classes(model))}"
        self._unknown: dict[str, int] = {}
        self._knows_any = False

    def positions(self, data: _Data) -> Array:
        classes, is_text = self._model.classes_, data.y.dtype.kind == "U"
        try:
            known = {(str if is_text else float)(label): at for at, label in enumerate(classes)}
        except (TypeError, ValueError):
            known = {}
        if len(known) < len(classes):
            raise ValueError(f"{self._own}, which the numeric labels of a LIBSVM file cannot match")
        labels, inverse = np.unique(
            matched(data.y, classes) if is_text else data.y, return_inverse=True
        )
        for label in labels.tolist():
            self._knows_any |= label in known
            if label not in known:
                text = spelled(label, data.spellings)
                known[label] = self._unknown.setdefault(text, len(classes) + len(self._unknown))
        if len(classes) == 2:
            self.tell_of_unknown()
        return np.array([known[label] for label in labels.tolist()])[inverse]

    def tell_of_unknown(self) -> None:
        if self._unknown:
            clash = f"{self._own}, but the data has {listed(list(self._unknown))}"
            if len(self._model.classes_) == 2 or not self._knows_any:
                raise ValueError(clash)
            console.warn(f"{clash}; those rows count as wrong")
