"""`dsal predict`."""

from argparse import Namespace

import numpy as np
from sklearn.base import is_classifier

from dsal.cli import console
from dsal.cli.examples import read_for_model
from dsal.cli.inputs import read_model
from dsal.cli.labels import listed, spelled_classes
from dsal.cli.per_row import check_offsets, keywords_for
from dsal.estimators.logistic import likeliest

ROWS_AT_ONCE = 1 << 16


def run(arguments: Namespace) -> None:
    model, encoder = read_model(arguments.model)
    if arguments.proba and not is_classifier(model):
        raise ValueError(f"--proba needs a logistic model, but this is a {type(model).__name__}")
    check_offsets(model, arguments)
    data, per_row, *_ = read_for_model(model, encoder, arguments)
    X = data.X
    if arguments.proba:
        console.tell(f"the columns are the labels {listed(spelled_classes(model))}")
        predictions = model.predict_proba(X)
    elif is_classifier(model):
        labels = [console.shown(label) for label in spelled_classes(model)]
        predictions = np.array(labels, object)[likeliest(model._margins(X))]
    else:
        predictions = model.predict(X, **keywords_for(model, per_row))
    for start in range(0, len(predictions), ROWS_AT_ONCE):
        rows = predictions[start : start + ROWS_AT_ONCE].tolist()
        if predictions.ndim == 2:
            rows = [" ".join(map(str, row)) for row in rows]
        print("\n".join(map(str, rows)))
