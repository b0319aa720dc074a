"""Repeats the SPY and LAG papers' experiments: python -m bench.traffic [EXPERIMENT ...]

Counts are of whole fits, with their set-up and stopping tests.
"""

import argparse
import json
from collections import defaultdict
from itertools import product

import numpy as np

from bench import report
from bench.distributed.jobs import launch
from bench.traffic import plots
from bench.traffic.experiments import EXPERIMENTS, Experiment
from bench.traffic.fits import Fits, fits_file, read_fits


def run_missing(wanted: dict[str, list[str]], seeds: int, budget: float) -> None:
    """Makes the fits that no file holds yet, in one job for each number of workers."""
    plans = defaultdict(list)
    for (name, labels), seed in product(wanted.items(), range(seeds)):
        if missing := [label for label in labels if label not in read_fits(name, seed)]:
            experiment = EXPERIMENTS[name]
            experiment.shards(experiment.workers, seed)  # missing data shows before any job starts
            plans[experiment.workers].append([name, seed, missing, budget])
    for workers, plan in plans.items():
        launch(workers + 1, "bench.traffic.fits", json.dumps(plan))


def summary(experiment: Experiment, seeds: list[Fits]) -> str:
    cost, baseline, rows = experiment.cost, next(iter(experiment.solvers)), []
    for label in seeds[0]:
        counts = ["messages", "bytes", "values", "uploads", "iterations", "tests"]
        medians = [f"{np.median([fits[label][count] for fits in seeds]):,.0f}" for count in counts]
        shares = sorted(fits[label][cost] / fits[baseline][cost] for fits in seeds)
        spread = " to ".join(dict.fromkeys(f"{share:.3g}" for share in (shares[0], shares[-1])))
        if cut_short := any(fits[label]["cut_short"] for fits in seeds):
            spread = f"cut short at {spread}"
        target, paper = (experiment.targets or {}).get(label), (experiment.paper or {}).get(label)
        met = target and shares[-1] <= target and not cut_short
        verdict = f"{target:g}, {'met' if met else 'MISSED'}" if target else ""
        rows.append([label, *medians, spread, verdict, f"{paper:.3g}" if paper else ""])
    header = ["solver", *counts, f"share of {cost}", "target", "paper"]
    return f"{experiment.title}\n\n{report.table(header, rows)}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.traffic", description=__doc__)
    parser.add_argument(
        "experiments", nargs="*", help=f"of {', '.join(EXPERIMENTS)} (default: all)"
    )
    parser.add_argument("--solvers", nargs="+", help="only these, and the baseline")
    parser.add_argument("--seeds", type=int, default=1, help="draws of each problem")
    parser.add_argument(
        "--budget", type=float, default=3.0, help="a fit ends at this share of the baseline's cost"
    )
    parser.add_argument("--reuse", action="store_true", help="keep the fits of an earlier run")
    arguments = parser.parse_args()
    if unknown := set(arguments.experiments) - set(EXPERIMENTS):
        parser.error(f"no such experiment: {', '.join(sorted(unknown))}")
    known = {label for experiment in EXPERIMENTS.values() for label in experiment.solvers}
    if unknown := set(arguments.solvers or []) - known:
        parser.error(f"no such solver: {', '.join(sorted(unknown))}")
    if arguments.seeds < 1:
        parser.error("--seeds must be at least 1")

    wanted = {}
    for name in arguments.experiments or EXPERIMENTS:
        baseline, *others = EXPERIMENTS[name].solvers
        wanted[name] = [baseline, *(one for one in others if one in (arguments.solvers or others))]
        for seed in range(0 if arguments.reuse else arguments.seeds):
            fits_file(name, seed).unlink(missing_ok=True)
    run_missing(wanted, arguments.seeds, arguments.budget)

    drawn: dict[str, plots.Results] = {"values": {}, "uploads": {}}
    for name, labels in wanted.items():
        experiment, saved = EXPERIMENTS[name], [read_fits(name, k) for k in range(arguments.seeds)]
        seeds = [{label: fits[label] for label in labels} for fits in saved]
        report.publish(summary(experiment, seeds), f"traffic-{name}")
        if experiment.workers <= 10:
            drawn[experiment.cost][name] = seeds[0]
    if drawn["values"]:
        plots.draw_asynchronous(drawn["values"])
    if drawn["uploads"]:
        plots.draw_lazy(drawn["uploads"])


if __name__ == "__main__":
    main()
