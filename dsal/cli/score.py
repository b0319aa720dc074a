"""`dsal score`."""

import math
from argparse import Namespace
from typing import Any

import numpy as np
from sklearn import metrics
from sklearn.base import is_classifier

from dsal._types import Array
from dsal.cli import console
from dsal.cli.inputs import read_model, read_rows_for
from dsal.cli.labels import listed, spelled, spelled_classes
from dsal.estimators.logistic import likeliest, log_probabilities
from dsal.io.libsvm import _Data


def run(arguments: Namespace) -> None:
    model = read_model(arguments.model)
    if not is_classifier(model) and len(model._coef_shape) > 1:
        raise ValueError(f"{arguments.model} predicts several targets, but a row has one label")
    data = read_rows_for(model, arguments)
    if is_classifier(model):
        scores = _class_scores(_true_classes(model, data), model._margins(data.X))
    else:
        scores = _regression_scores(data.y, model.predict(data.X))
    report = {"rows": len(data.y)} | {name: float(score) for name, score in scores.items()}
    if arguments.json:
        console.print_json(report)
    else:
        console.print_table(report.items())


def _regression_scores(y: Array, predicted: Array) -> dict[str, Any]:
    mse = np.mean((y - predicted) ** 2)
    r2 = 1 - mse / y.var() if np.ptp(y) else math.nan
    return {"r2": r2, "mse": mse, "rmse": np.sqrt(mse), "mae": np.mean(np.abs(y - predicted))}


def _class_scores(truth: Array, margins: Array) -> dict[str, Any]:
    """`truth` holds positions in classes_, and higher ones for labels that the model lacks."""
    predicted, logs = likeliest(margins), log_probabilities(margins)
    right, known = predicted == truth, truth.max() < logs.shape[1]
    counts = np.bincount(truth)
    scores = {
        "accuracy": right.mean(),
        "balanced_accuracy": np.mean(np.bincount(truth, right)[counts > 0] / counts[counts > 0]),
        "log_loss": -logs[np.arange(len(truth)), truth].mean() if known else math.nan,
    }
    if logs.shape[1] > 2:
        return scores | {"macro_f1": metrics.f1_score(truth, predicted, average="macro")}
    for name in "roc_auc", "average_precision":
        metric = getattr(metrics, f"{name}_score")
        scores[name] = metric(truth, margins[:, 0]) if np.ptp(truth) else math.nan
    for name in "precision", "recall", "f1":
        scores[name] = getattr(metrics, f"{name}_score")(truth, predicted, zero_division=np.nan)
    return scores


def _true_classes(model: Any, data: _Data) -> Array:
    own = f"the model's labels are {listed(spelled_classes(model))}"
    try:
        positions = {float(label): at for at, label in enumerate(model.classes_)}
    except (TypeError, ValueError):
        positions = {}
    if len(positions) < len(model.classes_):
        raise ValueError(f"{own}, which the numeric labels of a LIBSVM file cannot match")
    labels, inverse = np.unique(data.y, return_inverse=True)
    if unknown := [label for label in labels.tolist() if label not in positions]:
        clash = f"{own}, but the data has {listed([spelled(x, data.spellings) for x in unknown])}"
        if len(positions) == 2 or len(unknown) == len(labels):
            raise ValueError(clash)
        console.warn(f"{clash}; those rows count as wrong")
        positions |= {label: at for at, label in enumerate(unknown, len(positions))}
    return np.array([positions[label] for label in labels.tolist()])[inverse]
