"""`dsal predict`."""

from argparse import Namespace

import numpy as np
from sklearn.base import is_classifier

from dsal.cli import console
from dsal.cli.inputs import read_model, read_rows_for
from dsal.cli.labels import listed, spelled_classes
from dsal.cli.per_row import keywords_for, read_per_row_for
from dsal.estimators.logistic import likeliest
from dsal.problem.ranks import Ranks

ROWS_AT_ONCE = 1 << 16


def run(arguments: Namespace) -> None:
    model = read_model(arguments.model)
    if arguments.proba and not is_classifier(model):
        raise ValueError(f"--proba needs a logistic model, but this is a {type(model).__name__}")
    per_row = read_per_row_for(model, arguments)
    X = read_rows_for(model, arguments).X
    per_row = per_row.own_part(X.shape[0], Ranks())
    if arguments.proba:
        console.tell(f"the columns are the labels {listed(spelled_classes(model))}")
        predictions = model.predict_proba(X)
    elif is_classifier(model):
        predictions = np.array(spelled_classes(model), object)[likeliest(model._margins(X))]
    else:
        predictions = model.predict(X, **keywords_for(model, per_row))
    for start in range(0, len(predictions), ROWS_AT_ONCE):
        rows = predictions[start : start + ROWS_AT_ONCE].tolist()
        if predictions.ndim == 2:
            rows = [" ".join(map(str, row)) for row in rows]
        print("\n".join(map(str, rows)))
