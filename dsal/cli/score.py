"""`dsal score`."""

import math
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import huber
from sklearn import metrics
from sklearn.base import is_classifier

from dsal._types import Array
from dsal.cli import console
from dsal.cli.examples import read_for_model
from dsal.cli.inputs import read_model
from dsal.cli.labels import listed, matched, spelled, spelled_classes
from dsal.cli.losses import LOG_LINK
from dsal.cli.per_row import PerRow, check_offsets, keywords_for, task_count
from dsal.estimators.glm import GLM
from dsal.estimators.logistic import likeliest, log_probabilities
from dsal.io.libsvm import _Data
from dsal.problem.ranks import Ranks


def run(arguments: Namespace) -> None:
    model, encoder = read_model(arguments.model)
    check_offsets(model, arguments)
    data, per_row, *_ = read_for_model(model, encoder, arguments)
    _check_targets(model, data, per_row, arguments)
    if is_classifier(model):
        truth = _true_classes(model, data)
        scores = _class_scores(truth, model._margins(data.X), model.multi_class)
    else:
        y, by_row = per_row.numbers.get("targets", data.y), keywords_for(model, per_row)
        predicted = model.predict(data.X, **by_row).reshape(y.shape)
        scores = _regression_scores(y, predicted)
        if isinstance(model, GLM):
            scores = _glm_scores(model, data, predicted, by_row.get("offset", 0.0)) | scores
    report = {"rows": len(data.y)} | {name: float(score) for name, score in scores.items()}
    if arguments.json:
        console.print_json(report)
    else:
        console.print_table(report.items())


def _check_targets(model: Any, data: _Data, per_row: PerRow, arguments: Namespace) -> None:
    tasks = task_count(model)
    if (targets := per_row.numbers.get("targets")) is None:
        if tasks and data.y.ndim == 1:
            raise ValueError(f"{arguments.model} predicts several targets, so it needs --targets")
    elif not tasks:
        raise ValueError(f"--targets is for several tasks, but {arguments.model} predicts labels")
    elif len(targets) and targets.shape[1] != tasks:
        found = console.counted(targets.shape[1], "number")
        raise ValueError(f"{arguments.targets} has {found} a line, but the model predicts {tasks}")


def _glm_scores(model: Any, data: _Data, predicted: Array, offset: Any) -> dict[str, Any]:
    y = data.y
    power = model._spec().targets(y, len(y), 1.0, Ranks()).parameter  # it checks the range of y
    is_flat = not (np.ptp(y) or np.ptp(offset)) or (model.loss in LOG_LINK and not y.any())
    scores = {"d2": math.nan if is_flat else model.score(data.X, y, offset=offset)}
    if model.loss == "huber":
        scores["huber_loss"] = huber(model.delta, y - predicted).mean()
    elif model.loss in LOG_LINK:
        scores["mean_deviance"] = math.nan  # if a mean is beyond the range of floats
        if np.all((predicted > 0) & np.isfinite(predicted)):
            scores["mean_deviance"] = metrics.mean_tweedie_deviance(y, predicted, power=power)
    return scores


def _regression_scores(y: Array, predicted: Array) -> dict[str, Any]:
    """Means over the tasks, if there are several."""
    by_task = np.mean((y - predicted) ** 2, axis=0)
    mse = by_task.mean()
    r2 = np.mean(1 - by_task / y.var(axis=0)) if np.ptp(y, axis=0).all() else math.nan
    return {"r2": r2, "mse": mse, "rmse": np.sqrt(mse), "mae": np.mean(np.abs(y - predicted))}


def _class_scores(truth: Array, margins: Array, multi_class: str) -> dict[str, Any]:
    """`truth` holds positions in classes_, and higher ones for labels that the model lacks."""
    predicted, logs = likeliest(margins), log_probabilities(margins, multi_class)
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
    if data.y.dtype.kind == "U":
        data = replace(data, y=matched(data.y, model.classes_))
    try:
        kind = str if data.y.dtype.kind == "U" else float
        positions = {kind(label): at for at, label in enumerate(model.classes_)}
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
