"""The command line that the benchmarks share, and the tasks that it asks for."""

import argparse
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from bench import workloads
from bench.judge import Task

PENALTIES: dict[str, dict[str, Any]] = {
    "lasso": {},
    "elastic-net": {"l1_ratio": 0.5},
    "groups": {"group_size": 5},
    "large-groups": {"group_size": 50},
}
INTERCEPTS = {"yes": [True], "no": [False], "both": [True, False]}


def task_parser(doc: str | None, names: str, losses: str = "squared") -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=doc, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    kinds = f"{', '.join(workloads.NAMED)}, or an .npz or LIBSVM file; NAME@0.1 sets an alpha ratio"
    add("workloads", nargs="*", default=names.split(), help=f"{kinds} (default: {names})")
    add("--losses", nargs="+", choices=["squared", "logistic"], default=losses.split())
    add("--penalties", nargs="+", choices=PENALTIES, default=["lasso"])
    add("--intercept", choices=INTERCEPTS, default="yes")
    add("--alpha-ratio", type=positive, help="alpha over alpha_max (default: each workload's own)")
    add("--alpha-times", type=positive, nargs="+", default=[1.0], help="multiples of that alpha")
    add("--float32", action="store_true", help="store X in single precision")
    add("--sorted", action="store_true", help="sort the rows by label")
    add("--scale", type=positive, default=1.0, help="the size of the named workloads")
    return parser


def positive(text: str) -> float:
    if not float(text) > 0:
        raise ValueError(text)
    return float(text)


def tasks(options: argparse.Namespace) -> Iterator[tuple[str, Task]]:
    """Every combination of the options, with a label that names what is not the default."""
    for name in options.workloads:
        try:
            workload = workloads.load(name, options.scale)
        except ValueError as error:
            raise SystemExit(str(error)) from None
        X, y = workload.X, workload.y
        if options.sorted:
            order = np.argsort(y, kind="stable")
            X, y = X[order], y[order]
        if options.float32:
            X = X.astype(np.float32)
        choices = options.losses, options.penalties, INTERCEPTS[options.intercept]
        for loss, penalty, intercept, times in product(*choices, options.alpha_times):
            if loss == "logistic" and set(np.unique(y)) != {-1, 1}:
                print(f"{workload.name} has no logistic task: it does not have two classes")
                continue
            ratio = times * (options.alpha_ratio or workload.alpha_ratio)
            usual_ratio = workload.name == name and ratio == workload.alpha_ratio
            notes = {
                penalty: penalty != "lasso",
                "no intercept": not intercept,
                f"alpha ratio {ratio:g}": not usual_ratio,
                "float32": options.float32,
                "sorted": options.sorted,
                f"scale {options.scale:g}": options.scale != 1 and workload.name in workloads.NAMED,
            }
            label = ", ".join([workload.name, loss, *filter(notes.get, notes)])
            yield label, Task(X, y, loss, intercept, **PENALTIES[penalty]).at_ratio(ratio)
