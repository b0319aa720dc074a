"""From a text file to a click model, against one pass of Vowpal Wabbit: python -m bench.online

Four fifths of the shuffled rows are written in each library's format, with every entry as a 1, and
the rest judge the models. Vowpal Wabbit has its default settings, with 22 bits. dsal reads the
file, chooses alpha with cv="auto" and certifies its model. WORKLOAD*7.3 has 7.3 times the rows.
"""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import dsal
from bench import report, workloads
from bench.fitting import best_seconds
from bench.judge import Task
from bench.stopwatch import LONG_SECONDS
from dsal._types import Array

TRAINING_SHARE, ROWS_IN_A_WRITE = 0.8, 100_000


def write_rows(path: Path, X: Any, y: Array, is_libsvm: bool) -> None:
    """Vowpal Wabbit has a bar after the label, and takes a feature without a value for a 1."""
    form, bar = (" {}:1", "") if is_libsvm else (" {}", " |")
    features = np.array([form.format(column + 1) for column in range(X.shape[1])], object)
    with path.open("w") as file:
        for start in range(0, len(y), ROWS_IN_A_WRITE):
            band, labels = (whole[start : start + ROWS_IN_A_WRITE] for whole in (X, y))
            words, ends = features[band.indices].tolist(), band.indptr.tolist()
            for label, first, end in zip(labels.tolist(), ends, ends[1:], strict=False):
                file.write(f"{label:g}{bar}{''.join(words[first:end])}\n")


def seconds_of(job: Callable[[], Any], repeats: int) -> float:
    first = best_seconds(1, job)
    return first if first > 5 * LONG_SECONDS else min(first, best_seconds(repeats, job))


def by_dsal(folder: Path, train: Task, test: Task, cv: Any, repeats: int) -> tuple[float, Array]:
    """The seconds, and the margins of the test rows."""
    path, model = folder / "rows.svm", dsal.SparseLogisticRegressionCV(alphas="auto", cv=cv)
    write_rows(path, train.X, train.y, is_libsvm=True)
    layout = {"zero_based": False, "n_features": train.X.shape[1]}
    seconds = seconds_of(lambda: model.fit(*dsal.load_libsvm(path, **layout)), repeats)
    path.unlink()
    if model.dual_gap_ > 1.001 * model.tol * train.null_objective():
        raise SystemExit("dsal's model is not certified.")
    return seconds, model.decision_function(test.X)


def by_vowpal_wabbit(folder: Path, train: Task, test: Task, repeats: int) -> tuple[float, Array]:
    from vowpalwabbit import Workspace

    rows, model, margins = (str(folder / name) for name in ("rows.vw", "model.vw", "margins"))

    def run(*arguments: str) -> None:
        Workspace(arg_list=["--quiet", "--data", rows, *arguments]).finish()

    write_rows(Path(rows), train.X, train.y, is_libsvm=False)
    seconds = seconds_of(lambda: run("--loss_function=logistic", "-b22", "-f", model), repeats)
    write_rows(Path(rows), test.X, test.y, is_libsvm=False)
    run("--testonly", "-i", model, "-p", margins)
    return seconds, np.loadtxt(margins)


def explained(test: Task, margins: Array) -> float:
    """The share of the empty model's log loss."""
    return float(1 - np.logaddexp(0, -test.y * margins).mean() / test.null_objective())


def split(name: str) -> tuple[Task, Task]:
    name, _, times = name.partition("*")
    _, X, y, _ = workloads.load(name, float(times or 1) / TRAINING_SHARE)
    X = sparse.csr_matrix(X != 0, dtype=float)
    order, cut = np.random.default_rng(0).permutation(len(y)), int(TRAINING_SHARE * len(y))
    train, test = (Task(X[rows], y[rows], "logistic") for rows in (order[:cut], order[cut:]))
    return train, test


def race(name: str, cv: Any, repeats: int) -> list[str]:
    train, test = split(name)
    with tempfile.TemporaryDirectory() as folder:
        ours, our_margins = by_dsal(Path(folder), train, test, cv, repeats)
        theirs, their_margins = by_vowpal_wabbit(Path(folder), train, test, repeats)
    times = f"{ours:.2f} s", f"{theirs:.2f} s", f"{ours / theirs:.1f}x"
    scores = (f"{explained(test, margins):.4f}" for margins in (our_margins, their_margins))
    return [name, f"{len(train.y):,}", *times, *scores]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    usual = ["clicks", "flights", "tutoring"]
    parser.add_argument("workloads", nargs="*", default=usual, help="names or files of logs")
    parser.add_argument("--folds", type=int, help='in place of cv="auto"')
    parser.add_argument("--repeats", type=int, default=2, help="after a first run that is short")
    options = parser.parse_args()
    header = "Data", "Rows", "dsal", "Vowpal Wabbit", "Ratio", "dsal explains", "It explains"
    rows = [race(name, options.folds or "auto", options.repeats) for name in options.workloads]
    report.publish(report.table(header, rows), "online")


if __name__ == "__main__":
    main()
