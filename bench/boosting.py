"""From a table to a model, against boosting: python -m bench.boosting

All get the same three quarters of the rows, and no setting that is chosen by hand. The score is
the share of the empty model's loss on the other rows that is explained. A table is "flights", or
FILE:TARGET:LOSS, with any columns to leave out after further colons. With --rows, a generated
table of ten columns shows how dsal's time and memory grow.
"""

import argparse
import time
import tracemalloc
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn import metrics
from sklearn.model_selection import train_test_split

import dsal
from bench import report
from dsal._types import Array
from dsal.datasets import load_flights
from examples.boosting import PEERS

LOSSES = {
    "logistic": metrics.log_loss,
    "poisson": metrics.mean_poisson_deviance,
    "squared": metrics.mean_squared_error,
}


def load(name: str) -> tuple[str, Any, Array]:
    if name == "flights":
        flights = load_flights(as_frame=True)
        return "logistic", flights.data, 1.0 * (flights.target > 0)
    path, target, loss, *ignored = name.split(":")
    table = pd.read_parquet(path) if path.endswith(".parquet") else pd.read_csv(path)
    return loss, table.drop(columns=[target, *ignored]), table[target].to_numpy(float)


def by_dsal(loss: str, X: Any, y: Array, X_test: Any) -> tuple[float, Array]:
    model = dsal.TableClassifier() if loss == "logistic" else dsal.TableRegressor(loss)
    start = time.perf_counter()
    model.fit(X, y)
    seconds = time.perf_counter() - start
    return seconds, model.predict_proba(X_test)[:, 1] if loss == "logistic" else model.predict(
        X_test
    )


def race(name: str, peers: list[str]) -> list[str]:
    loss, table, target = load(name)
    X, X_test, y, y_test = train_test_split(table, target, random_state=0)
    empty = LOSSES[loss](y_test, np.full(len(y_test), y.mean()))
    cells = [Path(name.split(":")[0]).name.split(".")[0], "{:,} x {}".format(*X.shape)]
    for fit in by_dsal, *(PEERS[peer] for peer in peers):
        seconds, means = fit(loss, X, y, X_test)
        cells.append(f"{1 - LOSSES[loss](y_test, means) / empty:.3f} in {seconds:.1f} s")
    return cells


def generated(rows: int) -> tuple[Any, Array]:
    """Five numbers and five categories of 5 to 1,000 levels, with effects and three pairs."""
    rng, levels = np.random.default_rng(0), (5, 20, 50, 200, 1000)
    effects = [rng.normal(0, 0.3, shape) for shape in (*levels, levels[:2], levels[1])]
    x, codes = rng.normal(size=(5, rows)), [(rng.random(rows) ** 2 * k).astype(int) for k in levels]
    margins = sum(np.sin(x[j] * (j + 1) / 2) / 2 + effects[j][codes[j]] for j in range(5))
    margins += (
        0.3 * x[0] * x[1] + effects[5][codes[0], codes[1]] + (x[2] > 0) * effects[6][codes[1]]
    )
    columns = {f"x{j}": x[j] for j in range(5)} | {
        f"c{j}": pd.Categorical(codes[j]) for j in range(5)
    }
    return pd.DataFrame(columns), rng.logistic(size=rows) < margins - 1


def growth(rows: int) -> list[str]:
    X, y = generated(rows)
    tracemalloc.start()
    start = time.perf_counter()
    model = dsal.TableClassifier().fit(X, y)
    seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [f"{rows:,}", f"{seconds:.1f} s", f"{peak / rows:.0f}", f"{model.sparse_coef_.nnz:,}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=["flights"])
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=["LightGBM"])
    parser.add_argument("--rows", nargs="+", type=int, help="in place of the race")
    options = parser.parse_args()
    if options.rows:
        header = "Rows", "Time", "Extra bytes a row", "Coefficients"
        report.publish(report.table(header, map(growth, options.rows)), "table-growth")
    else:
        rows = [race(name, options.peers) for name in options.tables]
        report.publish(report.table(["Table", "Size", "dsal", *options.peers], rows), "boosting")


if __name__ == "__main__":
    main()
